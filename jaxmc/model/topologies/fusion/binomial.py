"""The tails of a binomial count in noise, given each pattern of symbols.

They are inversions of the generating function on a tilted circle, as in `statistics.exact.transform`. A
pattern is a pair: one of the six strongest symbols, and one of the rest. Its generating function is a
product, so the sum over frequencies, for all pairs at once, is a product of two matrices.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.angles import TURN
from ....numerics.discrete import Tails
from ....numerics.special import normal_between, root_or_zero
from ...signal.bursts import BURST_LAWS, Frequency, Tilt, polar
from .patterns import EXACT, Bursts, bits_of

HALF, NODES = EXACT // 2, 1 << EXACT // 2
_LAW, _BACKGROUND = BURST_LAWS["binomial"], BURST_LAWS["poisson"]
_TILTS = np.geomspace(1e-5, 8, 32)
_FREQUENCIES = 32  # at a time
_WIDE_NOISE, _STENCIL = 2.5, 32  # narrower noise is summed over so many counts either way
# Of each of some patterns: the cumulant, and a function that gives the phasors at some frequencies.
Factors = tuple[Array, Callable[[Frequency], Array]]


def tilts(like: Array) -> Array:
    """To try, `[hypothesis, n]`: toward the false alarms, and toward the misses."""
    return jnp.asarray(np.outer([1, -1], _TILTS), like.dtype)


def cumulants(isi: Bursts, own: Bursts, background: Array) -> Array:
    """At those tilts, over all patterns."""
    tilt = Tilt.of(tilts(background))
    size, tap, probability, copies = (x[:, None, None] for x in isi)
    each = jnp.logaddexp(jnp.log1p(-probability), jnp.log(probability) + _LAW.cumulant(size, tap, tilt))
    return (copies * each).sum(0) + _LAW.cumulant(own.size[:, None], own.tap, tilt) + background * tilt.gain


def of_nodes(nodes: Bursts, tilt: Tilt) -> Factors:
    def phasors(omega: Frequency) -> Array:
        return _LAW.phasor(nodes.size[:, None], nodes.tap[:, None], tilt, omega)

    return _LAW.cumulant(nodes.size, nodes.tap, tilt), phasors


def of_patterns(bursts: Bursts, tilt: Tilt) -> Factors:
    each, phasors_of_each = of_nodes(bursts, tilt)

    def phasors(omega: Frequency) -> Array:
        products = jnp.ones_like((factors := phasors_of_each(omega))[:1])
        for factor in factors:
            products = jnp.concatenate([products, products * factor])
        return products

    return jnp.where(bits_of(jnp.arange(NODES), HALF), each, 0).sum(1), phasors


def _kernel(s: Array, threshold: Array, variance: Array) -> tuple[Array, Callable[[Array], Array]]:
    """What turns a generating function into a tail: the log of its size, and its phasor at some turns."""
    is_wide, edges = variance > _WIDE_NOISE**2, jnp.floor(threshold) + jnp.arange(-_STENCIL, _STENCIL + 2)
    gaps = edges[:-1] + 0.5 - threshold
    growth = jnp.exp(jnp.minimum(-s * gaps, 0.7 * math.log(jnp.finfo(s.dtype).max)))
    weights = normal_between(edges - threshold, root_or_zero(variance), 0) * growth

    def phasors(turns: Array) -> Array:
        w = lax.complex(s + 0 * turns, TURN * turns)
        wide = polar(jnp.exp(-0.5 * variance * w.imag**2), variance * s * turns) / w
        narrow = polar(weights[:, None], -gaps[:, None] * turns).sum(0) / (2 * jnp.sinh(w / 2))
        return jnp.where(is_wide, wide, narrow) * polar(jnp.ones_like(turns), -threshold * turns)

    return jnp.where(is_wide, 0.5 * variance * s * s, 0) - s * threshold, phasors


def best_tilt(trials: Array, cumulants: Array, threshold: Array, variance: Array) -> Array:
    is_too_steep = (variance <= _WIDE_NOISE**2) & (jnp.abs(trials) * variance > _STENCIL - 7.5 * _WIDE_NOISE)
    bounds = cumulants + trials * (0.5 * variance * trials - threshold)
    return trials[jnp.argmin(jnp.where(is_too_steep | jnp.isnan(bounds), jnp.inf, bounds))]


def tails_of_pairs(
    pair: tuple[Factors, Factors],
    own: Bursts,
    beside: tuple[Array, Array],
    threshold: Array,
    s: Array,
    most: Array,
) -> Tails:
    """`beside` the bursts are a background and the noise's variance. `most` bounds each tilted mean."""
    (first, of_first), (second, of_second) = pair
    (background, variance), tilt, one = beside, Tilt.of(s), jnp.ones_like(s)
    log_size, kernel = _kernel(s, threshold, variance)
    span = (
        jnp.maximum(jnp.abs(threshold), most) - jnp.minimum(threshold, 0) + 12 * jnp.sqrt(most + 4 * variance)
    )
    period = lax.stop_gradient(2 * jnp.ceil(span / 2) + 2 * _STENCIL)
    top = jnp.where(variance > _WIDE_NOISE**2, jnp.minimum(1.4 * lax.rsqrt(variance), 0.5), 0.5)

    def add(block: Array, total: Array) -> Array:
        turns = (block * _FREQUENCIES + jnp.arange(_FREQUENCIES, dtype=s.dtype) + 0.5) / period
        omega = Frequency.of(turns)
        common = _LAW.phasor(own.size, own.tap, tilt, omega) * _BACKGROUND.phasor(
            background, one, tilt, omega
        )
        left, right = of_first(omega) * jnp.where(turns < 0.5, common * kernel(turns), 0), of_second(omega)
        left, right = (
            jnp.concatenate([left.real, -left.imag], 1),
            jnp.concatenate([right.real, right.imag], 1),
        )
        return total + jnp.matmul(left, right.T, precision="highest")

    blocks = jnp.ceil(jnp.nan_to_num(lax.stop_gradient(top * period), posinf=0) / _FREQUENCIES).astype(int)
    total = lax.fori_loop(0, blocks, add, jnp.zeros((NODES, NODES), s.dtype))
    log_size += first[:, None] + second + _LAW.cumulant(own.size, own.tap, tilt) + background * tilt.gain
    size = jnp.exp(jnp.minimum(log_size, 0.5 * math.log(jnp.finfo(s.dtype).max)))
    tail = jnp.clip(jnp.sign(s) * size * total * 2 / period + lax.logistic(-jnp.abs(s) * period), 0, 1)
    return jnp.where(s > 0, tail, 1 - tail), jnp.where(s > 0, 1 - tail, tail)
