"""What is compiled: a task on tiles of rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..link.link import to_batch
from ..model.core.parameters import Setting
from ..model.core.status import STATUS
from ..model.signal.impulse_response import Arrivals
from ..numerics.loops import take_points
from ..scheduling import scheduled
from ..scheduling.padded import padded
from ..scheduling.padding import Padding
from ..study.task import Prepared, Task
from .shapes import Shape
from .sharing import Shared

Arrays = TypeVar("Arrays")
Tiles = TypeVar("Tiles")
Results = dict[str, Array]
Extras = tuple[Padding[Array], Array | None]  # each row's padding, and the task's own data for it


def over_tiles(
    function: Callable[[Tiles, Arrivals | None], Results], tiled: Tiles, shared: Shared | None, used: Array
) -> Results:
    """`function` on the first `used` tiles only, so that a short chunk is quick without a new kernel."""
    tiles = len(jax.tree.leaves(tiled)[0])

    def tile(number: Array | int, arrays: Arrays) -> Arrays:
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), arrays)

    def arrivals(number: Array | int) -> Arrivals | None:
        return None if shared is None else take_points(shared.table, tile(number, jnp.asarray(shared.places)))

    if tiles == 1:
        return jax.tree.map(lambda x: x[None], function(tile(0, tiled), arrivals(0)))
    function = jax.jit(function)  # traced once for both uses

    def run_of_tiles(state: tuple[Array, Results]) -> tuple[Array, Results]:
        first, results = state
        stop, common = used if shared is None else shared.run_ends[first], arrivals(first)

        def step(number: Array, results: Results) -> Results:
            put = partial(lax.dynamic_update_index_in_dim, index=number, axis=0)
            return jax.tree.map(put, results, function(tile(number, tiled), common))

        return stop, lax.fori_loop(first, stop, step, results)

    shapes = jax.eval_shape(lambda: function(tile(0, tiled), arrivals(0)))
    start = jnp.zeros_like(used), jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), shapes)
    return lax.while_loop(lambda state: state[0] < used, run_of_tiles, start)[1]


def results_of(
    task: Task,
    shape: Shape,
    results: tuple[str, ...],
    lanes: int,
    fields: Mapping[str, Setting],
    extras: Extras,
    arrivals: Arrivals | None,
    rows: int,
) -> Results:
    """These results of a task, on one tile. What only other results need is never computed."""
    (padding, row_data), link = extras, to_batch(shape.structure, fields, (rows,))
    link = padded(scheduled(link, shape.attempt, lanes), padding, shape.detectors)
    found = task.compute(link, Prepared(arrivals, row_data))
    status = {STATUS: found[STATUS].astype("int8")} if task.counts_molecules else {}
    return {name: found[name] for name in results} | status


def task_kernel(
    task: Task,
    shape: Shape,
    results: tuple[str, ...],
    lanes: int,
    varying: dict[str, Array],
    constant: dict[str, Setting],
    extras: Extras,
    shared: Shared | None,
    used: Array,
) -> dict[str, Array]:
    """On `[tiles, tile]` rows."""

    def one_tile(inputs: tuple[dict[str, Array], Extras], arrivals: Arrivals | None) -> dict[str, Array]:
        fields, rows = constant | inputs[0], len(jax.tree.leaves(inputs)[0])
        return results_of(task, shape, results, lanes, fields, inputs[1], arrivals, rows)

    return over_tiles(one_tile, (varying, extras), shared, used)
