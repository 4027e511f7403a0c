"""The one count that errs least over a whole frame, for any smooth distribution."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import implicit_root
from ...numerics.special import epsilon
from ..core.results import Moments

_EVEN, _OWN = 48, 32  # thresholds screened: spread over all counts, and the best of single slots
_DIPS = 3


def best_fixed_threshold(
    cost: Callable[[Array], Array], counts: Moments, each: Array, wanted: Array
) -> Array:
    """The slots' costs can add up to several dips, so the lowest few are each narrowed by bisection.

    `each` is every slot's own best threshold.
    """

    def slope(threshold: Array) -> Array:
        return jax.jvp(cost, (threshold,), (jnp.ones_like(threshold),))[1]

    def screened() -> Array:
        reach = 8 * jnp.sqrt(counts.var1) + 1
        low, high = (
            jnp.where(wanted, counts.mean0 - reach, jnp.inf),
            jnp.where(wanted, counts.mean1 + reach, 0),
        )
        # Early slots differ most from each other, and late ones settle.
        some = jnp.unique(
            jnp.geomspace(1, len(each), _OWN).round().astype(int) - 1, size=min(len(each), _OWN)
        )
        own = jnp.where(wanted & jnp.isfinite(each), each, counts.mean0)[some]
        return jnp.sort(
            jnp.concatenate([jnp.linspace(low.min(0), high.max(0), _EVEN, dtype=own.dtype), own]), 0
        )

    def narrowed(bracket: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        def halve(_: Array, ends: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            low, middle, high = ends
            rising = slope(middle)
            low, high = jnp.where(rising <= 0, middle, low), jnp.where(rising >= 0, middle, high)
            return low, (low + high) / 2, high

        start, found = bracket[1], lax.fori_loop(0, jnp.finfo(each.dtype).nmant - 6, halve, bracket)[1]
        costs = lax.map(cost, jnp.stack([start, found]))
        # A noiseless slot has a step, at which the screened threshold can be the better one.
        return jnp.where(costs[0] < costs[1] * (1 - 64 * epsilon(each)), start, found), costs.min(0)

    def solve() -> Array:
        trials = screened()
        costs = lax.map(cost, trials)
        walled = jnp.pad(costs, ((1, 1), (0, 0)), constant_values=jnp.inf)
        dips = jnp.argsort(jnp.where((costs < walled[:-2]) & (costs <= walled[2:]), costs, jnp.inf), 0)[
            :_DIPS
        ]
        middle = jnp.take_along_axis(trials, dips, 0)
        low = jnp.where(trials[:, None] < middle, trials[:, None], trials[0]).max(0)
        high = jnp.where(trials[:, None] > middle, trials[:, None], trials[-1]).min(0)
        thresholds, costs = lax.map(narrowed, (low, middle, high))
        return jnp.take_along_axis(thresholds, jnp.argmin(costs, 0)[None], 0)[0]

    best = lax.stop_gradient(solve())
    least, always_one, always_zero = lax.stop_gradient(
        lax.map(cost, jnp.stack([best, jnp.full_like(best, -jnp.inf), jnp.full_like(best, jnp.inf)]))
    )
    scale = jnp.where(least != 0, jnp.abs(least), 1)
    moving = implicit_root(lambda threshold: slope(threshold) / scale, lambda: best, best)
    constant = jnp.where(always_one < always_zero, -jnp.inf, jnp.inf)
    return jnp.where(least < jnp.minimum(always_one, always_zero), moving, constant)
