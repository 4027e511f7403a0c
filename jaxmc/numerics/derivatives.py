"""Derivatives and batches of loops whose length depends on the data.

JAX cannot transpose such a loop, and under `vmap` it would copy the loop's whole state at every step.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

Results = TypeVar("Results")


def slopes_in_turn(function: Callable[[Array], Results], inputs: int, like: Array) -> tuple[Results, Results]:
    """The results at a vector of zeros, and their slopes along each input on a new first axis."""

    def one_input(number: Array) -> tuple[Results, Results]:
        direction = (jnp.arange(inputs) == number).astype(like.dtype)
        values, slopes = jax.jvp(function, (jnp.zeros_like(direction),), (direction,))
        return values, jax.tree.map(
            lambda x, dx: jnp.zeros_like(x) if dx.dtype == jax.dtypes.float0 else dx, values, slopes
        )

    values, slopes = lax.map(one_input, jnp.arange(inputs))
    return jax.tree.map(lambda x: x[0], values), slopes


def _with_more_points_under_vmap(function: Callable[..., Results]) -> Callable[..., Results]:
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, mapped: list[bool], *arrays: Array) -> tuple[Results, Results]:
        whole = (
            x if is_mapped else jnp.broadcast_to(x, (size, *x.shape))
            for x, is_mapped in zip(arrays, mapped, strict=True)
        )
        found = wrapped(*(x.reshape(-1, *x.shape[2:]) for x in whole))
        found = jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], size, -1), -2, 0), found)
        return found, jax.tree.map(lambda _: True, found)

    return wrapped


def traced_once(function: Callable[..., Results]) -> Callable[..., Results]:
    """For a function whose values and slopes are both asked for. Under `jit`, its slopes would trace anew."""
    programs: dict[object, tuple[ClosedJaxpr, Any]] = {}

    def run(*arrays: Array) -> Results:
        if (types := tuple((x.shape, x.dtype) for x in arrays)) not in programs:
            programs[types] = jax.make_jaxpr(function, return_shape=True)(*arrays)
        program, shapes = programs[types]
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(program)(*arrays))

    return run


def through_forward_mode(
    ways: Sequence[Callable[..., Results]], combine: Callable[..., Any]
) -> Callable[..., Results]:
    """`combine(ways, *arrays)`, differentiated by one forward pass for each input of a point.

    The `ways` compute one function. It is they that are differentiated, and never `combine`.
    Points must be independent, and lie on the first axis of every argument and the last of every result.
    """
    wrapped = jax.custom_jvp(_with_more_points_under_vmap(partial(combine, ways)))

    def rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Results, Results]:
        moving = [n for n, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        changes = jnp.concatenate([tangents[n].reshape(len(primals[n]), -1).T for n in moving])
        ends = np.cumsum([primals[n][0].size for n in moving])

        def with_slopes(function: Callable[..., Results], *given: Array) -> tuple[Results, Results]:
            def nudged(step: Array) -> Results:
                moved = list(given)
                for n, part in zip(moving, jnp.split(step, ends[:-1]), strict=True):
                    moved[n] = given[n] + part.reshape(given[n].shape[1:])
                return function(*moved)

            return slopes_in_turn(nudged, int(ends[-1]), given[moving[0]])

        def change(slopes: Array) -> Array | np.ndarray:
            if not jnp.issubdtype(slopes.dtype, jnp.inexact):
                return np.zeros(slopes.shape[1:], jax.dtypes.float0)
            return jnp.einsum("i...p,ip->...p", slopes, changes, precision="highest")

        sloped: list[Callable[..., tuple[Results, Results]]] = [partial(with_slopes, way) for way in ways]
        values, slopes = through_forward_mode(sloped, combine)(*primals)
        return values, jax.tree.map(change, slopes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


@jax.custom_jvp
def derivative_order(arrays: object) -> Array:
    """How many times over these are being differentiated, for work that only derivatives need."""
    return jnp.zeros((), int)


@derivative_order.defjvp
def _derivative_order_jvp(primals: tuple[object], _: tuple[object]) -> tuple[Array, Array]:
    return derivative_order(*primals) + 1, cast(Array, np.zeros((), jax.dtypes.float0))
