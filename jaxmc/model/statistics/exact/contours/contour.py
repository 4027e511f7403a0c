"""Where to invert a generating function.

On the circle |z| = exp(s), rounding leaves a tail at x with an error of about 1e-12 times its Chernoff bound
exp(K(s) - sx), where K is the cumulant function. So s is chosen to make that bound least near the threshold.
K can be a staircase, which Newton's method would leap along, so s comes from ever finer ladders.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import first_least, fusion_barrier
from ....signal.bursts import Tilt
from .law import Law

_RUNGS, _LADDERS = 8, 3
_GENTLE = math.log(1e-2)  # a tail with a higher bound needs no tilt, and then many slots share one contour


def signs(like: Array) -> Array:
    """Of the tilt for false alarms and for misses, `[hypothesis, 1]`."""
    return jnp.array([[1], [-1]], like.dtype)


class Precision(NamedTuple):
    log_cutoff: float  # what lies below exp(-log_cutoff) of a bound is left out
    rounding: float  # the error of a tail, as a share of its bound
    shared: float  # the relative error within which a slot takes another slot's contour
    tolerated: float  # and beyond which there is no answer
    floor: float  # unless the error is below this
    steepest: float  # tilt, before exp(s) overflows


_DOUBLE = Precision(28.0, 2e-12, 2e-8, 1e-6, 1e-46, 256.0)
_SINGLE = Precision(15.0, 2e-6, 1e-3, 5e-2, 1e-12, 32.0)
# For a first look at a costly law, whose quadrature has no more digits than this.
_ROUGH = _DOUBLE._replace(log_cutoff=16.0, rounding=5e-8, shared=5e-4)


def precision(like: Array) -> Precision:
    return _DOUBLE if like.dtype == jnp.float64 else _SINGLE


@dataclass
class Count:
    """The molecules' law, and Gaussian noise on top of it. Thresholds here leave out that noise's mean."""

    law: Law
    variance: Array  # of the noise, `[rows, hypothesis, lanes]`
    noisy: bool  # whether there can be any
    tilted: Array  # False during the first look at a costly law

    @property
    def accuracy(self) -> Precision:
        full = precision(self.variance)
        if not self.law.is_costly or full is _SINGLE:
            return full
        return jax.tree.map(partial(jnp.where, self.tilted), full, _ROUGH)

    def cumulants(self, s: Array, wanted: Array) -> Array:
        """K as `[rows, hypothesis, n, lanes]`; huge where it overflows."""
        found = self.law.cumulants(s, wanted, self.tilted) + 0.5 * self.variance[:, :, None] * s * s
        huge = float(jnp.finfo(s.dtype).max) ** 0.8
        return lax.stop_gradient(jnp.where(found < huge, found, huge))

    def gentlest(self) -> Array:
        """A tilt that changes the weight of no count by much."""
        spread = (
            self.law.sizes.max(0) + jnp.sqrt(self.law.signal.background[0] + self.variance.max((0, 1))) + 1
        )
        return lax.stop_gradient(0.3 / spread)


class Contour(NamedTuple):
    s: Array  # `[hypothesis, lanes]`; the rest are `[rows, hypothesis, lanes]`
    cumulant: Array
    low: Array  # the tilted law is negligible outside these
    high: Array
    beside: Array  # a tilt that is a little steeper and never 0, and its cumulant
    cumulant_beside: Array

    def log_bound(self, x: Array) -> Array:
        """For `[rows, hypothesis, n, lanes]` thresholds."""
        return self.cumulant[:, :, None] - self.s[:, None] * x


def _ladder(low: Array, high: Array) -> Array:
    """Evenly from `low` to `high`, on a new axis before the lanes."""
    shares = jnp.linspace(0, 1, _RUNGS, dtype=low.dtype)[:, None]
    return low[..., None, :] + shares * (high - low)[..., None, :]


def _descend(count: Count, choose: Callable[[Array], tuple[Array, Array]]) -> Array:
    """The size of each tilt. `choose` gives the best of `[hypothesis, n, lanes]`, and its bound."""
    gentlest = jnp.broadcast_to(jnp.log(count.gentlest()), (2, count.variance.shape[-1]))
    steepest = jnp.full_like(gentlest, math.log(precision(gentlest).steepest))

    def refine(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high = state[:2]
        rung, log_bound = choose(jnp.exp(_ladder(low, high)))
        step = (high - low) / (_RUNGS - 1)
        best = low + rung.astype(low.dtype) * step
        return jnp.maximum(best - step, gentlest), jnp.minimum(best + step, steepest), best, log_bound

    _, _, best, log_bound = lax.fori_loop(0, _LADDERS, refine, (gentlest, steepest, gentlest, gentlest))
    # A steep tilt also gains half a count on its bound.
    needed = (log_bound - jnp.exp(best) / 2 < _GENTLE) | (count.law.rows == 1)
    return jnp.where(needed, jnp.exp(best), 0)


def tilt_for_least_error(count: Count, log_error_weights: Array, wanted: Array) -> Array:
    """Where the bounds on false alarms and on misses, weighted and summed over the rows, meet lowest."""
    log_total = jax.nn.logsumexp(log_error_weights, 0)

    def choose(sizes: Array) -> tuple[Array, Array]:
        cumulants = count.cumulants(signs(sizes)[:, None] * sizes, wanted)
        alarms, misses = jax.nn.logsumexp(log_error_weights[:, :, None] + cumulants, 0)
        up, down = sizes[0][:, None], sizes[1][None]
        meeting = fusion_barrier((down * alarms[:, None] + up * misses[None]) / (up + down)).reshape(
            1, _RUNGS**2, -1
        )
        (lowest,), (pair,) = first_least(meeting)
        return jnp.stack([pair // _RUNGS, pair % _RUNGS]), lowest - log_total

    return signs(log_total) * _descend(count, choose)


def tilt_for_threshold(count: Count, focus: Array, threshold: Array, sides: Array) -> Array:
    """For the smaller tail of the row in `focus`, which is the upper one where `sides` is 1."""

    def choose(sizes: Array) -> tuple[Array, Array]:
        s = sides[:, None] * sizes
        cumulants = count.cumulants(s, focus.any(1))
        bounds = jnp.where(focus[:, None, None], cumulants, 0).sum(0) - s * threshold[:, None]
        return jnp.argmin(bounds, 1), bounds.min(1)

    return sides * _descend(count, choose)


def contour_at(count: Count, s: Array, wanted: Array) -> Contour:
    """The extent of each tilted law comes from Chernoff bounds at tilts beyond both `s` and 0."""
    log_cutoff = count.accuracy.log_cutoff
    nearest = jnp.log(jnp.minimum(25 * count.gentlest(), 1))
    steps = jnp.exp(_ladder(nearest, jnp.full_like(nearest, math.log(2.5 * precision(s).log_cutoff))))
    here = s[:, None]
    above, below = jnp.maximum(here, 0) + steps, jnp.minimum(here, 0) - steps
    cumulants = count.cumulants(jnp.concatenate([here, above, below], 1), wanted)
    at, up, down = jnp.split(cumulants, [1, 1 + _RUNGS], 2)
    high = ((up - at + log_cutoff) / (above - here)).min(2)
    low = ((down - at + log_cutoff) / (below - here)).max(2)
    untilted = (log_cutoff - at[:, :, 0]) / jnp.where(s == 0, 1, -s)  # the bound at a tilt of 0, where K is 0
    low, high = (
        jnp.where(s > 0, jnp.maximum(low, untilted), low),
        jnp.where(s < 0, jnp.minimum(high, untilted), high),
    )
    # A tail of whole counts is smaller than its bound by half a count's tilt, so look a count further.
    low, high = low - (s > 0), high + (s < 0)
    beside = jnp.stack([above[0, 0], below[1, 0]])
    return Contour(s, at[:, :, 0], low, high, beside, jnp.stack([up[:, 0, 0], down[:, 1, 0]], 1))


def untilted_contour(count: Count, wanted: Array) -> Contour:
    """From the mean and a ceiling on any pattern's mean, with no pass through a costly law."""
    log_cutoff, mean = count.accuracy.log_cutoff, count.law.mean(wanted)
    ceiling, noise = count.law.ceiling(), count.variance
    molecules = ceiling * count.law.signal.burst_law.dispersion(
        jnp.full_like(ceiling, 0.5), Tilt.of(0 * ceiling)
    )
    high = ceiling + log_cutoff / 3 + jnp.sqrt(2 * log_cutoff * (molecules + noise))
    low, s = -1 - jnp.sqrt(2 * log_cutoff * noise), jnp.zeros_like(mean[0])
    beside = signs(s) * count.gentlest() + s
    return lax.stop_gradient(Contour(s, 0 * mean, low, high + 0 * low, beside, beside * mean))
