"""A part of a float32 program that is computed in float64.

JAX's switch for float64 holds only while a function is being traced. The part is differentiated and compiled
later, so it is a primitive that sets the switch again each time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, mlir

from .joining import with_slopes

Results = TypeVar("Results")


def _cast(arrays: Any, dtype: type) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, arrays)


def in_float64(function: Callable[..., Results], *arguments: Any) -> Results:
    """`function(*arguments)`, rounded to float32. It may be differentiated in forward mode only."""
    if jnp.result_type(float) == jnp.float64:
        return function(*arguments)
    return _widened(lambda *given: _cast(function(*_cast(given, jnp.float64)), jnp.float32), *arguments)


def _widened(function: Callable[..., Results], *arguments: Any) -> Results:
    with jax.enable_x64(True):
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    found = _WIDENED.bind(*jax.tree.leaves(arguments), program=program)
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def _plain(*arrays: Array, program: ClosedJaxpr) -> list[Array]:
    with jax.enable_x64(True):
        return jaxpr_as_fun(program)(*arrays)


def _lowered(context: Any, *arrays: Any, program: ClosedJaxpr) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(_plain)(context, *arrays, program=program)


_WIDENED = Primitive("in_float64")
_WIDENED.multiple_results = True
_WIDENED.def_impl(_plain)
_WIDENED.def_abstract_eval(lambda *_, program: program.out_avals)
ad.primitive_jvps[_WIDENED] = partial(with_slopes, _widened)
mlir.register_lowering(_WIDENED, _lowered)
