"""A function of the model on a batch of links, as one JAX program or as a plain call.

Exact statistics make several attempts, each on the links that the one before could not do. One program holds
two of them. A plain call compiles each only if it is needed, and keeps it on disk as a sweep does.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..devices import device_memory
from ..engine import compiling
from ..engine.retrying import retried
from ..link import checks, rules
from ..link.link import Numbers, broadcast, to_batch
from ..model.core.status import needs_another_solver
from ..model.core.streams import as_a_stream
from ..model.core.structure import Structure
from ..model.pipeline.schemes import remembers
from ..model.statistics import COUNT_MODELS
from ..numerics.derivatives import through_forward_mode, traced_once
from ..numerics.joining import on_a_cpu
from ..parameters.values import PerSlot
from ..scheduling import attempts, lanes_for, scheduled
from ..scheduling.padded import padded
from ..scheduling.padding import Padding, padding_of

Fields = dict[str, Numbers]
_AT_ONCE = 16  # points in an accelerator's second attempt
_TILES = (1, 32, 1024, 32_768)  # points in a plain call's kernel: few sizes, so that batches share them
_FRAMES = (16, 32, 64)  # slots, likewise


class Job(NamedTuple):
    """`function(batch, setting, *arrays)` gives a status and results."""

    function: Callable[..., tuple[Array, Any]]
    setting: Hashable
    structure: Structure
    counts: bool  # whether it needs a solver

    def attempts(self, is_small: bool = True) -> tuple[tuple[int, int], ...]:
        """Each with its lanes. Most of an accelerator's memory is left to the caller."""
        found = attempts(self.structure, not on_a_cpu(), is_small) if self.counts else (0,)
        return tuple(
            (x, 0 if on_a_cpu() else lanes_for(self.structure, x, device_memory() / 8)) for x in found
        )


def _in_turn(solvers: Sequence[Callable[..., Any]], *arrays: Array) -> Any:
    """As `retried`, inside a program. The first array of the results is their status."""
    found = solvers[0](*arrays)
    if len(solvers) == 1:
        return found
    (second,), wanted = solvers[1:], needs_another_solver(jax.tree.leaves(found)[0])
    size = 1 if on_a_cpu() else min(_AT_ONCE, len(wanted))
    queue = jnp.nonzero(wanted, size=len(wanted) + size, fill_value=jnp.argmax(wanted))[0]

    def some(number: Array, found: Any) -> Any:
        points = lax.dynamic_slice_in_dim(queue, number * size, size)
        # For a single link, XLA would move the work out of this loop, and do it whether it is needed or not.
        again = second(*lax.optimization_barrier((number, [x[points] for x in arrays]))[1])
        return jax.tree.map(lambda old, new: old.at[..., points].set(new), found, again)

    return lax.fori_loop(0, (wanted.sum() + size - 1) // size, some, found)


def _solved(
    job: Job,
    tries: tuple[tuple[int, int], ...],
    shape: tuple[int, ...],
    fields: Fields,
    padding: Padding[Array],
    *arrays: Array,
) -> tuple[Array, Any]:
    """The status and the results, which start with the batch's shape."""
    flat = padded(to_batch(job.structure, fields, shape), padding)
    dtype = flat.beta.dtype
    which = rules.every_rule(dtype.name) if job.counts else rules.OF_THE_CHANNEL
    in_range = partial(checks.in_range, names=fields.keys(), which=which)
    leaves, tree = jax.tree.flatten(
        (flat, [jnp.broadcast_to(x, shape).ravel().astype(dtype) for x in arrays])
    )

    def compute(attempt: int, lanes: int, *leaves: Array) -> tuple[Array, Any]:
        batch, rest = jax.tree.unflatten(tree, leaves)
        status, found = job.function(scheduled(batch, attempt, lanes), job.setting, *rest)
        return jnp.where(in_range(batch), status, 0).astype(dtype), found

    if flat.has_fixed_loops:
        results = compute(*tries[0], *leaves)
    else:
        solvers = [traced_once(partial(compute, *one)) for one in tries]
        results = through_forward_mode(solvers, _in_turn)(*leaves)
    valid = jnp.where(in_range(flat), 1, jnp.nan).astype(dtype)

    def restore(x: Array) -> Array:
        x = x if x.dtype == bool else x * valid
        return jnp.moveaxis(x, -1, 0).reshape((*shape, *x.shape[:-1]))

    return jax.tree.map(restore, results)


as_one_program = jax.jit(_solved, static_argnums=(0, 1, 2))


def _with_room(structure: Structure, fields: Fields) -> tuple[Structure, Padding[int]]:
    """A structure that like links share, so that changing `slots`, `average` or a memory compiles nothing."""
    if not structure.is_plain or remembers(structure) or structure.assumed:
        return structure, Padding()
    if structure.is_steady:
        return as_a_stream(structure, structure.reach - 1, has_no_limit=True), Padding()
    # Spare slots would interfere after a delay, and would move the quadrature between moving nodes.
    is_fixed = "receiver_delay" in fields or COUNT_MODELS[structure.statistics].follows_motion(structure)
    if is_fixed or structure.slots > _FRAMES[-1] or any(isinstance(x, PerSlot) for x in fields.values()):
        return structure, Padding()
    own, slots = padding_of(structure), next(size for size in _FRAMES if size >= structure.slots)
    return structure._replace(slots=slots, average="frame"), Padding(own.slots, last_only=own.last_only)


def _tile(points: int, attempt: int) -> int:
    """A CPU calls a smaller kernel several times, and transforms one link at a time. An accelerator pads."""
    if on_a_cpu():
        return 1 if attempt else max(size for size in _TILES if size < points or size == 1)
    return min((size for size in _TILES[1:] if size >= points), default=_TILES[-1])


def in_kernels(job: Job, shape: tuple[int, ...], fields: Fields, *arrays: Any, pads: bool) -> tuple[Any, Any]:
    """As `as_one_program`, from and to NumPy. It `pads` the frame only if no result has an axis of slots."""
    points, dtype = math.prod(shape), jnp.result_type(float)
    padding = Padding[int]()
    if pads and points <= _TILES[2]:  # in a larger batch, spare slots would cost more than compiling
        structure, padding = _with_room(job.structure, fields)
        job = job._replace(structure=structure)

    def ravelled(value: Any, dtype: Any = None) -> Any:
        return jax.tree.map(
            lambda x: np.asarray(x, dtype).reshape(points, *x.shape[len(shape) :]), broadcast(value, shape)
        )

    given = {name: ravelled(value, dtype) for name, value in fields.items()}, Padding(*map(ravelled, padding))
    given += tuple(ravelled(np.asarray(x), dtype) for x in arrays)  # type: ignore[assignment]

    first, *later = job.attempts(is_small=points <= _TILES[1])

    def run(attempt: tuple[int, int], wanted: np.ndarray) -> Any:
        tile = _tile(len(wanted), attempt[0])
        if job.structure.channel_model.geometry:  # it prepares much for each point
            tile = min(tile, _TILES[1 if on_a_cpu() else 2])
        kernel, device = compiling.Kernel(_solved, (job, (attempt,), (tile,))), jax.local_devices()[0]
        pieces = [
            compiling.call(kernel, device, *jax.tree.map(lambda x, some=some: x[some], given))
            for some in np.pad(wanted, (0, -len(wanted) % tile), "edge").reshape(-1, tile)
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(wanted)], *pieces)

    found = retried(run(first, np.arange(points)), itemgetter(0), later, run)
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), found)
