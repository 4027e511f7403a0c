"""The formulas of a count model, behind one interface. Arrays are `[slots, points]`."""

from abc import ABC, abstractmethod
from typing import NamedTuple, TypeAlias

from jax import Array

from ..batch import Batch
from ..rates import Rates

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


class Counts(ABC):
    """The counts at one receiver."""

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def best(self) -> Decision:
        """At the threshold with the fewest errors in each slot."""

    @abstractmethod
    def at(self, threshold: Array) -> Decision: ...


class Counter(ABC):
    @abstractmethod
    def arrivals(self, link: Batch) -> Arrivals: ...

    @abstractmethod
    def counts(self, link: Batch, arrivals: Arrivals, kind: int | Array, upstream: Rates) -> Counts:
        """On one of the link's `distinct_hops`, whose emitter has these rates."""

    @abstractmethod
    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        """False for points whose arrivals or variances are not finite: a detector's guards may hide that."""
