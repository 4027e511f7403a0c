"""A moving relay ends one hop and starts the next, so the two do not fail independently.

Each hop keeps its own rates. To join them, picture a burst as *heard* when the nodes' separation, blurred by
chance, is smaller than some range; otherwise the receiver decides as if none had been sent. The range follows
from the hop's rates. Two separations that share a relay are jointly normal, which gives the covariance of
being heard on both. Along a chain, each hop is tied to the one before.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.loops import implicit_root
from ...numerics.special import at_least, divide, epsilon, negligible, tails
from .rates import Rates, rates_after

_FAR = 40.0  # deviations at which a tail is exactly 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class Separation(NamedTuple):
    """The normal law of a hop's blurred separation at each emission, `[slots, points]`, in metres."""

    mean: Array
    deviation: Array
    receiver_variance: Array  # the part that the next hop shares


class Tie(NamedTuple):
    """What the next hop must know of this one. With zeros throughout, it changes nothing."""

    ends: Array  # of the range, in deviations from the mean separation, `[2, slots, points]`
    unheard: Array  # the chance of lying outside them
    false_alarm: Array
    loading: Array  # the receiver's variance over the separation's deviation

    @classmethod
    def loose(cls, zero: Array) -> "Tie":
        return cls(jnp.stack([zero, zero]), zero, zero, zero)


class Relayed(NamedTuple):
    """What a node passes on: its rates for the source's symbol, and their tie to its position."""

    rates: Rates
    tie: Tie | None = None


def _tie(separation: Separation, hop: Rates) -> Tie:
    unheard = jnp.clip(divide(hop.miss, at_least(hop.reject, negligible(hop.reject))), 0, 1)
    centre = divide(separation.mean, separation.deviation)

    def excess(upper: Array) -> Array:
        return tails(upper)[0] + tails(upper + 2 * centre)[0] - unheard

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        wider = excess(middle) > 0
        return jnp.where(wider, middle, bracket[0]), jnp.where(wider, bracket[1], middle)

    widest = (jnp.maximum(-centre, -_FAR), jnp.full_like(centre, _FAR))
    upper = implicit_root(excess, lambda: lax.fori_loop(0, 60, halve, widest)[1], unheard)
    ends = jnp.stack([upper, at_least(-upper - 2 * centre, -_FAR)])
    return Tie(ends, unheard, hop.false_alarm, divide(separation.receiver_variance, separation.deviation))


def _covariance(first: Tie, second: Tie, correlation: Array) -> Array:
    """Of being heard on both hops. Its slope in the correlation is the normal density at the four corners."""
    x, y, angle = first.ends[:, None], second.ends[None], jnp.arcsin(correlation)

    def add(total: Array, rule: Array) -> tuple[Array, None]:
        sine = jnp.sin(angle * (1 + rule[0]) / 2)
        corners = jnp.exp((2 * x * y * sine - x * x - y * y) / (2 * (1 - sine * sine)))
        return total + rule[1] * (corners[0, 0] - corners[0, 1] - corners[1, 0] + corners[1, 1]), None

    rules = jnp.asarray(np.stack([_NODES, _WEIGHTS], 1), angle.dtype)
    found = lax.scan(add, jnp.zeros_like(angle), rules)[0] * angle / (4 * math.pi)
    # Within the bounds for any two events with these chances, no rate can leave [0, 1].
    a, b = first.unheard, second.unheard
    return jnp.clip(found, -jnp.minimum(a * b, (1 - a) * (1 - b)), jnp.minimum(a * (1 - b), b * (1 - a)))


def passed_on(hop: Rates, separation: Separation | None, upstream: Relayed) -> Relayed:
    """From a hop's rates for its own emitter's symbol."""
    rates, before = rates_after(hop, upstream.rates), upstream.tie
    if before is None or separation is None:
        return Relayed(rates)
    tie = _tie(separation, hop)
    # A relay that strays from one neighbour nears the other.
    correlation = at_least(-divide(before.loading, separation.deviation), -0.999)
    covariance = _covariance(before, tie, correlation)
    gain = hop.reject * divide(covariance, at_least(1 - before.unheard, epsilon(covariance)))
    one, zero = (
        gain * (sent - before.false_alarm) for sent in (upstream.rates.detect, upstream.rates.false_alarm)
    )
    shifted = Rates(rates.detect + one, rates.miss - one, rates.false_alarm + zero, rates.reject - zero)
    return Relayed(jax.tree.map(lambda rate: at_least(rate, 0), shifted), tie)
