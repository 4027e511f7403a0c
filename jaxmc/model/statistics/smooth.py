"""A smooth curve through the scallops of whole counts.

The best threshold jumps from one count to the next, so the error rate is a row of scallops. Here a threshold
may lie anywhere: between two counts, the logarithm of each error follows a monotone cubic. The least error
then has a continuous slope. It is never above the true one, and equals it where the threshold is a true one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.joining import as_one_function
from ...numerics.loops import reciprocal_or_zero
from ...numerics.special import divide, safe
from ..core.results import Decision, Moments
from ..core.status import first_failure
from ..core.thresholds import HELD, SMOOTH, Thresholds
from ..core.transitions import Rates
from .distribution import CountDistribution
from .receiver import Receiver

_HALVINGS = 30


class _Neighbours(NamedTuple):
    """Around a true threshold in each row."""

    centre: Decision
    errors: Array  # false alarms and misses, from two counts below to two above: `[5, 2, rows, points]`

    def logs(self) -> Array:
        return jnp.log(safe(self.errors, self.errors > 0, float(jnp.finfo(self.errors.dtype).tiny)))

    def may_move(self, is_up: Array) -> Array:
        """No curve can be drawn between an error that happens and one that never does."""
        happens = self.errors > 0
        return (happens[2] == jnp.where(is_up, happens[3], happens[1])).all(0) & ~self.centre.is_constant


def _curves(logs: Array, is_up: Array, step: Array) -> tuple[Array, Array]:
    """How far each log has risen a `step` of up to one count away, and its slope there."""
    before, within, after = jnp.diff(jnp.where(is_up, logs[1:], logs[-2::-1]), axis=0)
    # The harmonic mean of two secants keeps the cubic monotone.
    first, last = (
        jnp.where(a * within > 0, 2 * divide(a * within, safe(a + within, a * within > 0)), 0)
        for a in (before, after)
    )
    square, cube = 3 * within - 2 * first - last, first + last - 2 * within
    return step * (first + step * (square + step * cube)), first + step * (2 * square + 3 * step * cube)


@dataclass
class SmoothCounts(CountDistribution):
    counts: CountDistribution
    weights: Array  # of a false alarm and of a miss, `[rows, 2, points]`
    wanted: Thresholds

    def moments(self) -> Moments:
        return self.counts.moments()

    def _around(self, threshold: Array) -> _Neighbours:
        found = lax.map(
            lambda step: self.counts.at(threshold + step), jnp.arange(-2, 3, dtype=threshold.dtype)
        )
        rates, centre = found.rates.binary, jax.tree.map(lambda x: x[2], found)
        return _Neighbours(
            centre._replace(status=found.status.max(0)), jnp.stack([rates.false_alarm, rates.miss], 1)
        )

    def _moved(self, near: _Neighbours, is_up: Array, step: Array) -> Decision:
        step = jnp.where(near.may_move(is_up), step, 0)
        alarms, misses = near.errors[2] * jnp.exp(_curves(near.logs(), is_up, step)[0])
        old, threshold = near.centre.rates.binary, near.centre.threshold + jnp.where(is_up, step, -step)
        rates = Rates(
            old.detect + (old.miss - misses), misses, alarms, old.reject + (old.false_alarm - alarms)
        )
        return near.centre._replace(threshold=threshold, rates=rates, jumps=jnp.zeros_like(threshold))

    def at(self, threshold: Array) -> Decision:
        nearest = self.counts.half_way(threshold)
        gap = safe(threshold, jnp.isfinite(threshold), 0) - safe(nearest, jnp.isfinite(threshold), 0)
        return self._moved(self._around(nearest), gap >= 0, jnp.where(gap >= 0, gap, -gap))

    def _least_error(self, near: _Neighbours, weights: Array, pooled: bool) -> Decision:
        """Within a count of the centre, which is the best true threshold."""

        def by_decision(terms: Array) -> Array:
            return terms.sum((0, 1), keepdims=True)[0] if pooled else terms.sum(0)

        costs, logs = weights * near.errors[2], near.logs()
        total = lax.stop_gradient(by_decision(jnp.abs(costs)))
        costs = divide(costs, safe(total, total > 0))

        def slope(is_up: Array, step: Array, given: tuple[Array, Array] = (costs, logs)) -> Array:
            rise, steepness = _curves(given[1], is_up, step)
            return by_decision(jnp.where(near.may_move(is_up), given[0] * jnp.exp(rise) * steepness, 0))

        held, zero = lax.stop_gradient((costs, logs)), jnp.zeros_like(by_decision(costs))
        is_up = slope(zero == 0, zero, held) < 0
        falls = (slope(is_up, zero, held) < 0) & self.counts.is_whole() & (self.wanted.kind == SMOOTH)

        def halve(number: Array, low: Array) -> Array:
            middle = low + jnp.asarray(0.5, low.dtype) ** (number + 1)
            return jnp.where(slope(is_up, middle, held) < 0, middle, low)

        step = lax.stop_gradient(as_one_function(lambda: lax.fori_loop(0, _HALVINGS, halve, zero)))
        # A step of Newton's method carries the derivatives.
        curvature = jax.jvp(lambda x: slope(is_up, x, held), (step,), (jnp.ones_like(step),))[1]
        change = slope(is_up, step) * reciprocal_or_zero(curvature)
        return self._moved(near, is_up, jnp.where(falls, step - (change - lax.stop_gradient(change)), 0))

    def _from(self, best: Decision, weights: Array, pooled: bool) -> Decision:
        kind, held = self.wanted
        weights = weights.swapaxes(0, 1)

        def moved() -> Decision:
            centre = best.threshold
            if held is not None:
                centre = jnp.where(kind == HELD, self.counts.half_way(held[-len(centre) :]), centre)
            near = self._around(centre)
            found = self._least_error(near, weights, pooled)
            found = found._replace(status=first_failure(best.status, found.status))
            return found if held is None else found._replace(excess=self._excess(near, best, weights, pooled))

        if held is None:
            return moved()
        unmoved = best._replace(excess=-jnp.ones_like(best.threshold))
        return lax.cond((kind > 0).any(), moved, lambda: unmoved)

    def _excess(self, near: _Neighbours, best: Decision, weights: Array, pooled: bool) -> Array:
        """The log of a held threshold's cost over that of the best other one. Below 0, it is the best."""
        rates = best.rates.binary
        errors = jnp.concatenate([near.errors[1:4], jnp.stack([rates.false_alarm, rates.miss])[None]])
        costs = (weights * errors).sum(1)
        costs = costs.sum(1, keepdims=True) + 0 * costs if pooled else costs
        below, own, above, least = jnp.log(safe(costs, costs > 0, float(jnp.finfo(costs.dtype).tiny)))
        is_best = near.centre.threshold == best.threshold
        other = jnp.where(is_best, jnp.where(best.is_constant, own + 1, jnp.minimum(below, above)), least)
        return jnp.where((self.wanted.kind == HELD) & (weights != 0).any(0), own - other, -1)

    def best(self) -> Decision:
        return self._from(self.counts.best(), self.weights, pooled=False)

    def best_fixed(self, receiver: Receiver) -> Decision:
        return self._from(
            self.counts.best_fixed(receiver), receiver.only_reported().error_weights, pooled=True
        )

    def is_whole(self) -> Array:
        return self.counts.is_whole()
