"""Running a kernel. It is compiled once however many threads ask, and kept for later processes."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache, partial
from threading import BoundedSemaphore, Event, Lock
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from ..errors import InputError
from ..identity import traced_for, without_places
from ..machine import is_short_of_mappings, processor, versions
from ..numerics.joining import on_a_cpu
from ..xla import options_in_force, unless_flagged
from . import cache

# Threads already keep every core busy, so XLA splitting a loop among them as well only adds waiting. Nor
# do the reductions that it hands to a library gain from that at these sizes.
_CPU_OPTIONS: dict[str, str | bool] = {
    "xla_cpu_prefer_vector_width": "512",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Atomic additions of floats come in any order, and a resumed run must give the very same rows.
_GPU_OPTIONS: dict[str, str | bool] = {"xla_gpu_exclude_nondeterministic_ops": True}
OPTIONS = {"cpu": _CPU_OPTIONS, "gpu": _GPU_OPTIONS}
CALLS_AT_ONCE = 2  # on an accelerator, so that one's rows travel while the other computes
Results = TypeVar("Results")
_LOOKUP = Lock()
# Set once this process has handed XLA a kernel. Until then, other work in Python only delays that.
HANDED_OVER = Event()
_BUILDING: list[object] = []


def is_compiling() -> bool:
    return bool(_BUILDING)


class Kernel(NamedTuple, Generic[Results]):
    function: Callable[..., Results]
    static: tuple[Hashable, ...]  # its first arguments
    users_code: tuple[str, ...] = ()  # the `Identity.key` of each function of the user's among them
    opaque: bool = False  # so it must not be kept for later
    note: str = ""  # under which a dry run can find out that it is cached


class OnDevice(NamedTuple):
    """A result that is seldom read, and so is not fetched."""

    array: jax.Array


@lru_cache
def _turns(device: jax.Device, is_a_cpu: bool) -> AbstractContextManager[object]:
    """Each call on an accelerator is sized for a share of its memory."""
    return nullcontext() if is_a_cpu else BoundedSemaphore(CALLS_AT_ONCE)


def _fetched(results: Results) -> Results:
    def stays(part: object) -> bool:
        return isinstance(part, OnDevice)

    for array in jax.tree.leaves(results, stays):
        if not stays(array):
            array.copy_to_host_async()
    return jax.tree.map(lambda x: x if stays(x) else np.asarray(x), results, is_leaf=stays)


@lru_cache(maxsize=256)
def _slot(*key: object) -> tuple[Lock, list[Compiled]]:
    return Lock(), []


def _surroundings(device: jax.Device) -> list[object]:
    """All else that compiled code depends on."""
    packages = [versions(), jax.__version__, sys.version]
    hardware = [device.platform, device.device_kind, device.id, device.client.platform_version, processor()]
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items() if "cache" not in name)
    flags = os.environ.get("XLA_FLAGS"), options_in_force()
    return [*packages, *hardware, settings, flags, jnp.result_type(float).name]


def _lowered(kernel: Kernel, device: jax.Device, arguments: tuple[object, ...]) -> Lowered:
    here = jax.sharding.make_single_device_sharding(device)
    function = jax.jit(partial(kernel.function, *kernel.static), in_shardings=here, out_shardings=here)
    try:
        with traced_for(kernel.users_code):
            return function.lower(*arguments)
    except TypeError as error:
        if not kernel.users_code or "custom_vjp" not in str(error):
            raise
        raise InputError(
            "this task differentiates your function in forward mode, which a custom_vjp or custom_gradient "
            "rule does not allow; use jax.custom_jvp"
        ) from error


def _compiled(lowered: Lowered, device: jax.Device) -> Compiled:
    HANDED_OVER.set()
    try:
        return lowered.compile(unless_flagged(OPTIONS.get(device.platform, {})))
    except jax.errors.JaxRuntimeError as error:
        if "No such compile option" not in str(error):  # they are tuning, and XLA may drop them
            raise
        return lowered.compile()


def _built(kernel: Kernel, device: jax.Device, arguments: tuple[object, ...], signature: object) -> Compiled:
    source = cache.source_digest()
    if source is None or kernel.opaque:
        return _compiled(_lowered(kernel, device, arguments), device)
    program = kernel.function.__name__, without_places(repr(kernel.static)), kernel.users_code
    key = hashlib.sha256(repr([source, program, signature, _surroundings(device)]).encode()).hexdigest()
    if entry := cache.read(key):
        HANDED_OVER.set()
        with suppress(Exception):  # whatever is wrong with it, compiling replaces it
            code, inputs, outputs = pickle.loads(entry)
            return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    compiled = _compiled(_lowered(kernel, device, arguments), device)
    # What comes out of JAX's own cache serialises without its machine code, and fails only when it is run.
    if not jax.config.values["jax_compilation_cache_dir"] and cache.source_digest() == source:
        with suppress(Exception):  # not every backend can serialise
            cache.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
            cache.add_note(kernel.note, key)
    return compiled


def call(kernel: Kernel[Results], device: jax.Device, *arguments: object) -> Results:
    """On a device, from and to NumPy. The caller sets the precision."""
    leaves, tree = jax.tree.flatten(arguments)
    signature = (tree, *((x.shape, x.dtype) for x in leaves))
    with _LOOKUP:
        lock, compiled = _slot(kernel._replace(note=""), device, jnp.result_type(float), signature)
        turn = _turns(device, on_a_cpu())
    with lock:
        if not compiled:
            if is_short_of_mappings():  # the others are still on disk
                _slot.cache_clear()
            _BUILDING.append(kernel)
            try:
                with jax.disable_jit(False):  # a study is compiled whatever JAX_DISABLE_JIT says
                    compiled.append(_built(kernel, device, arguments, signature))
            finally:
                _BUILDING.pop()
    with turn, jax.disable_jit(False):
        return _fetched(compiled[0](*arguments))


def is_out_of_memory(error: Exception) -> bool:
    """A kernel that has run raises a `ValueError`."""
    said = str(error)
    is_xlas = isinstance(error, jax.errors.JaxRuntimeError | ValueError) and not isinstance(error, InputError)
    return is_xlas and ("RESOURCE_EXHAUSTED" in said or "out of memory" in said.lower())
