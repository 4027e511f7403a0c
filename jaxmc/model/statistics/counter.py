"""The formulas of a count model, behind one interface. Arrays are `[slots, points]`."""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from ..batch import Batch
from ..topology.rates import Rates
from ..topology.ties import Separation

# What a count model works out once, whatever β is: a named tuple of arrays with points on the last axis.
Arrivals: TypeAlias = tuple[Array | None, ...]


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


class Listening(NamedTuple):
    """Which receiver is meant, and which of its symbols. The others may hold anything finite."""

    kind: int | Array  # of hop, among the link's `distinct_hops`
    upstream: Rates  # of its emitter
    wanted: Array | None  # None for all
    only_last: bool  # known while compiling: `wanted` is the last slot alone


class Counts(ABC):
    """The counts at one receiver."""

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def best(self) -> Decision:
        """At the threshold with the fewest errors in each slot."""

    @abstractmethod
    def best_fixed(self) -> Decision:
        """At the one threshold with the fewest errors over the wanted slots."""

    @abstractmethod
    def at(self, threshold: Array) -> Decision: ...

    def separation(self) -> Separation | None:
        """Where the counts follow the separation of moving nodes, its law."""
        return None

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
    def counts(self, link: Batch, arrivals: Arrivals, listening: Listening) -> Counts: ...

    @abstractmethod
    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        """False for points whose arrivals or variances are not finite: a detector's guards may hide that."""

    # For the simulators.

    def draw_bursts(self, key: Array, sizes: Array) -> Array:
        """The molecules that leave, for bursts of these sizes."""
        return sizes

    def draw_count(self, link: Batch, key: Array, arrived: Array, mean: Array) -> Array:
        """What the receiver counts when these molecules arrive, and `mean` is expected."""
        # Interference and the counting error are independent Gaussians, so one draw gives their sum.
        spread = jnp.sqrt(link.noise_var + link.counting_error * mean)
        return arrived + link.noise_mean + spread * jax.random.normal(key, arrived.shape, arrived.dtype)
