"""Rows of one structure through their kernel, in chunks sized to the device."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ..machine import cores
from ..parameters.values import Several
from ..scheduling import reads_only_arrivals
from ..study.axes import Columns
from ..study.study import Study
from ..study.task import CARRIED
from . import compiling, kernels, sharing
from .groups import Group
from .plan import SMALL_TILE, Layout, Plan
from .progress import Tick
from .shapes import Shape

# Beside the arrivals, only the throughput and the rate read what a channel depends on.
_ALWAYS_READ = ("slot_duration",)
Arrays = TypeVar("Arrays")


def tiled(column: np.ndarray, layout: Layout) -> np.ndarray:
    if len(column) < layout.chunk:
        # Padding repeats a valid row: the shape stays the same, so nothing compiles again.
        column = np.concatenate([column, np.repeat(column[-1:], layout.chunk - len(column), axis=0)])
    return column.reshape(layout.tiles, layout.tile, *column.shape[1:])


def taken(results: Arrays, rows: np.ndarray) -> Arrays:
    return jax.tree.map(lambda column: column[rows], results)


def _joined(pieces: list[Columns]) -> Columns:
    return pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


class ChunkRunner:
    def __init__(self, study: Study, plan: Plan, shape: Shape, accelerator: bool) -> None:
        structure = shape.structure
        self._accelerator, self._dtype = accelerator, np.dtype(study.precision)
        own = study.identities.values()
        kernel = partial(
            compiling.Kernel, users_code=tuple(one.key for one in own), opaque=any(one.opaque for one in own)
        )
        self.kernel = kernel
        task, later = study.task, study.task.sequel_columns()
        results = (name for name in study.computed if name not in (*task.empty_columns(structure), *later))
        static = task.for_kernel(), shape, (*results, *[CARRIED] * bool(later))
        self._task_kernel = kernel(kernels.task_kernel, static, note=plan.cache_note(shape))
        self.static = static
        # A small study with a sequel is one block, which would leave the other cores idle at first.
        self._is_one_block = bool(later) and not accelerator and study.rows.count <= SMALL_TILE
        self._layout = plan.layout(shape, accelerator)
        self._beside_the_law = plan.beside_the_law(structure)
        self.shared = plan.shared_parameters(structure)
        self._arrivals = sharing.SharedArrivals(plan, structure, study.rows.distinct(self.shared), kernel)
        # Beside the arrivals, these need not cross to the device.
        self.unread = self.shared - {*_ALWAYS_READ, *task.reads} if reads_only_arrivals(structure) else set()

    def at_precision(self, arrays: Arrays) -> Arrays:
        with np.errstate(over="ignore"):  # a value beyond float32 shows as a result that is not finite
            return jax.tree.map(lambda x: np.asarray(x, self._dtype), arrays)

    def without_values(self, names: Collection[str]) -> dict[str, Any]:
        """For columns that are left out. A kernel that still reads one fails, and does not use a default."""
        return self.at_precision(dict.fromkeys(names, np.nan))

    def __call__(self, group: Group, device: jax.Device, tick: Tick) -> Columns:
        """`tick` is told the size of each chunk as it is finished."""
        group = group._replace(
            constant=self.at_precision(group.constant), varying=self.at_precision(group.varying)
        )
        order = None if self._accelerator else group.order_by_law(self._beside_the_law)
        if order is None and self._is_one_block and group.size > self._layout.chunk:
            order = np.arange(group.size)
        if order is None:
            return self._in_turn(device, tick, group)
        # Sharing needs long blocks, so the cores take its chunks and not whole blocks.
        chunks = [group.take(rows) for rows in np.split(order, range(0, group.size, self._layout.chunk)[1:])]
        pool = ThreadPoolExecutor(cores(), "jaxmc")
        try:
            found = _joined(list(pool.map(partial(self._in_turn, device, tick), chunks)))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return taken(found, np.argsort(order))

    def _in_turn(self, device: jax.Device, tick: Tick, group: Group) -> Columns:
        pieces, done = [], 0
        while done < group.size:
            layout = self._layout
            try:
                chunk = group.take(slice(done, done + layout.chunk))
                # The precision is thread-local, so it is set here and not where the sweep starts.
                with jax.enable_x64(self._dtype == np.float64):
                    pieces.append(self._chunk(chunk, layout, device))
                done += layout.chunk
                tick(chunk.size)
            except Exception as error:
                if not compiling.is_out_of_memory(error):
                    raise
                self._layout = layout.halved()
        return _joined(pieces)

    def _chunk(self, chunk: Group, layout: Layout, device: jax.Device) -> Columns:
        constant, varying, shared = chunk.constant, chunk.varying, None
        used = -(-chunk.size // layout.tile)
        if self.shared:
            table, places = self._arrivals.of(chunk, layout, device)
            shared = sharing.Shared.of(table, tiled(places, layout), used)
            constant = constant | self.without_values(self.unread & set(varying))
            varying = {name: column for name, column in varying.items() if name not in self.unread}
        if layout.chunk <= SMALL_TILE or not varying:
            # With every parameter an array, small studies share one kernel whichever of them vary.
            spread = {n: np.full(chunk.size, v) for n, v in constant.items() if not isinstance(v, Several)}
            varying, constant = varying | spread, {n: v for n, v in constant.items() if n not in spread}
        varying, extras = jax.tree.map(
            lambda column: tiled(column, layout), (varying, (chunk.padding, chunk.row_data))
        )
        kernel = self._task_kernel._replace(static=(*self._task_kernel.static, layout.lanes))
        found = compiling.call(kernel, device, varying, constant, extras, shared, np.int32(used))
        return jax.tree.map(lambda x: x.reshape(layout.chunk, *x.shape[2:])[: chunk.size], found)
