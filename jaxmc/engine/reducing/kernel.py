"""What is compiled: a task on outer rows times inner ones, down to a summary for each outer row."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.core.parameters import Setting
from ...model.core.status import STATUS, needs_another_solver
from ...model.signal.impulse_response import Arrivals
from ...numerics.loops import blank_like, fusion_barrier, take_points, with_part
from ...scheduling.padding import Padding
from ...study.reduction import MEETS_LIMITS, SCORE
from ...study.task import Task
from ..compiling import OnDevice
from ..kernels import Results, over_tiles, results_of
from ..resolved import is_resolved
from ..shapes import Shape
from .layout import Nesting
from .summaries import FEASIBLE, RESOLVED, ROW, STATISTICS

LEFT = "#left"  # for each row, why it is in no summary: 0, or one of these two
FAILED, TRY_AGAIN = 1, 2


class Points(NamedTuple):
    """Those of an inner axis that a chunk meets, in the order that it meets them."""

    columns: dict[str, Any]
    size: Any
    stride: Any  # rows for each
    skipped: Any  # rows of the first that lie before the chunk

    def places(self, rows: Any) -> Any:
        """Of the chunk's inner rows with these numbers."""
        unsigned = [
            x.astype("uint32") for x in (rows + self.skipped, self.stride, self.size)
        ]  # and so quicker
        return (unsigned[0] // unsigned[1] % unsigned[2]).astype("int32")


class Channels(NamedTuple):
    """A row's arrivals are at `entries[its outer row's offset + Σ weight · its place on an inner axis]`."""

    table: Arrivals
    entries: Any
    weights: dict[int, Any]  # by the axis's number, for those that the arrivals depend on


def _summary(found: Results, numbers: Array, counts: Array, picks_a_row: bool) -> Results:
    """Of the rows that `counts`, in `[outer, inner]` results."""
    is_feasible = counts & found[MEETS_LIMITS]
    summary = {RESOLVED: counts.sum(1, dtype="int32"), FEASIBLE: is_feasible.sum(1, dtype="int32")}
    results = {name: x for name, x in found.items() if name not in (STATUS, MEETS_LIMITS)}
    if picks_a_row:
        scores = jnp.where(is_feasible, found[SCORE], -jnp.inf)
        is_best = is_feasible & (scores == scores.max(1, keepdims=True))
        best = jnp.where(is_best, jnp.arange(len(numbers), dtype="int32"), len(numbers) - 1).min(1)
        chosen = {name: jnp.take_along_axis(x, best[:, None], 1)[:, 0] for name, x in results.items()}
        return summary | chosen | {ROW: numbers[best]}
    return summary | {
        name + end: getattr(jnp, how).reduce(jnp.where(counts, results[name], nothing), 1)
        for name in results.keys() - {SCORE}
        for end, (how, nothing) in STATISTICS.items()
    }


def _merged(old: Results, new: Results, names: tuple[str, ...]) -> Results:
    """The old rows come first, so they win a tie."""
    counts = {name: old[name] + new[name] for name in (RESOLVED, FEASIBLE)}
    if SCORE in old:
        is_better = (new[FEASIBLE] > 0) & ((old[FEASIBLE] == 0) | (new[SCORE] > old[SCORE]))
        return {name: jnp.where(is_better, new[name], old[name]) for name in old} | counts
    return counts | {
        name + end: getattr(jnp, how)(old[name + end], new[name + end])
        for name in set(names) - {SCORE, MEETS_LIMITS}
        for end, (how, _) in STATISTICS.items()
    }


def reducing_kernel(
    task: Task,
    shape: Shape,
    results: tuple[str, ...],
    nesting: Nesting,
    picks_a_row: bool,
    outer: tuple[dict[str, Array], Padding[Array], Array],
    constant: dict[str, Setting],
    inner: list[Points],
    channels: Channels | None,
    used: Array,
    inner_rows: Array,
) -> dict[str, Array | OnDevice]:
    """`outer` is `[tiles, tile]` parameters, their padding, and their offsets among the `channels`."""
    tile = nesting.outer.tile, nesting.inner

    def spread(values: Array) -> Array:
        return jnp.broadcast_to(values, tile).ravel()

    def of_outer(arrays: Any) -> Any:
        return jax.tree.map(lambda x: spread(x[:, None]), arrays)

    def one_outer_tile(inputs: tuple[dict[str, Array], Padding[Array], Array], _: object) -> Results:
        fields, padding, offsets = of_outer(inputs)

        def arrivals_at(places: list[Array]) -> Arrivals | None:
            if channels is None:
                return None
            entry = offsets + sum(spread(weight * places[axis]) for axis, weight in channels.weights.items())
            return take_points(channels.table, fusion_barrier(channels.entries[entry]))

        @jax.jit  # traced once for both uses
        def one_tile(step: Array, common: Arrivals | None) -> tuple[Results, Array]:
            numbers = step * nesting.inner + jnp.arange(nesting.inner, dtype="int32")
            places = fusion_barrier([axis.places(numbers) for axis in inner])
            own = {n: x[at] for axis, at in zip(inner, places, strict=True) for n, x in axis.columns.items()}
            every = {**constant, **fields, **fusion_barrier(jax.tree.map(spread, own))}
            given = every, (padding, None), common or arrivals_at(places), len(offsets)
            found = results_of(task, shape, results, nesting.outer.lanes, *given)
            meets_limits = found.pop(MEETS_LIMITS)
            found = jax.tree.map(
                lambda x: x.reshape(tile), fusion_barrier(found) | {MEETS_LIMITS: meets_limits}
            )
            is_sound = reduce(jnp.logical_and, (is_resolved(*item) for item in found.items()))
            why = jnp.where(needs_another_solver(found[STATUS]), TRY_AGAIN, FAILED)
            is_there = numbers < inner_rows
            left = jnp.where(is_there & ~is_sound, why, 0).astype("int8")
            return _summary(found, numbers, is_there & is_sound, picks_a_row), left

        common = arrivals_at([]) if channels and not channels.weights else None

        def step(number: Array, state: tuple[Results, Array]) -> tuple[Results, Array]:
            new, left = one_tile(number, common)
            summary = jax.tree.map(partial(jnp.where, number == 0), new, _merged(state[0], new, results))
            return summary, with_part(state[1], left, (number, 0, 0))

        first, steps = jnp.zeros((), "int32"), -(-inner_rows // nesting.inner)
        start = blank_like(one_tile, first, common)[0], jnp.zeros((nesting.steps, *tile), "int8")
        summary, left = lax.fori_loop(first, steps, step, start)
        return summary | {LEFT: left}

    found = over_tiles(one_outer_tile, outer, None, used)
    return {**found, LEFT: OnDevice(found[LEFT])}
