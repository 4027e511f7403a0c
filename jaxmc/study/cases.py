"""`cases`: a table with one link a row. It is checked whole before work starts, and read back in pieces."""

import hashlib
import os
import pickle
import re
import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache, cached_property
from itertools import chain
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from ..errors import InputError, closest, place, show, warn
from ..model.table import Value, plain
from ..parameters import Parameter
from ..parameters.sections import table
from ..tables import reading as tables
from ..tables.delimited import looks_numeric
from ..tables.headers import check_label, parameter_in, unit_scale
from ..tables.text import locate
from .axes import Axis, Columns, encode
from .cells import ColumnReader, decimal_marks

_UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
_WHOLE = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)


class _Spool:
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
        pieces = []
        for number in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
            base = self._starts[number]
            pieces.append({n: c[max(start - base, 0) : stop - base] for n, c in self._batch(number).items()})
        return (
            pieces[0] if len(pieces) == 1 else {n: np.concatenate([p[n] for p in pieces]) for n in pieces[0]}
        )


def _label_column(cells: Any) -> np.ndarray:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufbM":
        return cells
    texts = ("" if cell is None else str(cell) for cell in cells)
    # Spaces around a file's cell are layout; in a DataFrame or Parquet they are part of the text.
    return np.array(list(texts if isinstance(cells, np.ndarray) else map(str.strip, texts)), object)


class NotMeant(Exception):
    """A column has one of the newer names, but does not hold that parameter's values."""

    def __init__(self, name: str) -> None:
        self.name = name


@contextmanager
def _or_a_label(parameter: Parameter, cells: Sequence[object] = ()) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not parameter.yields:
            raise
        choices = parameter.allowed if isinstance(parameter.allowed, tuple) else ()
        if any(closest(cell, choices, 0.8) for cell in set(map(str, cells))):
            warn(f"the cases column {parameter.name!r} only passes through as a label, because of {error}")
        raise NotMeant(parameter.name) from None


def _read(
    parameter: Parameter, reader: ColumnReader, piece: tables.Piece, at: int
) -> np.ndarray | list[Value]:
    with _or_a_label(parameter, piece.columns[at]):
        return reader.read(piece.rows, piece.columns[at])


