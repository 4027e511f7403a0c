"""The best threshold over all counts, or the tails at a given one.

Both go contour by contour. A contour is chosen for the last slot that has no answer yet, and every other slot
that it serves well enough takes its answer from it too. So a long frame needs only a few.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..counts import RIPPLE
from .contour import Contour, Count, contour_at, tilt_for_least_error, tilt_for_threshold, untilted_contour
from .inversion import band_between, clean_tails_at, tabulate, widest_spacing
from .window import Choice, ErrorWeights, Window, best_in

_MOST_WINDOWS = 1 << 14
_RARE = 1e-4  # less than this may come from the far tails that a first look leaves out


def _where(chosen: Array, new: Choice, old: Choice) -> Choice:
    def pick(a: Array, b: Array) -> Array:
        return jnp.where(chosen if a.ndim == 2 else chosen[:, None], a, b)

    return jax.tree.map(pick, new, old)


def _constant(count: Count, says_one: Array, cost: Array) -> Choice:
    above = jnp.broadcast_to(says_one[:, None], count.variance.shape).astype(cost.dtype)
    return Choice(jnp.where(says_one, -jnp.inf, jnp.inf).astype(cost.dtype), cost, 0 * cost, above, 1 - above)


def _underflows(log_bound: Array) -> Array:
    return log_bound < jnp.log(jnp.finfo(log_bound.dtype).tiny)


def _by_contour(
    count: Count,
    pending: Array,
    found: Choice,
    counted: Array,
    tilt_for: Callable[[Count, Array], Array],
    solve: Callable[[Count, Contour, Array, Array], tuple[Choice, Array]],
) -> Choice:
    """Answer the `pending` decisions, which concern the `counted` rows.

    `solve(count, contour, joined, focus)` also says which of its answers have all their digits.
    """

    def one_contour(state: tuple[Array, Array, Choice]) -> tuple[Array, Array, Choice]:
        tilted, pending, found = state
        now, focus = replace(count, tilted=tilted), _latest(pending)
        wanted = (pending & counted).any(1)

        def tilted_contour() -> Contour:
            return contour_at(now, tilt_for(now, focus), wanted)

        if count.law.is_costly:
            contour = lax.cond(tilted, tilted_contour, partial(untilted_contour, now, wanted))
        else:
            contour = tilted_contour()
        # A much wider law would need many more frequencies than the focus does.
        width = (contour.high - contour.low).max(1)[-len(pending) :]
        joined = focus | (pending & (width <= 2 * jnp.where(focus, width, 0).sum(0)))
        choice, sure = solve(now, contour, joined, focus & tilted)
        answered = (joined & sure) | (focus & tilted)
        choice = choice._replace(error_bound=jnp.where(sure, 0, choice.error_bound))
        return jnp.array(True), pending & ~answered, _where(answered, choice, found)

    refused = pending & ~count.law.is_affordable()
    found = found._replace(error_bound=jnp.where(refused, jnp.nan, found.error_bound))
    start = (jnp.array(not count.law.is_costly), pending & ~refused, found)
    return lax.while_loop(lambda state: state[1].any(), one_contour, start)[2]


def _latest(among: Array) -> Array:
    number = jnp.arange(len(among))[:, None]
    return among & (number == jnp.where(among, number, 0).max(0))


def _has_digits(count: Count, cost: Array, error_bound: Array) -> Array:
    """Whether a cost is good enough, on a contour that was not chosen for it."""
    return (error_bound <= count.accuracy.shared * cost) & (cost < jnp.inf) & (count.tilted | (cost > _RARE))


class _Sweep(NamedTuple):
    """Windows move outward from the first until nothing beyond them can be better. `[decisions, lanes]`."""

    best: Choice
    coarse: Array  # the best is from a lattice too coarse for the steps between whole counts
    low: Array  # what the windows have covered
    high: Array
    left: Array  # the least that a threshold outside that can cost
    right: Array
    number: Array


def _sweep(
    count: Count, contour: Contour, error_weights: ErrorWeights, joined: Array, focus: Array
) -> Choice:
    weights, cells = lax.stop_gradient(error_weights.weights), count.law.window
    counted = (weights != 0).any(1)

    def least(by_row: Array, ignored: float = jnp.inf) -> Array:
        return jnp.where(counted, by_row, ignored).min(0, keepdims=True) if error_weights.pooled else by_row

    def spacing_between(low: Array, high: Array) -> Array:
        return least(widest_spacing(band_between(count, contour, low, high)))

    def weighted(cumulant: Array) -> Array:
        terms = jnp.log(jnp.abs(weights)) + cumulant
        return jax.nn.logsumexp(terms, 0, keepdims=True) if error_weights.pooled else terms

    # Start where the two bounds meet.
    beside, (up, down) = weighted(contour.cumulant_beside), contour.beside
    centre = jnp.floor(jnp.nan_to_num((beside[:, 0] - beside[:, 1]) / (up - down), posinf=0, neginf=0)) + 0.5
    bounds = weighted(contour.cumulant) - contour.s * centre[:, None]
    flawless = _underflows(bounds.max(1))
    noise = lax.stop_gradient(count.variance)
    whole, rippled = least(-noise.max(1)) == 0, least(noise.min(1)) < RIPPLE
    lowest, highest = least(contour.low.min(1)), -least(-contour.high.max(1))
    # A slot that needs far more frequencies than the latest one waits for a contour of its own.
    resolution = spacing_between(centre, centre)
    joined &= 4 * resolution >= jnp.where(_latest(joined), resolution, 0).sum(0)
    ones = jnp.ones_like(weights)[:, :, None]
    ceiling = lax.stop_gradient(jnp.minimum(*error_weights.costs(ones, ones)))[
        :, 0
    ]  # a constant decision's cost

    def next_moves(state: _Sweep) -> tuple[Array, Array, Array]:
        best, begun = state.best, state.number > 0
        goal = jnp.minimum(best.cost, ceiling) * (1 - 5 * count.accuracy.rounding)
        hopeless = begun & ~focus & ~_has_digits(count, best.cost, best.error_bound)
        going = joined & ~flawless & ~hopeless & ~jnp.isnan(state.left + state.right)
        left = going & (~begun | ((state.left < goal) & (state.low > lowest)))
        right = going & ~left & (state.right < goal) & (state.high < highest)
        return left, right, going & ~left & ~right & state.coarse

    def one_window(state: _Sweep) -> _Sweep:
        left, right, finishing = next_moves(state)
        active, centred = left | right | finishing, finishing | (state.number == 0)
        anchor = jnp.where(centred, state.best.threshold, jnp.where(left, state.low, state.high))
        before = jnp.where(centred, cells // 2, jnp.where(left, cells - 1, 1))

        # The spacing that suits the anchor sets the widest window, which may itself need a finer one.
        widest = spacing_between(anchor, anchor)
        spacing = spacing_between(anchor - (before + 3) * widest, anchor + (cells - before + 2) * widest)
        spacing = jnp.where(finishing | ~active, 1, spacing)
        first = jnp.where(active, jnp.floor(anchor) - before * spacing, 0)
        rows = jnp.broadcast_to((active & counted)[:, None], weights.shape)
        grid = tabulate(count, contour, first, spacing, cells, rows)
        here, below, beyond = best_in(Window(grid, first, spacing, whole), error_weights, count.noisy, active)
        better = active & (finishing | ~(here.cost >= state.best.cost))
        explored = active & ~finishing
        return _Sweep(
            _where(better, here, state.best),
            jnp.where(better, rippled & ~whole & (spacing > 1), state.coarse),
            jnp.where(explored, jnp.minimum(first, state.low), state.low),
            jnp.where(explored, jnp.maximum(first + cells * spacing, state.high), state.high),
            jnp.where(explored & ~right, below, state.left),
            jnp.where(explored & (right | centred), beyond, state.right),
            state.number + 1,
        )

    def unfinished(state: _Sweep) -> Array:
        return jnp.stack(next_moves(state)).any(0)

    zero = jnp.zeros_like(centre)
    perfect = jnp.broadcast_to(jnp.arange(2, dtype=zero.dtype)[:, None], weights.shape)
    blank = Choice(centre, jnp.where(flawless, zero, jnp.inf), zero, perfect, 1 - perfect)
    start = _Sweep(blank, zero > 0, centre, centre, zero, zero, jnp.zeros((), int))
    end = lax.while_loop(
        lambda state: unfinished(state).any() & (state.number < _MOST_WINDOWS), one_window, start
    )
    return end.best._replace(
        error_bound=jnp.where(unfinished(end) | jnp.isinf(end.best.cost), jnp.nan, end.best.error_bound)
    )


def best_threshold(count: Count, error_weights: ErrorWeights) -> Choice:
    """The global minimum of the cost, with ±∞ allowed. Rows with no weight are left alone."""
    weights = lax.stop_gradient(error_weights.weights)
    counted, ones = (weights != 0).any(1), jnp.ones_like(weights)[:, :, None]
    always_one, always_zero = (
        cost[:, 0] for cost in error_weights._replace(weights=weights).costs(ones, ones)
    )
    constant = _constant(
        count, (always_one < always_zero) | (always_one == 0), jnp.minimum(always_one, always_zero)
    )

    def tilt_for(count: Count, focus: Array) -> Array:
        log_error_weights = jnp.where(focus[:, None], jnp.log(jnp.abs(weights)), -jnp.inf)
        return jnp.nan_to_num(tilt_for_least_error(count, log_error_weights, (focus & counted).any(1)))

    def solve(count: Count, contour: Contour, joined: Array, focus: Array) -> tuple[Choice, Array]:
        choice = _sweep(count, contour, error_weights, joined, focus)
        return choice, _has_digits(count, choice.cost, choice.error_bound)

    found = _by_contour(count, constant.cost > 0, constant, counted, tilt_for, solve)
    return _where(found.cost >= constant.cost, constant._replace(error_bound=found.error_bound), found)


def at_threshold(
    count: Count, error_weights: ErrorWeights, threshold: Array, means: Array, wanted: Array
) -> Choice:
    """`threshold` and `wanted` are `[rows, lanes]`, and `means` has a hypothesis axis too."""
    weights, finite = jnp.abs(lax.stop_gradient(error_weights.weights)), jnp.isfinite(threshold)
    near = jnp.clip(jnp.where(finite, threshold, 0), -1e15, 1e15)
    first = jnp.floor(near)
    effective = lax.stop_gradient(jnp.where(count.variance == 0, first[:, None] + 0.5, near[:, None]))

    def tilt_for(count: Count, focus: Array) -> Array:
        target, mean = (jnp.where(focus[:, None], x, 0).sum(0) for x in (effective, lax.stop_gradient(means)))
        return tilt_for_threshold(count, focus, target, jnp.where(target > mean, 1, -1).astype(near.dtype))

    def solve(count: Count, contour: Contour, joined: Array, _: Array) -> tuple[Choice, Array]:
        certain = _underflows(contour.log_bound(effective[:, :, None]))
        rows = joined[:, None] & ~certain[:, :, 0]
        grid = tabulate(count, contour, first, jnp.ones_like(first), 1, rows)
        tail, error = (jnp.where(certain, 0, x) for x in (grid.tail, grid.error))
        above, below, errors = clean_tails_at(grid, tail, error, (near - first)[:, None, None])
        smaller = lax.stop_gradient(jnp.minimum(above, below))
        sure = (_has_digits(count, smaller, errors) | (errors == 0)).all(1)
        return Choice(near, (weights * smaller).sum(1), (weights * errors).sum(1), above, below), sure

    constant = _constant(count, threshold < 0, jnp.zeros_like(near))
    return _by_contour(count, wanted & finite, constant, wanted, tilt_for, solve)
