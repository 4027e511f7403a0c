"""How a decision depends on a symbol, and how a hop passes that on: Eqs. (15)-(16)."""

from typing import NamedTuple

from jax import Array


class Rates(NamedTuple):
    """Each has its own digits, however small."""

    detect: Array
    miss: Array
    false_alarm: Array
    reject: Array


def rates_after(hop: Rates, upstream: Rates) -> Rates:
    """A receiver's rates for the source's symbol, from those for its own emitter's."""
    return Rates(
        hop.detect * upstream.detect + hop.false_alarm * upstream.miss,
        hop.miss * upstream.detect + hop.reject * upstream.miss,
        hop.detect * upstream.false_alarm + hop.false_alarm * upstream.reject,
        hop.miss * upstream.false_alarm + hop.reject * upstream.reject,
    )


def stakes(beta: Array, upstream: Rates) -> tuple[Array, Array]:
    """A and B of Theorem 1: what a missed burst, and what a false alarm, adds to the error rate."""
    a = beta * upstream.detect - (1 - beta) * upstream.false_alarm
    b = (1 - beta) * upstream.reject - beta * upstream.miss
    return a, b
