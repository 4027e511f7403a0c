"""Choosing the tilt s.

Rounding leaves a tail at x with an error of about 1e-12 times its Chernoff bound exp(K(s) - sx), where K is
the cumulant function. So s is chosen to make that bound least near the threshold. K can be a staircase, which
Newton's method would leap along, so s comes from a coarse grid and then from a fine one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .....numerics.loops import with_part
from ..generating.base import GeneratingFunction

_EACH_SIGN = 24  # tilts on the coarse grid
# In nats of the bound. A steeper tilt damps the high counts away, and a gentler one serves more thresholds.
_SLACK = 3.5
# Variances. Of noise above the first, the second is added on reading, and the rest goes into the transform.
_WIDE_NOISE, _READ_NOISE = 6.25, 2.5


class Precision(NamedTuple):
    log_cutoff: float  # what lies below exp(-log_cutoff) of a bound is left out
    rounding: float  # the error of a tail, as a share of its bound
    tolerated: float  # the relative error beyond which there is no answer
    floor: float  # unless the error is below this
    gentlest: float
    steepest: float  # before exp(s) overflows


_DOUBLE = Precision(32.0, 2e-12, 1e-6, 1e-46, 3e-9, 256.0)
_SINGLE = Precision(15.0, 2e-6, 5e-2, 1e-12, 1e-6, 32.0)
# For the bulk of a costly law, whose quadrature has no more digits than this.
_ROUGH = _DOUBLE._replace(log_cutoff=16.0, rounding=5e-8)


def precision(like: Array) -> Precision:
    return _DOUBLE if like.dtype == jnp.float64 else _SINGLE


@dataclass(frozen=True)
class Count:
    """The molecules, and normal noise on top of them. Thresholds here leave out that noise's mean."""

    molecules: GeneratingFunction
    variance: Array  # of the noise, `[rows, hypothesis, links]`
    has_noise: bool  # whether there can be any
    passes: Array  # so far

    @property
    def is_far(self) -> Array:
        """Whether far tails are sought. A costly law's first pass has no tilt, and leaves them out."""
        return self.passes >= int(self.molecules.is_costly)

    @property
    def is_first(self) -> Array:
        """Whether no earlier pass had a tilt."""
        return self.passes <= int(self.molecules.is_costly)

    @property
    def accuracy(self) -> Precision:
        full = precision(self.variance)
        if not self.molecules.is_costly or full is _SINGLE:
            return full
        return jax.tree.map(lambda far, bulk: jnp.where(self.is_far, far, bulk), full, _ROUGH)

    @property
    def read_variance(self) -> Array:
        """The part of the noise that is added when a table is read. It hides the lattice of whole counts."""
        return jnp.where(self.variance > _WIDE_NOISE, _READ_NOISE, self.variance)

    def cumulants(self, s: Array) -> Array:
        """K as `[rows, hypothesis, n, links]`; huge where it overflows. Untilted, a bound on it will do."""
        law = self.molecules

        def exact() -> Array:
            return law(s, None, self.is_far).scale

        def bound() -> Array:
            return law.greatest_mean()[:, None] * jnp.expm1(jnp.maximum(s, 0)) + 0 * self.variance[:, :, None]

        found = lax.cond(self.is_far, exact, bound) if law.is_costly else exact()
        found += 0.5 * self.variance[:, :, None] * s * s
        huge = float(jnp.finfo(s.dtype).max) ** 0.8
        return lax.stop_gradient(jnp.where(found < huge, found, huge))


class Tilted(NamedTuple):
    """`[rows, hypothesis, links]`, where rows share the tilt."""

    s: Array  # `[hypothesis, links]`
    cumulant: Array
    low: Array  # the tilted law is negligible outside these
    high: Array
    is_zero: Array  # no molecule can be counted
    focus: Array  # the threshold that the tilts suit, `[rows, links]`

    @property
    def is_upper(self) -> Array:
        """Whether it is the upper tail that keeps its digits."""
        return jnp.where(self.s == 0, jnp.arange(2)[:, None] == 0, self.s > 0)

    @property
    def log_bound(self) -> Array:
        return self.cumulant - self.s * self.focus[:, None]

    @property
    def underflows(self) -> Array:
        return self.log_bound < jnp.log(jnp.finfo(self.s.dtype).tiny)


def _at(values: Array, place: Array) -> Array:
    """From `[..., hypothesis, n, links]`, at a place for each hypothesis and link."""
    return jnp.where(jnp.arange(values.shape[-2])[:, None] == place[:, None], values, 0).sum(-2)


def _meeting(s: Array, log_bounds: Array) -> Array:
    """The threshold at which the two hypotheses' bounds are equal, from their values at 0."""
    return (log_bounds[..., 0, :] - log_bounds[..., 1, :]) / jnp.where(s[0] == s[1], 1, s[0] - s[1])


def _for_a_threshold(s: Array, log_bounds: Array) -> Array:
    """From the bounds at that threshold."""
    best = jnp.argmin(log_bounds, 1)
    steepest = jnp.argmin(jnp.where(log_bounds <= log_bounds.min(1, keepdims=True) + _SLACK, s, jnp.inf), 1)
    return jnp.where(_at(s, best) < 0, steepest, best)