class Cases(Axis):
    section = "cases"

    def __init__(
        self,
        source: tables.Table,
        known: Mapping[str, Parameter],
        name: str,
        decimal: str | None,
        overridden: Collection[str],
        as_labels: Collection[str],
    ) -> None:
        self._name, self.options, self.size = name, {}, 0
        batches = source.batches()
        first = next(batches, None)
        if first is None:
            raise InputError("the table has no rows")
        readers, labels, unnamed = _classify(source, first, known, decimal, as_labels)
        readers = {name: reader for name, reader in readers.items() if name not in overridden}
        if not readers and not labels:
            labels = {"index": -1}
        self.parameters, self.labels = tuple(readers), tuple(labels)
        self.names = tuple(
            sorted([*readers, *labels], key=lambda n: labels[n] if n in labels else readers[n][0])
        )
        # A text label that is a whole number in every row reads back as one, as it would from Parquet.
        self._numbered = {
            n for n, at in labels.items() if at < 0 or getattr(first.columns[at], "dtype", None) is None
        }
        for batch in chain([first], batches):
            for position in unnamed:
                _check_empty(batch, position)
            columns = {
                n: self._encoded(n, _read(known[n], reader, batch, at)) for n, (at, reader) in readers.items()
            }
            columns |= {
                n: _label_column(batch.columns[at] if at >= 0 else batch.rows) for n, at in labels.items()
            }
            self._numbered = {n for n in self._numbered if all(map(_WHOLE.fullmatch, columns[n]))}
            if batch is first:
                self._spool = _Spool(0, columns)
            else:
                self._spool.append(columns)
            self.size += len(batch.rows)
        for _, reader in readers.values():
            reader.finish()

    def _encoded(self, name: str, parsed: Any) -> np.ndarray:
        if isinstance(parsed, np.ndarray):
            return parsed
        earlier = self.options.get(name, [])
        column, options = encode(earlier + parsed)
        if options:
            self.options = {**self.options, name: options}
        return column[len(earlier) :]

    def take(self, start: int, stop: int) -> Columns:
        columns = self._spool.take(start, stop)
        return {n: columns[n].astype(np.int64) if n in self._numbered else columns[n] for n in self.names}

    def window(self, start: int, stop: int) -> "Cases":
        small = copy(self)
        small._spool = _Spool(start, self._spool.take(start, stop))
        return small

    @cached_property
    def digest(self) -> str:
        """Of the values, so saving the same table in another form changes nothing."""
        digest = hashlib.sha256(
            repr({n: [plain(v) for v in found] for n, found in self.options.items()}).encode()
        )
        for batch in self.batches():
            for column in batch.values():
                digest.update(repr(column.tolist()).encode() if column.dtype == object else column.tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        return {"file": self._name, "rows": self.size, "columns": list(self.names)}


def _check_empty(batch: tables.Piece, position: int) -> None:
    for row, cell in zip(batch.rows, batch.columns[position], strict=True):
        if not (tables.is_blank(cell) or cell != cell):
            raise InputError(f"row {row}: column {position + 1} holds {show(cell)} but has no header")


def _classify(
    source: tables.Table,
    first: tables.Piece,
    known: Mapping[str, Parameter],
    decimal: str | None,
    as_labels: Collection[str],
) -> tuple[dict[str, tuple[int, ColumnReader]], dict[str, int], list[int]]:
    """The parameters' readers, the labels, and the columns that must be empty; all by position."""
    readers: dict[str, tuple[int, ColumnReader]] = {}
    labels: dict[str, int] = {}
    unnamed = []

    @cache
    def marks_in_file() -> set[str]:
        found = (
            decimal_marks(chain(*(b.columns[at] for at, _ in readers.values()))) for b in source.batches()
        )
        return next(filter(None, found), set())

    def settle(written: str) -> str | None:
        marks = {decimal} if decimal else marks_in_file()
        if len(marks) == 1:
            return min(marks)
        # A point is a decimal point unless the file comes from where it may not be.
        return "." if written == "." and not marks and source.delimiter != ";" else None

    for position, header in enumerate(source.header):
        cells = [
            cell
            for cell in np.asarray(first.columns[position][:100], object).tolist()
            if not tables.is_blank(cell) and cell == cell
        ]
        with place(f"column {show(header)}"):
            if (found := parameter_in(header, known)) and found[0].name not in as_labels:
                parameter, unit = found
                with _or_a_label(parameter):
                    if parameter.name in readers:
                        raise InputError(f"{parameter.name} is given twice")
                    readers[parameter.name] = (
                        position,
                        ColumnReader(parameter, header, unit_scale(parameter, unit), settle),
                    )
            elif not _UNNAMED.fullmatch(header):
                if header.strip() in labels:
                    raise InputError("two columns have this name")
                check_label(header, known, bool(cells) and all(map(looks_numeric, cells)))
                labels[header.strip()] = position
            elif not cells or ((readers or labels) and not header.startswith("__index")):
                unnamed.append(position)
            elif not all(_WHOLE.fullmatch(str(cell).strip()) for cell in cells):
                labels["index"] = position  # a pandas index; one of row numbers says nothing and is dropped
    return readers, labels, unnamed


def read_cases(
    spec: Any,
    known: Mapping[str, Parameter],
    folder: Path,
    overridden: Collection[str],
    as_labels: Collection[str],
) -> Cases:
    if hasattr(spec, "iloc") and hasattr(spec, "columns"):
        with place("cases"):
            return Cases(tables.from_frame(spec), known, "DataFrame", None, overridden, as_labels)
    with place("cases"):
        settings = (
            table(spec, ("file", "decimal", "encoding", "sheet"), ("file",))
            if isinstance(spec, Mapping)
            else {"file": spec}
        )
        if not isinstance(settings["file"], str | os.PathLike) or "\0" in str(settings["file"]):
            raise InputError(f"expected a file's name or a DataFrame, got {show(settings['file'])}")
        if settings.get("decimal") not in (None, ".", ","):
            raise InputError(f'decimal = {show(settings["decimal"])} is not allowed: it must be "." or ","')
    path = locate(settings["file"], folder)
    with place(path if str(path).isprintable() else repr(str(path))):
        source = tables.from_file(path, known, settings.get("encoding"), settings.get("sheet"))
        return Cases(source, known, path.name, settings.get("decimal"), overridden, as_labels)
