"""A stored result in which rows can be looked up by their inputs.

Its rows are a product of axes, so only each axis's own points are held in memory. Its results wait in a
temporary file, from which a window at a time is mapped.
"""

import math
import tempfile
import weakref
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from threading import Lock

import numpy as np
from pandas.util import hash_array

from ..errors import InputError
from ..link.selecting import axes_in
from .reading import numbered_pieces
from .record import Record

_WINDOW = 1 << 24  # bytes


def digests(columns: Sequence[np.ndarray], count: int) -> np.ndarray:
    """One number for each row. A whole number and the same float get the same."""
    total = np.zeros(count, np.uint64)
    for column in columns:
        is_number = column.dtype.kind in "fbiu"
        own = hash_array(column + 0.0 if is_number else column.astype(str).astype(object))
        if column.dtype.kind in "iu":
            own = np.where(np.abs(column) < 2**53, own, hash_array(column))
        total = hash_array(total) ^ own
    return total


class _Axis:
    def __init__(self, names: list[str], size: int, stride: int) -> None:
        self.names, self._stride = names, stride
        self._digests, self._seen = np.zeros(size, np.uint64), np.zeros(size, bool)

    def learn(self, first: int, columns: Mapping[str, np.ndarray], count: int) -> bool:
        """Its points, from some rows. False if those are not the rows of a product."""
        points = np.arange(first, first + count) // self._stride % len(self._seen)
        found, is_new = digests([columns[name] for name in self.names], count), ~self._seen[points]
        self._digests[points[is_new]] = found[is_new]
        self._seen[points] = True
        return bool((self._digests[points] == found).all())

    def finish(self) -> None:
        points = np.flatnonzero(self._seen)
        self._digests, places = np.unique(self._digests[points], return_index=True)
        self._points = points[places]

    def offsets(self, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """What each row's point adds to a row's number; -1 where this axis lacks it."""
        if not len(self._points):
            return np.full(count, -1)
        wanted = digests([columns[name] for name in self.names], count)
        places = np.minimum(np.searchsorted(self._digests, wanted), len(self._digests) - 1)
        return np.where(self._digests[places] == wanted, self._points[places] * self._stride, -1)


class Lookup:
    def __init__(self, path: Path, record: Record, inputs: Collection[str], results: Sequence[str]) -> None:
        """`inputs` are the columns that tell links apart."""
        recorded = axes_in(record["study"])
        self._axes = [
            _Axis(
                [name for name in axis.names if name in inputs],
                axis.size,
                math.prod(a.size for a in recorded[n + 1 :]),
            )
            for n, axis in enumerate(recorded)
        ]
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the lookup)
        weakref.finalize(self, self._file.close)
        self._mapping = Lock()  # NumPy seeks in the file
        self._kind, self._rows = np.dtype([("#is_there", bool)]), record["rows"]
        for first, piece in numbered_pieces(path, record, [*inputs, *results]):
            columns = {name: piece[name].to_numpy() for name in piece.column_names}
            if not all(axis.learn(first, columns, len(piece)) for axis in self._axes):
                raise InputError(f"{path} has been sorted or edited since jaxmc wrote it")
            self._keep(first, {name: columns[name] for name in results}, len(piece))
        for axis in self._axes:
            axis.finish()
        self._file.truncate(self._rows * self._kind.itemsize)

    def _keep(self, first: int, results: Mapping[str, np.ndarray], count: int) -> None:
        self._kind = np.dtype(
            [("#is_there", bool), *((name, column.dtype) for name, column in results.items())]
        )
        rows = np.zeros(count, self._kind)
        for name, column in results.items():
            rows[name] = column
        # A row that could not be resolved is empty, and is tried again.
        numbers = [~np.isnan(column) for column in results.values() if column.dtype.kind == "f"]
        rows["#is_there"] = np.any(numbers, 0) if numbers else True
        self._file.seek(first * self._kind.itemsize)
        self._file.write(rows.data)

    def found(self, columns: Mapping[str, np.ndarray], wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of the `wanted` rows that it has, and their results as a structured array."""
        numbers, wanted = np.zeros(len(wanted), np.int64), wanted.copy()
        for axis in self._axes:
            numbers += (offsets := axis.offsets(columns, len(wanted)))
            wanted &= offsets >= 0
        places = np.flatnonzero(wanted)
        places = places[np.argsort(numbers[places], kind="stable")]
        numbers, size = numbers[places], self._kind.itemsize
        rows, done = np.empty(len(places), (np.void, size)), 0
        while done < len(places):
            first = numbers[done]
            end = np.searchsorted(numbers, first + max(_WINDOW // size, 1))
            with self._mapping:
                window = np.memmap(self._file, rows.dtype, "r", first * size, numbers[end - 1] + 1 - first)
            rows[done:end], done = window[numbers[done:end] - first], int(end)
        is_there = rows.view(self._kind)["#is_there"]
        return places[is_there], rows[is_there].view(self._kind)
