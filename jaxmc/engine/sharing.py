"""Arrival sums computed once for each distinct channel of a study, whatever the order of its axes."""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np

from ..model.signal.impulse_response import Arrivals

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
