"""The threshold with the fewest errors inside one window."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import first_least, fusion_barrier, implicit_root, least, masked_while
from .....numerics.special import divide, epsilon
from .inversion import TailGrid, blur_weights, both_tails, clean_tails_at, tails_at

_MOST_STEPS = 60


class ErrorWeights(NamedTuple):
    """What errors cost. A *decision* is one threshold: each row has its own, or all are `pooled` in one."""

    weights: Array  # B for a false alarm and A for a miss, `[rows, hypothesis, lanes]`
    pooled: bool

    def _total(self, terms: Array) -> Array:
        by_row = terms[..., 0, :, :] + terms[..., 1, :, :]
        return by_row.sum(-3, keepdims=True) if self.pooled else by_row

    def costs(self, above: Array, below: Array) -> tuple[Array, Array]:
        """The parts of the cost that fall and rise with the threshold, from `[..., rows, 2, n, lanes]` tails.

        A negative weight makes an error a gain. Up to a constant, that is a cost on the other tail.
        """
        signed = (self.weights * jnp.array([1, -1], above.dtype)[:, None])[:, :, None]
        falling, rising = jnp.where(signed > 0, signed * above, 0), jnp.where(signed < 0, -signed * below, 0)
        return self._total(falling), self._total(rising)

    def error_bound(self, errors: Array) -> Array:
        """How far off a cost can be, when its tails are off by these."""
        weights = jnp.abs(lax.stop_gradient(self.weights))[:, :, None]
        return self._total(jnp.where(weights > 0, weights * errors, 0))


class Choice(NamedTuple):
    threshold: Array  # `[decisions, lanes]`
    cost: Array  # with its error bound added
    error_bound: Array  # a bound on the cost's error
    above: Array  # `[rows, hypothesis, lanes]`
    below: Array


class Window(NamedTuple):
    grid: TailGrid
    first: Array  # `[decisions, lanes]`
    spacing: Array
    whole: Array  # counts are whole numbers, so thresholds lie half-way between two


def _stencil(grid: TailGrid, entries: Array, cell: Array) -> Array:
    """Those around `[..., decisions, lanes]` cells, as `[..., rows, hypothesis, stencil, lanes]`."""
    rows, _, length, lanes = entries.shape
    start = jnp.arange(2 * rows).reshape(rows, 2, 1, 1) * length + jnp.arange(grid.stencil)[:, None]
    flat = (start + cell.astype(int)[..., None, None, :]) * lanes + jnp.arange(lanes)
    return entries.ravel().at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _cost(grid: TailGrid, error_weights: ErrorWeights, stencil: Array, fraction: Array) -> Array:
    falling, rising = error_weights.costs(*tails_at(grid, stencil, fraction[..., None, None, :]))
    return (falling + rising)[..., 0, :]


def _slope(grid: TailGrid, error_weights: ErrorWeights, stencil: Array, fraction: Array) -> Array:
    return jax.jvp(partial(_cost, grid, error_weights, stencil), (fraction,), (jnp.ones_like(fraction),))[1]


def _phases(window: Window, error_weights: ErrorWeights, noisy: bool) -> Array:
    """Where in a cell to screen, `[phases, decisions, lanes]`.

    Narrow noise can put the best threshold a few deviations above a whole count, so look there.
    """
    even = jnp.ones_like(window.first) * jnp.arange(8 if noisy else 2)[:, None, None] / (8 if noisy else 2)
    if not noisy:
        return even
    blur = window.grid.blur[:, 0, 0]
    blur = (
        jnp.where(error_weights.weights[:, 0] != 0, blur, 1).min(0, keepdims=True)
        if error_weights.pooled
        else blur
    )
    deviations = jnp.array([0, 1.5, 2.5, 3.5, 5, 13], blur.dtype)[:, None, None]
    return jnp.where(window.whole, even, even.at[:6].min(deviations * blur))


def _screen(window: Window, error_weights: ErrorWeights, phases: Array) -> tuple[Array, Array, Array]:
    """The two lowest dips, and what the window says of the thresholds outside it.

    A dip is three positions, in cells from the window's start: `[3, 2, decisions, lanes]`. No lower threshold
    costs less than the second result, and no higher one less than the third.
    """
    grid, cells = window.grid, window.grid.cells

    def blurred(entries: Array, fractions: Array) -> Array:
        """In the order of the thresholds, `[rows, hypothesis, cells · fractions, lanes]`."""
        weights = fusion_barrier(jnp.moveaxis(blur_weights(grid, fractions[:, :, None, None]), 0, 3))

        def add(entry: Array, total: Array) -> Array:
            shifted = lax.dynamic_slice_in_dim(entries, entry, cells, 2)[:, :, :, None]
            return total + shifted * lax.dynamic_slice_in_dim(weights, entry, 1, 2)

        nothing = jnp.zeros((*entries.shape[:2], cells, *weights.shape[3:]), entries.dtype)
        return lax.fori_loop(0, grid.stencil, add, nothing, unroll=13).reshape(
            *entries.shape[:2], -1, entries.shape[-1]
        )

    falling, rising = error_weights.costs(
        *both_tails(grid, jnp.clip(fusion_barrier(blurred(grid.tail, phases)), 0, 1))
    )
    error_bound = error_weights.error_bound(fusion_barrier(blurred(grid.error, phases)))
    cost, surely_falling, surely_rising = fusion_barrier(
        (falling + rising + error_bound, falling - error_bound, rising - error_bound)
    )
    walled = jnp.pad(cost, ((0, 0), (1, 1), (0, 0)), constant_values=jnp.inf)
    dips = fusion_barrier(jnp.where((cost <= walled[:, :-2]) & (cost < walled[:, 2:]), cost, jnp.inf))
    bottom, lowest = first_least(dips)
    rivals = (jnp.arange(cost.shape[1])[:, None] != lowest[:, None]) & (dips < 2 * bottom[:, None])
    second = first_least(fusion_barrier(jnp.where(rivals, dips, jnp.inf)))[1]
    around = (
        jnp.stack([lowest, jnp.where(second == 0, lowest, second)]) + jnp.arange(-1, 2)[:, None, None, None]
    )
    # Where error bound alone outweighs the cost at an end, nothing beyond it could be told from the best.
    left, right = (
        jnp.maximum(-least(-surely_falling), error_bound[:, 0]),
        jnp.maximum(-least(-surely_rising), error_bound[:, -1]),
    )
    phase = jnp.take_along_axis(phases, (around % len(phases)).reshape(6, *lowest.shape), 0)
    return around // len(phases) + phase.reshape(around.shape), left, right


class _Descent(NamedTuple):
    low: Array
    fraction: Array
    high: Array
    last_move: Array
    number: Array  # of steps so far
    is_root: Array  # of the slope


def _polish(cost: Callable[[Array], Array], bracket: Array, wanted: Array) -> tuple[Array, Array]:
    """The bottom of each dip, by Newton's method in a bracket; and False where that is a step's edge."""
    enough = epsilon(bracket) ** 0.65

    def with_slope(fraction: Array) -> tuple[Array, Array]:
        return jax.jvp(cost, (fraction,), (jnp.ones_like(fraction),))

    def step(state: _Descent) -> _Descent:
        low, fraction, high, _, number, _ = state
        (value, slope), (_, curvature) = jax.jvp(with_slope, (fraction,), (jnp.ones_like(fraction),))
        low, high = jnp.where(slope < 0, fraction, low), jnp.where(slope > 0, fraction, high)
        newton = fraction - slope / curvature
        # Up the side of narrow noise Newton's steps creep, so in time every other one is a bisection.
        usable = (curvature > 0) & (newton >= low) & (newton <= high) & ((number < 6) | (number % 2 == 0))
        moved = jnp.where(usable, newton, (low + high) / 2)
        level = ~(jnp.abs(slope) * (high - low) > 64 * epsilon(value) * value) & ~usable
        moved = jnp.where(level, fraction, moved)
        is_root = jnp.abs(slope) < enough**0.5 * curvature
        return _Descent(low, moved, high, jnp.abs(moved - fraction), number + 1, is_root)

    low, start, high = bracket
    first = _Descent(
        low, start, high, jnp.ones_like(start) * wanted, jnp.zeros_like(start), jnp.zeros_like(wanted)
    )
    last = masked_while(step, lambda state: state.last_move > enough, first, _MOST_STEPS)
    return last.fraction, last.is_root


def best_in(
    window: Window, error_weights: ErrorWeights, noisy: bool, active: Array
) -> tuple[Choice, Array, Array]:
    """The best choice here, and the least that any lower, and any higher, threshold can cost."""
    frozen, held = (
        lax.stop_gradient(window),
        error_weights._replace(weights=lax.stop_gradient(error_weights.weights)),
    )
    grid, whole, spacing = frozen.grid, window.whole, frozen.spacing
    dips, left, right = _screen(frozen, held, _phases(frozen, held, noisy))
    cells = jnp.floor(dips[1])
    stencils, errors = _stencil(grid, grid.tail, cells), _stencil(grid, grid.error, cells)
    # At the window's end the cost may still be falling, which is the next window's concern.
    inside = (dips[0] >= 0) & (dips[2] < grid.cells)
    smooth = active & inside & ~(whole & (spacing == 1))
    bottom, is_root = _polish(partial(_cost, grid, held, stencils), dips - cells, smooth)

    # A noiseless hypothesis has steps, at which the screened threshold can beat the polished one.
    half = (jnp.floor(bottom * spacing - 0.5) + 0.5) / spacing
    finalists = jnp.where(whole, jnp.stack([half, half + 1 / spacing]), jnp.stack([bottom, dips[1] - cells]))
    weights = blur_weights(grid, finalists[..., None, None, :])
    smaller, error = ((entries * weights).sum(-2, keepdims=True) for entries in (stencils, errors))
    error_bounds = held.error_bound(error)[..., 0, :]
    costs = sum(held.costs(*both_tails(grid, jnp.clip(smaller, 0, 1))), start=error_bounds[..., None, :])[
        ..., 0, :
    ]
    polished_first = 1 + jnp.arange(2)[:, None, None, None] * epsilon(costs) ** 0.7
    winner = jnp.argmin((costs * polished_first).reshape(4, *whole.shape), 0)
    cell, fraction, cost, error_bound, moves = (
        jnp.take_along_axis(jnp.broadcast_to(x, costs.shape).reshape(4, *whole.shape), winner[None], 0)[0]
        for x in (cells, finalists, costs, error_bounds, is_root)
    )

    stencil, moves = _stencil(grid, window.grid.tail, cell), moves & ~whole & (winner < 2) & (cost > 0)
    if noisy:
        found = fraction
        fraction = implicit_root(
            lambda f: jnp.where(moves, divide(_slope(window.grid, error_weights, stencil, f), cost), 0),
            lambda: found,
            found,
        )
    threshold = window.first + (cell + fraction) * spacing
    above, below, _ = clean_tails_at(
        window.grid, stencil, _stencil(grid, grid.error, cell), fraction[:, None, None]
    )
    return (
        Choice(jnp.where(whole, jnp.floor(threshold) + 0.5, threshold), cost, error_bound, above, below),
        left,
        right,
    )
