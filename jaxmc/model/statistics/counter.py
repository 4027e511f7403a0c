"""The formulas of a count model, behind one interface. Arrays are `[slots, points]`.

A `Counter` gives the `Receiver` at the end of a hop. A receiver decides by a `Rule`, to which it shows its
`Counts`: the law of the count, as the rates at any threshold. It may show them a few points at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import jax.numpy as jnp
from jax import Array

from ..batch import Batch
from ..signalling.hearing import Hearing, Laws, Receiving
from ..topology.noise import Noise
from ..topology.rates import Rates
from ..topology.ties import Relayed, Separation

# What a count model works out once, whatever β is: a named tuple of arrays with points on the last axis.
Arrivals: TypeAlias = tuple[object, ...]
Results = TypeVar("Results")


class Moments(NamedTuple):
    """Of the count, when the emitter is silent and when it sends a burst."""

    mean0: Array
    mean1: Array
    var0: Array
    var1: Array


class Decision(NamedTuple):
    """Decide 1 above `threshold`."""

    threshold: Array
    rates: Rates  # relative to this hop's own emitter
    blind: Array  # the decision ignores the burst
    jumps: Array  # a number that changes wherever the rates jump

    @classmethod
    def blank(cls, like: Array) -> "Decision":
        zero = jnp.zeros_like(like)
        return cls(zero, Rates(zero, zero, zero, zero), zero > 0, zero)


class Heard(NamedTuple):
    decision: Decision
    moments: Callable[[], Moments]  # few callers need them


class Listening(NamedTuple):
    """Which receiver is meant, and which of its symbols. The others may hold anything finite."""

    kind: int | Array  # of hop, among the link's `distinct_hops`
    upstream: Rates  # of its emitter
    wanted: Array | None  # None for all
    only_last: bool  # known while compiling: `wanted` is the last slot alone
    each_slot: bool  # every symbol's results are shown, and not only the mean of those reported


class Rule(Protocol):
    """How a receiver chooses its thresholds."""

    @property
    def seeks_least_error(self) -> bool: ...

    def decide(self, link: Batch, counts: "Counts", upstream: Relayed) -> Decision: ...


class Receiver(ABC):
    @abstractmethod
    def decide(self, rule: Rule, link: Batch, upstream: Relayed) -> Heard: ...

    def separation(self) -> Separation | None:
        """Where the counts follow the separation of moving nodes, its law."""
        return None


class Counts(Receiver):
    """The law of the counts at one receiver."""

    def decide(self, rule: Rule, link: Batch, upstream: Relayed) -> Heard:
        return Heard(rule.decide(link, self, upstream), self.moments)

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def best(self) -> Decision:
        """At the threshold with the fewest errors in each slot."""

    @abstractmethod
    def best_fixed(self) -> Decision:
        """At the one threshold with the fewest errors over the reported slots."""

    @abstractmethod
    def at(self, threshold: Array) -> Decision: ...

    @abstractmethod
    def bracket(self) -> tuple[Array, Array, Array]:
        """For each point: a threshold below every count, one amid silence, and one above every count."""

    def is_whole(self) -> Array:
        """Whether counts differ by whole numbers only."""
        return jnp.array(False)

    def half_way(self, threshold: Array) -> Array:
        """Where they do, the threshold with the same decisions that lies half-way between two."""
        return threshold


class Counter(ABC):
    @abstractmethod
    def arrivals(self, link: Batch) -> Arrivals: ...

    @abstractmethod
    def receiver(self, link: Batch, arrivals: Arrivals, listening: Listening) -> Receiver: ...

    @abstractmethod
    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        """False for points whose arrivals or variances are not finite: a detector's guards may hide that."""

    def is_too_fine(self, link: Batch) -> Array:
        """True for points whose moving nodes need a finer quadrature than there is."""
        return jnp.zeros(link.beta.shape, bool)

    def over_priors(
        self, search: Callable[[Batch, Arrivals], Results], link: Batch, arrivals: Arrivals
    ) -> Results:
        """Runs a search over β, with whatever its probes can share. NaN means that it failed."""
        return search(link, arrivals)

    # For any scheme, and for the simulators.

    def beside_the_bursts(self, link: Batch) -> tuple[Array, Noise | None]:
        """The mean of a Poisson background, and any Gaussian noise."""
        return jnp.zeros_like(link.beta), Noise(link.noise_mean, link.noise_var, link.counting_error)

    @abstractmethod
    def heard(self, link: Batch, hear: Callable[[Laws, Receiving], Hearing], receiving: Receiving) -> Hearing:
        """Runs `hear` with this model's laws, on as many points at a time as suits them."""
