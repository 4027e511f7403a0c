"""Reverse-mode derivatives through loops whose length depends on the data, which JAX cannot transpose."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

Results = TypeVar("Results")


def through_forward_mode(function: Callable[..., Results]) -> Callable[..., Results]:
    """The same function of arrays, differentiated by one forward pass for each input of a point.

    Points must be independent, and lie on the first axis of every argument and the last of every result.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Results, Results]:
        moving = [n for n, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        changes = jnp.concatenate([tangents[n].reshape(len(primals[n]), -1).T for n in moving])
        ends = np.cumsum([primals[n][0].size for n in moving])

        def nudged(step: Array) -> Results:
            moved = list(primals)
            for n, part in zip(moving, jnp.split(step, ends[:-1]), strict=True):
                moved[n] = primals[n] + part.reshape(primals[n].shape[1:])
            return function(*moved)

        def one_input(number: Array) -> tuple[Results, Results]:
            direction = (jnp.arange(len(changes)) == number).astype(changes.dtype)
            return jax.jvp(nudged, (jnp.zeros_like(direction),), (direction,))

        def change(slopes: Array) -> Any:
            if slopes.dtype == jax.dtypes.float0:
                return np.zeros(slopes.shape[1:], slopes.dtype)
            return jnp.einsum("i...p,ip->...p", slopes, changes, precision="highest")

        values, slopes = lax.map(one_input, jnp.arange(len(changes)))
        return jax.tree.map(lambda x: x[0], values), jax.tree.map(change, slopes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
