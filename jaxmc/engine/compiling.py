"""Running a kernel. It is compiled once however many threads ask, and kept for later processes."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from threading import Event, Lock
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from ..machine import processor, versions
from . import cache

# Threads already keep every core busy, so XLA splitting a loop among them as well only adds waiting. Nor
# do the reductions that it hands to a library gain from that at these sizes.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_LOOKUP = Lock()
# Set once this process has handed XLA a kernel. Until then, other work in Python only delays that.
HANDED_OVER = Event()
_BUILDING: list[object] = []


def is_compiling() -> bool:
    return bool(_BUILDING)


class Kernel(NamedTuple):
    function: Callable[..., Any]
    static: tuple[Any, ...]  # its first arguments
    version: str  # of any user's channel among them
    users_code: bool  # whether they hold a function of the user's, which their names do not describe
    note: str = ""  # under which a dry run can find out that it is cached


@lru_cache(maxsize=256)
def _slot(*key: object) -> tuple[Lock, list[Compiled]]:
    return Lock(), []


def _surroundings(device: jax.Device) -> list[object]:
    """All else that compiled code depends on."""
    packages = [versions(), jax.__version__, sys.version]
    hardware = [device.platform, device.device_kind, device.id, device.client.platform_version, processor()]
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items() if "cache" not in name)
    return [*packages, *hardware, settings, os.environ.get("XLA_FLAGS"), jnp.result_type(float).name]


def _lowered(kernel: Kernel, device: jax.Device, arguments: tuple[Any, ...]) -> Lowered:
    here = jax.sharding.make_single_device_sharding(device)
    return jax.jit(partial(kernel.function, *kernel.static), in_shardings=here, out_shardings=here).lower(
        *arguments
    )


def _compiled(lowered: Lowered, device: jax.Device) -> Compiled:
    HANDED_OVER.set()
    try:
        return lowered.compile(_CPU_OPTIONS if device.platform == "cpu" else None)
    except jax.errors.JaxRuntimeError as error:
        if "No such compile option" not in str(error):  # they are tuning, and XLA may drop them
            raise
        return lowered.compile()


def _traced_program(lowered: Lowered) -> str | None:
    """Its text, and the arrays that it closes over, which JAX may leave out of the text. None if unknown."""
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    text = lowered.as_text()
    if constants is None or "callback" in text:
        return None
    try:
        return text + "".join(hashlib.sha256(np.asarray(x).tobytes()).hexdigest() for x in constants)
    except TypeError:  # a random key
        return None


def _built(kernel: Kernel, device: jax.Device, arguments: tuple[Any, ...], signature: object) -> Compiled:
    # Only the traced program says all that a user's function does.
    lowered = _lowered(kernel, device, arguments) if kernel.users_code else None
    program = repr((kernel.function.__name__, kernel.static)) if lowered is None else _traced_program(lowered)
    source = cache.source_digest()
    if source is None or program is None:
        return _compiled(lowered or _lowered(kernel, device, arguments), device)
    described = repr([source, program, kernel.version, signature, _surroundings(device)])
    key = hashlib.sha256(described.encode()).hexdigest()
    if entry := cache.read(key):
        HANDED_OVER.set()
        with suppress(Exception):  # whatever is wrong with it, compiling replaces it
            code, inputs, outputs = pickle.loads(entry)
            return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    compiled = _compiled(lowered or _lowered(kernel, device, arguments), device)
    # What comes out of JAX's own cache serialises without its machine code, and fails only when it is run.
    if not jax.config.values["jax_compilation_cache_dir"]:
        with suppress(Exception):  # not every backend can serialise
            cache.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
            cache.add_note(kernel.note, key)
    return compiled


def call(kernel: Kernel, device: jax.Device, *arguments: Any) -> Any:
    """On a device, from and to NumPy. The caller sets the precision."""
    leaves, tree = jax.tree.flatten(arguments)
    signature = (tree, *((x.shape, x.dtype) for x in leaves))
    with _LOOKUP:
        lock, compiled = _slot(kernel._replace(note=""), device, jnp.result_type(float), signature)
    with lock:
        if not compiled:
            _BUILDING.append(kernel)
            try:
                compiled.append(_built(kernel, device, arguments, signature))
            finally:
                _BUILDING.pop()
    return jax.tree.map(np.asarray, compiled[0](*arguments))
