"""A moving relay ends one hop and starts the next, so the two do not fail independently.

Each hop keeps its own rates. To join them, picture a burst as *heard* when the nodes' separation, blurred by
chance, is smaller than some range; otherwise the receiver decides as if none had been sent. The range follows
from the hop's rates. Two separations that share a relay are jointly normal, which gives the covariance of
being heard on both. Along a chain, each hop is correlated with the one before.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.loops import implicit_root
from ...numerics.special import at_least, divide, epsilon, negligible, tails
from ..channels.mobility import Mobility
from .results import HopCorrelation, Relayed, Separation
from .transitions import Rates, Transitions

_FAR = 40.0  # deviations at which a tail is exactly 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def sharpness(size: Array, noise: Array) -> Array:
    """How many deviations a count moves by, when its burst's tap moves by 1."""
    return size * lax.rsqrt(size / 4 + noise + 0.25) + 1


def blurred_separation(mobility: Mobility, size: Array, noise: Array) -> Separation:
    """Widened by what else decides whether a burst is heard: the receiver's path in the slot, and noise."""
    elapsed = mobility.age + jnp.arange(len(size), dtype=size.dtype)[:, None]
    blur = mobility.receiver_wander + 8 * mobility.travel / sharpness(size, noise) ** 2
    return Separation(
        mobility.distance, jnp.sqrt(mobility.wander * elapsed + blur), mobility.receiver_wander * elapsed
    )


def _of_hop(separation: Separation, hop: Rates) -> HopCorrelation:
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
    return HopCorrelation(
        ends, unheard, hop.false_alarm, divide(separation.receiver_variance, separation.deviation)
    )


def _covariance(first: HopCorrelation, second: HopCorrelation, correlation: Array) -> Array:
    """Of being heard on both hops. Its slope in the correlation is the normal density at the four corners."""
    x, y, angle = first.ends[:, None], second.ends[None], jnp.arcsin(correlation)

    def add(total: Array, rule: Array) -> tuple[Array, None]:
        sine = jnp.sin(angle * (1 + rule[0]) / 2)
        corners = jnp.exp((2 * x * y * sine - x * x - y * y) / (2 * (1 - sine * sine)))
        return total + rule[1] * (corners[0, 0] - corners[0, 1] - corners[1, 0] + corners[1, 1]), None

    rules = jnp.asarray(np.stack([_NODES, _WEIGHTS], 1), angle.dtype)
    found = lax.scan(add, jnp.zeros_like(angle), rules)[0] * angle / (4 * math.pi)
    # Within the bounds for any two events with these probabilities, no rate can leave [0, 1].
    a, b = first.unheard, second.unheard
    return jnp.clip(found, -jnp.minimum(a * b, (1 - a) * (1 - b)), jnp.minimum(a * (1 - b), b * (1 - a)))


def passed_on(hop: Transitions, separation: Separation | None, upstream: Relayed) -> Relayed:
    """From a hop's rates for its own emitter's symbol."""
    if upstream.correlation is None or separation is None:
        return Relayed(hop.after(upstream.rates))
    own, sent, before = hop.binary, upstream.rates.binary, upstream.correlation
    rates, here = own.after(sent), _of_hop(separation, own)
    # A relay that strays from one neighbour nears the other.
    covariance = _covariance(before, here, at_least(-divide(before.loading, separation.deviation), -0.999))
    gain = own.reject * divide(covariance, at_least(1 - before.unheard, epsilon(covariance)))
    one, zero = (gain * (rate - before.false_alarm) for rate in (sent.detect, sent.false_alarm))
    shifted = Rates(rates.detect + one, rates.miss - one, rates.false_alarm + zero, rates.reject - zero)
    return Relayed(jax.tree.map(lambda rate: at_least(rate, 0), shifted), here)
