"""What is compiled: a task on tiles of rows, and the arrivals that rows may share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..model.batch import Setting
from ..model.link import to_batch
from ..model.statistics.counter import Arrivals
from ..model.structure import Structure
from ..model.topology import arrivals_of
from ..numerics.loops import take_points
from ..study.task import Prepared, Task


def _over_tiles(function: Callable[[Any], Any], tiled: Any, used: Array) -> Any:
    """`function` on the first `used` tiles only, so that a short chunk is quick without a new kernel."""
    tiles = len(jax.tree.leaves(tiled)[0])
    first = jax.tree.map(lambda x: x[0], tiled)
    if tiles == 1:
        return jax.tree.map(lambda x: x[None], function(first))
    function = jax.jit(function)  # traced once for both uses

    def step(number: Array, results: Any) -> Any:
        new = function(jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), tiled))
        return jax.tree.map(
            lambda every, one: lax.dynamic_update_index_in_dim(every, one, number, 0), results, new
        )

    blank = jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), jax.eval_shape(function, first))
    return lax.fori_loop(0, used, step, blank)


def task_kernel(
    task: Task,
    structure: Structure,
    varying: dict[str, Array],
    constant: dict[str, Setting],
    row_data: Array | None,
    shared: tuple[Arrivals, Array] | None,
    used: Array,
) -> dict[str, Array]:
    """A task on `[tiles, tile]` rows. `shared` is a table of arrivals, and each row's place in it."""
    table, places = shared or (None, None)

    def one_tile(inputs: tuple[dict[str, Array], Array | None, Array | None]) -> dict[str, Array]:
        fields, row_data, places = inputs
        link = to_batch(structure, constant | fields, (len(jax.tree.leaves(inputs)[0]),))
        results = task.compute(
            link, Prepared(None if places is None else take_points(table, places), row_data)
        )
        return {name: results[name] for name in task.columns}

    return _over_tiles(one_tile, (varying, row_data, places), used)


def arrivals_kernel(structure: Structure, fields: dict[str, Array]) -> Arrivals:
    return arrivals_of(to_batch(structure, fields, fields["slot_duration"].shape))
