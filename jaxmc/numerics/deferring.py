"""A branch of a program that is compiled only if it is ever taken.

XLA compiles every branch of a program before it runs any. So a rare and large one is left as a call to the
host, which compiles it on first use. It runs on a CPU client of its own: on JAX's usual one it could wait for
ever for the threads that the calling program holds.
"""

import atexit
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxlib import xla_client

Results = TypeVar("Results")
_Flat = Callable[..., list[Array]]


@cache
def _spare_device() -> jax.Device:
    client: Any = xla_client.make_cpu_client(asynchronous=False)
    return client.local_devices()[0]


@cache
def _wait_at_exit() -> None:
    """JAX waits only for programs with effects. One that calls back while Python shuts down aborts it."""
    process = os.getpid()

    @atexit.register
    def wait() -> None:
        if os.getpid() == process:  # a forked child has none of XLA's threads
            jax.jit(jnp.negative)(0).block_until_ready()  # a device runs its programs in turn


def _as_words(array: Array) -> Array:
    """A callback's thread does not share `jax.enable_x64`, and would round float64."""
    return lax.bitcast_convert_type(array, np.uint32) if array.dtype.itemsize == 8 else array


def _from_words(words: Array, like: Any) -> Array:
    return lax.bitcast_convert_type(words, like.dtype) if like.dtype.itemsize == 8 else words


def _on_the_host(function: _Flat) -> Callable[..., tuple[np.ndarray, ...]]:
    is_x64 = jnp.result_type(float) == np.float64

    @cache
    def compiled() -> Callable[..., list[Array]]:
        here = jax.sharding.make_single_device_sharding(_spare_device())
        return jax.jit(function, in_shardings=here, out_shardings=here)

    def run(*words: np.ndarray) -> tuple[np.ndarray, ...]:
        with jax.enable_x64(is_x64), jax.default_device(_spare_device()):
            return tuple(map(np.asarray, compiled()(*words)))

    def callback(*words: np.ndarray) -> tuple[np.ndarray, ...]:
        with ThreadPoolExecutor(1) as thread:  # XLA's own have too small a stack for tracing
            return thread.submit(run, *map(np.array, words)).result()

    return callback


def _lowered(context: Any, *words: Any, function: _Flat, outputs: tuple[Any, ...]) -> Any:
    # A program that is exported, or spread over devices, cannot call this process back.
    settings = getattr(context.module_context, "lowering_parameters", None)
    can_defer = hasattr(xla_client, "make_cpu_client") and not getattr(settings, "for_export", True)
    if not can_defer or jax.device_count() > 1:
        return mlir.lower_fun(function)(context, *words)
    _wait_at_exit()
    # Not `pure_callback`, which copies large arguments on the usual client, and so may wait for ever.
    shapes = context.avals_in, context.avals_out
    return mlir.emit_python_callback(
        context, _on_the_host(function), None, words, *shapes, has_side_effect=False, returns_token=False
    )[0]


_DEFERRED = Primitive("deferred")
_DEFERRED.multiple_results = True
_DEFERRED.def_impl(lambda *arrays, function, outputs: function(*arrays))
_DEFERRED.def_abstract_eval(
    lambda *_, function, outputs: [jax.core.ShapedArray(x.shape, x.dtype) for x in outputs]
)
mlir.register_lowering(_DEFERRED, _lowered)


def deferred(function: Callable[..., Results], like: Results, *arrays: Array) -> Results:
    """`function(*arrays)`, whose results are shaped `like` these. It cannot be mapped or differentiated."""
    leaves, tree = jax.tree.flatten(like)
    inputs = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays]

    def in_words(*words: Array) -> list[Array]:
        return list(map(_as_words, jax.tree.leaves(function(*map(_from_words, words, inputs)))))

    outputs = tuple(jax.eval_shape(_as_words, x) for x in leaves)
    found = _DEFERRED.bind(*map(_as_words, arrays), function=in_words, outputs=outputs)
    return jax.tree.unflatten(tree, map(_from_words, found, leaves))
