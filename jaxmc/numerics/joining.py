"""Loops that XLA compiles as one function on a CPU.

XLA's runtime calls each small step of a loop by itself, which takes longer than the step. It
joins the steps of a call that is marked. The mark is set last of all, once every transformation is done.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import ad, batching, mlir

Results = TypeVar("Results")
# XLA hands these to its runtime or to a library, which one function cannot call. Large sums go there too.
_NEED_THE_RUNTIME = ("scatter", "sort", "fft", "dot_general", "conv_", "callback", "debug")
_REDUCTIONS, _LARGEST_REDUCTION = ("reduce", "cum"), 2048
_IS_INSIDE = ContextVar("is_inside", default=False)  # a loop that is being joined


def on_a_cpu() -> bool:
    """A CPU wants steps that stay in cache, and an accelerator wants them as wide as they can be."""
    return jax.default_backend() == "cpu"


def as_one_function(loop: Callable[[], Results]) -> Results:
    """`loop()`, joined if it can be. Its derivatives are forward-mode, by `jvp` alone.

    Under `vmap` it is not joined, and every result is mapped. `jacfwd` cannot take that.
    """
    if not on_a_cpu():
        return loop()
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)()
    if traced.effects:
        found = _plain(program=traced)
    else:  # the traced values that the loop reads become its arguments
        read = list(zip(traced.jaxpr.constvars, traced.consts, strict=True))
        given, known = ({k: x for k, x in read if isinstance(x, Tracer) == side} for side in (True, False))
        inner = traced.jaxpr.replace(constvars=list(known), invars=list(given))
        found = _JOINED.bind(*given.values(), program=ClosedJaxpr(inner, list(known.values())))
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


def _can_be_joined(program: Jaxpr) -> bool:
    for step in program.eqns:
        name = step.primitive.name
        if any(word in name for word in _NEED_THE_RUNTIME):
            return False
        if name.startswith(_REDUCTIONS) and getattr(step.invars[0].aval, "size", 0) > _LARGEST_REDUCTION:
            return False
        if not all(map(_can_be_joined, jaxprs_in_params(step.params))):
            return False
    return True


def _plain(*arrays: Array, program: ClosedJaxpr) -> list[Array]:
    return jaxpr_as_fun(program)(*arrays)


def _lowered(context: Any, *arrays: Any, program: ClosedJaxpr) -> Any:
    if _IS_INSIDE.get() or not _can_be_joined(program.jaxpr):
        return mlir.lower_fun(_plain)(context, *arrays, program=program)
    outside = _IS_INSIDE.set(True)
    try:
        return mlir.lower_fun(_marked)(context, *arrays, program=program)
    finally:
        _IS_INSIDE.reset(outside)


def _marked(*arrays: Array, program: ClosedJaxpr) -> list[Array]:
    # XLA aborts if an argument of a marked call turns out to be unused. So each is a result too, and barriers
    # keep XLA from seeing that it is a constant, or that nothing reads it.
    call = jax.jit(lambda *given: lax.optimization_barrier((_plain(*given, program=program), given)))
    found = set_xla_metadata(
        call(*lax.optimization_barrier(arrays)), xla_cpu_small_call="true", inlineable="false"
    )
    return lax.optimization_barrier(found)[0]


def with_slopes(
    wrapped: Callable[..., Any], arrays: Sequence[Array], changes: Sequence[Any], program: ClosedJaxpr
) -> tuple[Any, Any]:
    """The derivative rule of a primitive that holds a program. `wrapped(function, *arguments)` makes one."""
    moving = {n: change for n, change in enumerate(changes) if not isinstance(change, ad.Zero)}
    is_real = [jnp.issubdtype(result.dtype, jnp.inexact) for result in program.out_avals]

    def both(arrays: Sequence[Array], moving: dict[int, Array]) -> tuple[list[Array], list[Array | None]]:
        def moved(new: dict[int, Array]) -> list[Array]:
            return _plain(*(new.get(n, array) for n, array in enumerate(arrays)), program=program)

        values, slopes = jax.jvp(moved, ({n: arrays[n] for n in moving},), (moving,))
        return values, [slope if real else None for slope, real in zip(slopes, is_real, strict=True)]

    values, slopes = wrapped(both, arrays, moving)
    zeros = (ad.Zero(result.to_tangent_aval()) for result in program.out_avals)
    return values, [zero if slope is None else slope for slope, zero in zip(slopes, zeros, strict=True)]


def _mapped(arrays: Sequence[Array], axes: Sequence[int | None], program: ClosedJaxpr) -> tuple[Any, Any]:
    found = jax.vmap(jaxpr_as_fun(program), tuple(axes))(*arrays)
    return found, [0] * len(found)


_JOINED = Primitive("one_function")
_JOINED.multiple_results = True
_JOINED.def_impl(_plain)
_JOINED.def_abstract_eval(lambda *_, program: program.out_avals)
ad.primitive_jvps[_JOINED] = partial(with_slopes, lambda both, *given: as_one_function(partial(both, *given)))
batching.primitive_batchers[_JOINED] = _mapped
mlir.register_lowering(_JOINED, mlir.lower_fun(_plain))
mlir.register_lowering(_JOINED, _lowered, platform="cpu")
