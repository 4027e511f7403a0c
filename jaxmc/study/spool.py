"""Where a checked table waits to be computed."""

import pickle
import tempfile
import weakref
from bisect import bisect_right
from threading import Lock

import numpy as np

from .axes import Columns


class Spool:
    """Checked batches: the first in memory, the rest in a private temporary file."""

    def __init__(self, start: int, first: Columns) -> None:
        self._first, self._starts = first, [start, start + len(next(iter(first.values())))]
        self._offsets: list[int] = []

    def append(self, batch: Columns) -> None:
        if not self._offsets:
            self._file, self._lock = tempfile.TemporaryFile(), Lock()  # noqa: SIM115 (lives as long as the spool)
            weakref.finalize(self, self._file.close)
        self._offsets.append(self._file.tell())
        pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
        self._starts.append(self._starts[-1] + len(next(iter(batch.values()))))

    def _batch(self, number: int) -> Columns:
        if number == 0:
            return self._first
        with self._lock:
            self._file.seek(self._offsets[number - 1])
            return pickle.load(self._file)

    def take(self, start: int, stop: int) -> Columns:
        assert self._starts[0] <= start < stop <= self._starts[-1], "these rows are not here"
        pieces = []
        for number in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
            base = self._starts[number]
            pieces.append({n: c[max(start - base, 0) : stop - base] for n, c in self._batch(number).items()})
        return (
            pieces[0] if len(pieces) == 1 else {n: np.concatenate([p[n] for p in pieces]) for n in pieces[0]}
        )
