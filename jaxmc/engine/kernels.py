"""Compiled kernels: one for each distinct shape of work, compiled once however many threads ask."""

import hashlib
import re
from collections.abc import Callable
from functools import lru_cache, partial
from importlib import import_module
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..model.channels.user import channel as channels
from ..model.arrivals import Arrivals, arrival_sums
from ..model.channels import physics
from ..model.link import Link, flattened, unchecked
from ..numerics.loops import take_points
from ..study.task import Task
from ..study.usage import Structure

# Threads already keep every core busy, so XLA splitting a loop among them as well only adds waiting.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_LOOKUP = Lock()


def _over_tiles(function: Callable[[Any], Any], tiled: Any, used: Array) -> Any:
    """`function` on the first `used` tiles only, so that a short chunk is quick without a new kernel."""
    tiles = len(jax.tree.leaves(tiled)[0])
    first = jax.tree.map(lambda x: x[0], tiled)
    if tiles == 1:
        return jax.tree.map(lambda x: x[None], function(first))
    function = jax.jit(function)  # traced once for both uses

    def step(number: Array, results: Any) -> Any:
        new = function(jax.tree.map(lambda x: x[number], tiled))
        return jax.tree.map(lambda every, one: every.at[number].set(one), results, new)

    blank = jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), jax.eval_shape(function, first))
    return lax.fori_loop(0, used, step, blank)


def _link(structure: Structure, fields: dict[str, Any], tile: int) -> Link:
    defaults = {name: p.default for name, p in channels.parameters_with([structure.channel]).items()}
    return flattened(unchecked(defaults | structure._asdict() | fields), (tile,))


def task_kernel(
    task: Task,
    structure: Structure,
    varying: dict[str, Array],
    constant: dict[str, Any],
    extra: Any,
    table: Arrivals | None,
    used: Array,
) -> dict[str, Array]:
    """A task on `[tiles, tile]` rows. With a `table` of arrival sums, `extra` is each row's place in it."""
    compute = import_module(f"..tasks.{task.name}", __package__).compute

    def one_tile(inputs: tuple[dict[str, Array], Any]) -> dict[str, Array]:
        fields, extra = inputs
        if table is not None:
            extra = take_points(table, extra)
        return compute(_link(structure, constant | fields, len(jax.tree.leaves(inputs)[0])), task, extra)

    return _over_tiles(one_tile, (varying, extra), used)


def arrivals_kernel(structure: Structure, fields: dict[str, Array]) -> Arrivals:
    return arrival_sums(_link(structure, fields, len(fields["slot_duration"])))


@lru_cache(maxsize=256)
def _slot(*key: Any) -> tuple[Lock, list[Any]]:
    return Lock(), []


def call(
    kernel: Callable[..., Any], static: tuple[Any, ...], version: str, device: Any, *arguments: Any
) -> Any:
    """`kernel(*static, *arguments)` on a device, from and to NumPy. The caller sets the precision."""
    leaves, tree = jax.tree.flatten(arguments)
    with _LOOKUP:
        lock, compiled = _slot(
            kernel,
            static,
            version,
            device,
            jnp.result_type(float),
            tree,
            *((x.shape, x.dtype) for x in leaves),
        )
    with lock:
        if not compiled:
            here = jax.device_put(np.float32(0), device).sharding
            lowered = jax.jit(partial(kernel, *static), in_shardings=here, out_shardings=here).lower(
                *arguments
            )
            try:
                compiled.append(lowered.compile(_CPU_OPTIONS if device.platform == "cpu" else None))
            except jax.errors.JaxRuntimeError as error:
                if "No such compile option" not in str(error):  # they are tuning, and XLA may drop them
                    raise
                compiled.append(lowered.compile())
    return jax.tree.map(np.asarray, compiled[0](*arguments))


def channel_version(channel: str | channels.Channel) -> str:
    """A digest of what a user's channel computes, including any values that its function closes over."""
    if isinstance(channel, str):
        return ""
    one = jax.ShapeDtypeStruct((), np.float64)
    with jax.enable_x64(True):
        program = jax.make_jaxpr(lambda t, inputs: physics(channel).density(t, **inputs))(
            one, dict.fromkeys(channels.inputs(channel), one)
        )
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+| at \S+:\d+", "", str(program)).encode())
    for constant in program.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()