def _for_least_error(s: Array, log_bounds: Array, first: Array, slack: Array) -> tuple[Array, Array]:
    """Where the weighted bounds on false alarms and on misses meet lowest; and gentler ones that will do.

    Only the latest grid, from its `first` place on, is tried in pairs.
    """
    log_bounds = jnp.where(s * jnp.array([1, -1])[:, None, None] > 0, log_bounds, jnp.inf)
    latest = lax.dynamic_slice_in_dim(jnp.stack([jnp.abs(s), log_bounds]), first, 2 * _EACH_SIGN, 2)
    (up, down), (alarms, misses) = latest
    levels = (down * alarms[:, None] + up[:, None] * misses) / (up[:, None] + down)
    pair = jnp.argmin(jnp.where(levels < jnp.inf, levels, jnp.inf).reshape(-1, s.shape[-1]), 0)
    best = first + jnp.stack(jnp.divmod(pair, len(up)))
    there = log_bounds - s * _meeting(_at(s, best), _at(log_bounds, best))
    gentlest = jnp.argmin(jnp.where(there <= _at(there, best)[:, None] + slack, jnp.abs(s), jnp.inf), 1)
    # A tilt of about 1 or more tells whole counts apart, which the bound does not show.
    return best, jnp.where(jnp.abs(_at(s, best)) < 0.5, gentlest, best)


def tilted(
    count: Count, log_weights: Array, threshold: Array, below: Array | None, may_tilt: Array
) -> Tilted:
    """For the weighted tails at a `threshold` for each row. Or else for the least error, if `below` is given.

    Where that is finite, it is the highest threshold of interest.
    """
    limits, dtype, links = precision(count.variance), count.variance.dtype, count.variance.shape[-1]
    one_sign, width = np.geomspace(limits.gentlest, limits.steepest, _EACH_SIGN), 2 * _EACH_SIGN
    coarse = jnp.asarray(np.r_[one_sign, -one_sign], dtype)[:, None] + jnp.zeros((2, 1, links), dtype)
    factors = jnp.asarray((one_sign[1] / one_sign[0]) ** np.linspace(-1, 1, width), dtype)[:, None]

    def choose(s: Array, cumulants: Array, first: Array) -> Array:
        """The places of the best tilts, and of those to be used."""
        terms = log_weights[:, :, None] + cumulants - s * threshold[:, None, None]
        is_allowed = (s != 0) & (jnp.abs(s) <= limits.steepest)
        log_bounds = jnp.where(is_allowed, jax.nn.logsumexp(terms, 0), jnp.inf)
        if below is None:
            return jnp.stack([_for_a_threshold(s, log_bounds)] * 2)
        lower = _for_a_threshold(s, jnp.where(s < 0, log_bounds - s * below, jnp.inf))
        return jnp.where(
            below < jnp.inf, lower, jnp.stack(_for_least_error(s, log_bounds, first, _SLACK * count.is_first))
        )

    def one_grid(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        s, cumulants, best = state
        fine = jnp.clip(_at(s, best[0])[:, None] * factors, -1.5 * limits.steepest, 1.5 * limits.steepest)
        grid = jnp.where(number == 0, coarse, fine)
        s = with_part(s, grid, (0, number * width, 0))
        cumulants = with_part(cumulants, count.cumulants(grid), (0, 0, number * width, 0))
        return s, cumulants, choose(s, cumulants, number * width)

    # The last place keeps a tilt of 0, where K is 0.
    zeros = jnp.zeros((count.molecules.rows, 2, 2 * width + 1, links), dtype)
    grid, cumulants, best = lax.fori_loop(0, 2, one_grid, (zeros[0], zeros, jnp.zeros((2, 2, links), int)))
    best, used = jnp.where(may_tilt, best, 2 * width)
    s, cumulant = _at(grid, used), _at(cumulants, used)

    # The tilted law's own Chernoff bounds, from the tilts beyond both `s` and 0.
    step, here = grid - s[:, None], s[:, None]
    ends = (cumulants - cumulant[:, :, None] + count.accuracy.log_cutoff) / step
    high = jnp.where((grid > here) & (grid >= 0), ends, jnp.inf).min(2)
    low = jnp.where((grid < here) & (grid <= 0), ends, -jnp.inf).max(2)
    steepest = cumulants[:, :, _EACH_SIGN - 1], cumulants[:, :, 2 * _EACH_SIGN - 1]
    is_zero = jnp.abs(steepest[0]) + jnp.abs(steepest[1]) < 1e-10
    focus = threshold
    if below is not None:
        weights = jnp.where(jnp.isfinite(log_weights.sum(1))[:, None], log_weights, 0)
        meeting = _meeting(_at(grid, best), _at(cumulants, best) + weights)
        meeting = jnp.where(s[0] == s[1], high[:, 0] / 2, jnp.clip(meeting, low.min(1), high.max(1)))
        focus = jnp.where(below < jnp.inf, below, meeting)
    return lax.stop_gradient(Tilted(s, cumulant, low, high, is_zero, focus))
