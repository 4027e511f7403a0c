"""What one stage hands to the next. Arrays are `[slots, points]`, or have one slot if all are alike."""

from typing import NamedTuple

from ...numerics.lazy import Array, jnp
from .transitions import Transitions, faultless


class Moments(NamedTuple):
    """Of the count, when the emitter is silent and when it sends a burst."""

    mean0: Array
    mean1: Array
    var0: Array
    var1: Array


class Decision(NamedTuple):
    """Decide for the higher symbol above the threshold."""

    threshold: Array  # where a slot has several, `[slots, patterns, symbols - 1, points]`
    rates: Transitions  # given the symbol of this hop's own emitter
    is_constant: Array  # it ignores the count
    jumps: Array  # a number that changes wherever the rates jump
    status: Array  # `[points]`
    excess: Array | None = None  # of a threshold that is held: above 0 where another would be better

    @classmethod
    def blank(cls, slots: int, symbols: int, like: Array) -> "Decision":
        """`like` is `[points]`."""
        zero = jnp.zeros_like(like, shape=(slots, len(like)))
        thresholds = jnp.zeros_like(like, shape=(slots, 1, symbols - 1, len(like)))
        return cls(thresholds, faultless(symbols, like), zero > 0, zero, jnp.zeros_like(like, "int8"))


class HopResult(NamedTuple):
    decision: Decision
    moments: Moments | None = None  # if each slot's are shown


class Separation(NamedTuple):
    """The normal law of a hop's blurred separation at each emission, in metres."""

    mean: Array
    deviation: Array
    receiver_variance: Array  # the part that the next hop shares


class HopCorrelation(NamedTuple):
    """What the next hop must know of this one; see `correlation`."""

    ends: Array  # of the range, in deviations from the mean separation, `[2, slots, points]`
    unheard: Array  # the probability of lying outside them
    false_alarm: Array
    loading: Array  # the receiver's variance over the separation's deviation

    @classmethod
    def none(cls, zero: Array) -> "HopCorrelation":
        return cls(jnp.stack([zero, zero]), zero, zero, zero)


class Relayed(NamedTuple):
    """What a node passes on: its rates for the source's symbol, and how they go with its position."""

    rates: Transitions
    correlation: HopCorrelation | None = None


class LinkResult(NamedTuple):
    """A link as far as one of its nodes."""

    relayed: Relayed
    uncorrelated: Transitions  # the node's rates if its hops failed independently
    hop: HopResult  # that ends at the node
    jumps: Array  # these two are as a decision's, for all the hops so far
    status: Array
