"""`cases`: a table with one link a row. It is checked whole before work starts, and read back in pieces."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, place, show
from ..link.selecting import Record
from ..link.table import Value, plain
from ..parameters import values
from ..parameters.sections import listed, table
from ..tables.frames import from_frame
from ..tables.headers import EVERYDAY_WORDS
from ..tables.layout import NAMELESS, NO_HEADER
from ..tables.origin import unguarded
from ..tables.reading import from_file
from ..tables.summaries import without_summary
from ..tables.table import Piece, Table, is_blank
from ..tables.text import locate
from .axes import Axis, Columns, encode
from .cells import ColumnReader
from .classify import (
    WHOLE,
    Reading,
    carried_by_a_fit,
    classify,
    earlier_task,
    named_columns,
    numbers_of_a_fit,
)
from .spool import Spool

_DECIMAL = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?|inf", re.ASCII)


def label_column(cells: Any) -> np.ndarray:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufbM":
        return cells
    texts = ("" if cell is None else str(cell) for cell in cells)
    # Spaces around a file's cell are layout; in a DataFrame or Parquet they are part of the text.
    return np.array(list(texts if isinstance(cells, np.ndarray) else map(str.strip, texts)), object)


def without_guards(labels: np.ndarray) -> np.ndarray:
    """Of a text file."""
    if labels.dtype != object or "'" not in "".join(labels):
        return labels
    return np.array(list(map(unguarded, labels)), object)


class Cases(Axis):
    section = "cases"

    def __init__(self, source: Table, name: str, reading: Reading) -> None:
        self._name, self.options, self.size = name, {}, 0
        self.earlier_task = earlier_task(source, reading.known)
        named = named_columns(source, reading)
        choices = [column.position for column in named if isinstance(column.parameter.allowed, tuple)]
        batches = (
            source.batches() if self.earlier_task else without_summary(source.batches(), "the cases", choices)
        )
        first = next(batches, None)
        if first is None:
            raise InputError("the table has no rows")
        readers, labels, unnamed = classify(source, first, reading, named)
        # What a fit held fixed gives way to a value that the study gives.
        carried = set(carried_by_a_fit(source.header, reading.known))
        left_out = {*reading.overridden, *carried & set(reading.given)}
        readers = {name: reader for name, reader in readers.items() if name not in left_out}
        labels = {name: at for name, at in labels.items() if name not in carried & set(reading.known)}
        if not readers and not labels:
            labels = {"index": -1}
        self.parameters, self.labels = tuple(readers), tuple(labels)
        self.names = self._names_in_the_table = tuple(
            sorted([*readers, *labels], key=lambda n: labels[n] if n in labels else readers[n][0])
        )
        # A text label that is a whole number in every row reads back as one, as it would from Parquet.
        self._numbered = {
            n for n, at in labels.items() if at < 0 or getattr(first.columns[at], "dtype", None) is None
        }
        of_a_fit = numbers_of_a_fit(source.header, reading.known)
        self._numbered -= {"decoded"} if of_a_fit else set()
        decimals = self._numbered & (of_a_fit | carried - {"decoded"})
        self._floats: set[str] = set()  # a column of whole numbers is, from first to last, if any cell is inf
        for batch in chain([first], batches):
            for position in unnamed:
                _check_empty(batch, position)
            columns = {n: self._encoded(n, _read(reader, batch, at)) for n, (at, reader) in readers.items()}
            for label, at in labels.items():
                cells = label_column(batch.columns[at] if at >= 0 else batch.rows)
                columns[label] = without_guards(cells) if source.delimiter else cells
            self._numbered = {n for n in self._numbered if all(map(WHOLE.fullmatch, columns[n]))}
            decimals = {n for n in decimals if all(map(_DECIMAL.fullmatch, columns[n]))}
            if batch is first:
                self._spool = Spool(0, columns)
            else:
                self._spool.append(columns)
            self._floats |= {n for n in readers if columns[n].dtype.kind == "f"}
            self.size += len(batch.rows)
        self._floats |= decimals
        self.in_decibels = tuple(name for name, (_, reader) in readers.items() if reader.saw_decibels)
        for _, reader in () if self.earlier_task else readers.values():  # a result is in SI
            reader.finish()

    def _encoded(self, name: str, parsed: np.ndarray | list[Value]) -> np.ndarray:
        if isinstance(parsed, np.ndarray):
            return parsed
        earlier = self.options.get(name, [])
        column, options = encode(earlier + parsed)
        if options:
            self.options = {**self.options, name: options}
        return column[len(earlier) :]

    def take(self, start: int, stop: int) -> Columns:
        columns = self._spool.take(start, stop)
        kinds = dict.fromkeys(self._numbered, np.int64) | dict.fromkeys(self._floats, np.float64)
        return {
            new: np.asarray(columns[n], kinds.get(n))
            for new, n in zip(self.names, self._names_in_the_table, strict=True)
        }

    def relabel(self, new: Mapping[str, str]) -> None:
        self.labels, self.names = (
            tuple(new.get(name, name) for name in own) for own in (self.labels, self.names)
        )

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return super().extent(name) if name in self.options else values.extent(self._ends[name])

    @cached_property
    def _ends(self) -> dict[str, np.ndarray]:
        """Of every column of numbers, in one pass."""
        names = [name for name in self.parameters if name not in self.options]
        found = np.array([[(batch[n].min(), batch[n].max()) for n in names] for batch in self.batches()])
        return {name: found[:, place].ravel() for place, name in enumerate(names)}

    def window(self, start: int, stop: int) -> "Cases":
        small = copy(self)
        small._spool = Spool(start, self._spool.take(start, stop))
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

    def record(self) -> Record:
        return {"file": self._name, "rows": self.size, "columns": list(self.names)}


def _read(reader: ColumnReader, batch: Piece, position: int) -> np.ndarray | list[Value]:
    try:
        return reader.read(batch.rows, batch.columns[position])
    except InputError as error:
        name = reader.parameter.name
        hint = f'. If the column is only a label, write cases = {{ file = "...", labels = ["{name}"] }}'
        raise InputError(f"{error}{hint * (name in EVERYDAY_WORDS)}") from None


def _check_empty(batch: Piece, position: int) -> None:
    for row, cell in zip(batch.rows, batch.columns[position], strict=True):
        if not (is_blank(cell) or cell != cell):
            raise InputError(f"row {row}: column {position + 1} holds {show(cell)} but has no header")


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "columns")


def _headers(key: str, written: object) -> list[str]:
    if not all(isinstance(name, str) for name in listed(written)):
        raise InputError(f'{key} = {show(written)} must be a list of headers, such as ["modulation"]')
    return list(listed(written))


def _by_place(source: Table, name: str, reading: Reading) -> tuple[Table, str, Reading]:
    """A number in `columns` that is no header gives a header to the column in that place, from 1."""
    header, renamed = list(source.header), dict(reading.renamed)
    places = [key for key in renamed if key.isdecimal() and (key not in header or not source.has_header)]
    for key in places:
        if not 1 <= int(key) <= len(header):
            raise InputError(f"columns: there is no column {key}; they count from 1 to {len(header)}")
        header[int(key) - 1] = renamed.pop(key)
    if not source.has_header and reading.needs_a_header:
        header = [f"{NAMELESS}{text}" if text.isdecimal() else text for text in header]
    return source._replace(header=header), name, reading._replace(renamed=renamed)


@contextmanager
def opened_table(
    key: str, spec: object, folder: Path, reading: Reading
) -> Iterator[tuple[Table, str, Reading]]:
    """The table that a study gives under this key, its name, and how to read it. Errors name their place."""
    with place(key):
        keys = ("file", "decimal", "encoding", "sheet", "variable", "columns", "labels")
        settings: dict[str, Any] = (
            table(spec, keys, ("file",)) if isinstance(spec, Mapping) else {"file": spec}
        )
        if settings.get("decimal") not in (None, ".", ","):
            raise InputError(f'decimal = {show(settings["decimal"])} is not allowed: it must be "." or ","')
        with place("columns"):
            renamed = {
                str(key) if type(key) is int else key: x
                for key, x in table(settings.get("columns", {})).items()
            }
            if not all(isinstance(text, str) for pair in renamed.items() for text in pair):
                raise InputError(
                    'give each header a parameter\'s name as text, such as gap = "distance (um)"'
                )
        labels, variables = (_headers(key, settings.get(key, [])) for key in ("labels", "variable"))
        reading = reading._replace(decimal=settings.get("decimal"), renamed=renamed, labels=labels)
        if is_frame(settings["file"]):
            yield _by_place(from_frame(settings["file"]), "DataFrame", reading)
            return
        if not isinstance(settings["file"], str | os.PathLike) or "\0" in str(settings["file"]):
            raise InputError(f"expected a file's name or a DataFrame, got {show(settings['file'])}")
        named = {key: text for key, text in renamed.items() if not key.isdecimal()}
        path, names = locate(settings["file"], folder), reading._replace(renamed=named).vocabulary
    with place(path if str(path).isprintable() else repr(str(path))):
        any_header = reading.any_header or any(map(str.isdecimal, renamed))
        found = from_file(path, names, settings.get("encoding"), settings.get("sheet"), any_header, variables)
        if not found.has_header and not renamed and reading.needs_a_header:
            raise InputError(NO_HEADER)
        yield _by_place(found, path.name, reading)


def read_cases(spec: object, folder: Path, reading: Reading) -> Cases:
    with opened_table("cases", spec, folder, reading) as opened:
        return Cases(*opened)
