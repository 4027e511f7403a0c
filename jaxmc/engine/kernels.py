"""What is compiled: a task on tiles of rows, and the arrivals that rows may share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..link.link import to_batch
from ..model.batch import Setting
from ..model.statistics.counter import Arrivals
from ..model.structure import Structure
from ..model.topology.route import arrivals_of
from ..numerics.loops import take_points
from ..study.task import Prepared, Task
from .sharing import Shared


def _over_tiles(
    function: Callable[[Any, Arrivals | None], Any], tiled: Any, shared: Shared | None, used: Array
) -> Any:
    """`function` on the first `used` tiles only, so that a short chunk is quick without a new kernel."""
    tiles = len(jax.tree.leaves(tiled)[0])

    def tile(number: Array | int, arrays: Any) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), arrays)

    def arrivals(number: Array | int) -> Arrivals | None:
        return None if shared is None else take_points(shared.table, tile(number, shared.places))

    if tiles == 1:
        return jax.tree.map(lambda x: x[None], function(tile(0, tiled), arrivals(0)))
    function = jax.jit(function)  # traced once for both uses

    def run_of_tiles(state: tuple[Array, Any]) -> tuple[Array, Any]:
        first, results = state
        stop, common = used if shared is None else shared.run_ends[first], arrivals(first)

        def step(number: Array, results: Any) -> Any:
            put = partial(lax.dynamic_update_index_in_dim, index=number, axis=0)
            return jax.tree.map(put, results, function(tile(number, tiled), common))

        return stop, lax.fori_loop(first, stop, step, results)

    shapes = jax.eval_shape(lambda: function(tile(0, tiled), arrivals(0)))
    start = jnp.zeros_like(used), jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), shapes)
    return lax.while_loop(lambda state: state[0] < used, run_of_tiles, start)[1]


def task_kernel(
    task: Task,
    structure: Structure,
    varying: dict[str, Array],
    constant: dict[str, Setting],
    row_data: Array | None,
    shared: Shared | None,
    used: Array,
) -> dict[str, Array]:
    """A task on `[tiles, tile]` rows."""

    def one_tile(
        inputs: tuple[dict[str, Array], Array | None], arrivals: Arrivals | None
    ) -> dict[str, Array]:
        fields, row_data = inputs
        link = to_batch(structure, constant | fields, (len(jax.tree.leaves(inputs)[0]),))
        results = task.compute(link, Prepared(arrivals, row_data))
        return {name: results[name] for name in task.columns}

    return _over_tiles(one_tile, (varying, row_data), shared, used)


def arrivals_kernel(structure: Structure, fields: dict[str, Array]) -> Arrivals:
    return arrivals_of(to_batch(structure, fields, fields["slot_duration"].shape))
