"""Arrival sums computed once for each distinct channel of a study, whatever the order of its axes."""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np

from ..link.link import to_batch
from ..model.core.structure import Structure
from ..model.pipeline.receiving import arrivals_of
from ..model.signal.impulse_response import Arrivals
from ..numerics.joining import on_a_cpu
from ..scheduling import schedule_of
from ..scheduling.padded import padded
from ..scheduling.padding import Padding
from . import compiling
from .groups import Group
from .plan import Layout, Plan

MOST_TABLE_BYTES = 1 << 28


class Shared(NamedTuple):
    """What a kernel needs to look up its rows' arrivals."""

    table: Arrivals
    places: jax.Array | np.ndarray  # of each row in the table, `[tiles, tile]`
    # On a grid, tiles in a row often have the same places, and one lookup serves them all.
    run_ends: jax.Array | np.ndarray  # for each tile, the next that differs

    @classmethod
    def of(cls, table: Arrivals, places: np.ndarray, used: int) -> "Shared":
        ends = np.append(np.flatnonzero((places[1:used] != places[: used - 1]).any(1)) + 1, used)
        after = ends.take(np.searchsorted(ends, np.arange(len(places)), "right"), mode="clip")
        return cls(table, places, after.astype(np.int32))


class ArrivalTable:
    """Sums by channel number, on the last axis, filled in as rows ask for them.

    Two threads may fill one entry at once. They write the same values, so that is harmless.
    """

    def __init__(self, size: int) -> None:
        self._known = np.zeros(size, bool)
        self._sums: Arrivals = ()
        self._allocating = Lock()

    def filled(self, numbers: np.ndarray, compute: Callable[[np.ndarray], Arrivals], batch: int) -> Arrivals:
        """The table with these entries filled. `compute` gives sums for `batch` positions in `numbers`."""
        # A small table is quicker to check whole than row by row.
        if len(self._known) < len(numbers) and self._known.all():
            return self._sums
        missing = np.flatnonzero(~self._known[numbers])
        rows = missing[np.unique(numbers[missing], return_index=True)[1]]
        for first in range(0, len(rows), batch):
            some = np.resize(rows[first : first + batch], batch)
            sums = compute(some)
            with self._allocating:
                if not self._sums:
                    self._sums = jax.tree.map(
                        lambda x: np.zeros((*x.shape[:-1], len(self._known)), x.dtype), sums
                    )
            for table, new in zip(jax.tree.leaves(self._sums), jax.tree.leaves(sums), strict=True):
                table[..., numbers[some]] = new
            self._known[numbers[some]] = True
        return self._sums


def arrivals_kernel(
    structure: Structure, fields: dict[str, jax.Array], padding: Padding[jax.Array]
) -> Arrivals:
    return arrivals_of(padded(to_batch(structure, fields, fields["slot_duration"].shape), padding))


class SharedArrivals:
    """For rows of one structure, whose channels have numbers below `channels`."""

    def __init__(
        self, plan: Plan, structure: Structure, channels: int, kernel: Callable[..., compiling.Kernel]
    ) -> None:
        self._names, self._channels = plan.shared_parameters(structure), channels
        self._kernel = kernel(arrivals_kernel, (structure,))
        size = channels * schedule_of(structure).shared_bytes(structure) * len(set(plan.shapes.values()))
        self._table = ArrivalTable(channels) if size <= MOST_TABLE_BYTES else None

    def of(self, chunk: Group, layout: Layout, device: jax.Device) -> tuple[Arrivals, np.ndarray]:
        """A table of arrival sums no larger than a chunk, and each row's place in it."""
        widest = min(layout.tile, 512) if on_a_cpu() else layout.tile
        batch = min(widest, 1 << (self._channels - 1).bit_length())

        def compute(rows: np.ndarray) -> Arrivals:
            fields = {n: np.full(batch, value) for n, value in chunk.constant.items() if n in self._names}
            fields |= {n: column[rows] for n, column in chunk.varying.items() if n in self._names}
            padding = jax.tree.map(lambda column: column[rows], chunk.padding)
            return compiling.call(self._kernel, device, fields, padding)

        table, numbers = self._table, np.asarray(chunk.channels)
        if table is None:  # too many channels to keep, so share within this chunk only
            table, numbers = ArrivalTable(layout.chunk), np.unique(numbers, return_inverse=True)[1]
        sums = table.filled(numbers, compute, batch)
        if jax.tree.leaves(sums)[0].shape[-1] > layout.chunk:
            every = np.resize(numbers, layout.chunk)
            sums, numbers = jax.tree.map(lambda x: x.take(every, -1), sums), np.arange(chunk.size)
        return sums, numbers.astype(np.int32)
