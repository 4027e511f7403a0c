"""A costly function, worked out once for all the points of a batch that have the same arguments."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .derivatives import through_forward_mode
from .joining import on_a_cpu
from .loops import blank_like
from .widening import in_float64

Results = TypeVar("Results")
_ON_AN_ACCELERATOR = 64  # points at once


def _for_distinct_points(ways: Sequence[Callable[..., Any]], *arrays: Array) -> Any:
    points, at_once = len(arrays[0]), 1 if on_a_cpu() else _ON_AN_ACCELERATOR
    if points <= at_once:
        return ways[0](*arrays)
    table, numbers = jnp.stack(arrays), jnp.arange(points)

    @jax.jit  # traced once for both uses
    def of(chosen: Array) -> Any:
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), ways[0](*table[:, chosen]))

    def step(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        filled, places, found = state
        chosen = jnp.argmin(places)[None] if at_once == 1 else jnp.argsort(places)[:at_once]
        is_equal = (table[:, chosen, None] == table[:, None]).all(0) | (chosen[:, None] == numbers)
        places = jnp.where((places < 0) & is_equal.any(0), filled + is_equal.argmax(0), places)
        found = jax.tree.map(
            lambda old, new: lax.dynamic_update_slice_in_dim(old, new, filled, 0), found, of(chosen)
        )
        return filled + at_once, places, found

    room = points + -points % at_once
    blank = jax.tree.map(
        lambda x: jnp.zeros_like(x, shape=(room, *x.shape[1:])), blank_like(of, numbers[:at_once])
    )
    start = jnp.zeros((), int), jnp.full(points, -1, int), blank
    _, places, found = lax.while_loop(lambda state: (state[1] < 0).any(), step, start)
    return jax.tree.map(lambda x: jnp.moveaxis(x.at[places].get(mode="promise_in_bounds"), 0, -1), found)


def once_for_equal_points(function: Callable[..., Results], *arrays: Array) -> Results:
    """`function` of numbers, in float64, at each of `[points]`. They are the last axis of its results.

    It may have open loops, and still be differentiated in any mode.
    """

    def of_points(*some: Array) -> Results:
        if len(some[0]) == 1:
            return jax.tree.map(lambda x: x[..., None], function(*(x[0] for x in some)))
        return jax.vmap(function, out_axes=-1)(*some)

    return through_forward_mode([lambda *some: in_float64(of_points, *some)], _for_distinct_points)(*arrays)
