"""What each column of a cases table is: a parameter, a label, or nothing."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError, place, show, unknown
from ..link.table import Known
from ..parameters import Parameter
from ..parameters.names import lookup
from ..tables.headers import check_label, is_named_as_label, one_unit, parameter_in, renaming
from ..tables.table import Piece, Table, is_blank, looks_numeric
from .cells import ColumnReader, decimal_marks

_UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
WHOLE = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)


class Reading(NamedTuple):
    """How a study wants its table read."""

    known: Known
    overridden: Collection[str]  # parameters whose columns are left out
    decimal: str | None = None
    renamed: Mapping[str, str] = {}  # the user's own headers
    results: Collection[str] = ()  # that a fit's labels give way to

    def meaning_of(self, own_header: str) -> tuple[Parameter, str] | None:
        """None if it is renamed to a label."""
        name = self.renamed[own_header]
        if found := parameter_in(name, self.known):
            return replace(found[0], own=True), found[1]  # the user's word settles that it is meant
        return None if is_named_as_label(name) else (lookup(name, self.known), "")

    @property
    def vocabulary(self) -> Known:
        """The names by which to find the header."""
        with place("columns"):
            meanings = {own.strip(): self.meaning_of(own) for own in self.renamed}
        return {**self.known, **{own: found[0] for own, found in meanings.items() if found}}


class Column(NamedTuple):
    """One whose header names a parameter."""

    position: int
    header: str
    parameter: Parameter
    units: list[str]  # as its header, the study and the table state them


class Kinds(NamedTuple):
    """By position."""

    readers: dict[str, tuple[int, ColumnReader]]
    labels: dict[str, int]
    empty: list[int]  # columns with no header


def named_columns(source: Table, reading: Reading) -> list[Column]:
    renamings = [renaming(header, reading.renamed) for header in source.header]
    for own in set(reading.renamed) - {found[0] for found in renamings if found}:
        raise InputError(f"columns: {unknown('header', own, source.header)}")
    columns = []
    for position, (header, renamed) in enumerate(zip(source.header, renamings, strict=True)):
        with place(f"column {show(header)}"):
            found = reading.meaning_of(renamed[0]) if renamed else parameter_in(header, reading.known)
        if found:
            stated = [found[1], renamed[1] if renamed else "", *source.units[position : position + 1]]
            columns.append(Column(position, header, found[0], stated))
    return columns


def reader_maker(
    source: Table, columns: Sequence[Column], decimal: str | None
) -> Callable[[Column], ColumnReader]:
    """The readers of a table agree on its decimal mark, which any of these columns may prove."""

    @cache
    def marks_in_file() -> set[str]:
        found = (decimal_marks(piece.columns[c.position] for c in columns) for piece in source.batches())
        return next(filter(None, found), set())

    def settle(written: str) -> str | None:
        marks = {decimal} if decimal else marks_in_file()
        if len(marks) == 1:
            return min(marks)
        # A point is a decimal point unless the file comes from where it may not be.
        return "." if written == "." and not marks and source.delimiter != ";" else None

    def reader(column: Column) -> ColumnReader:
        with place(f"column {show(column.header)}"):
            return ColumnReader(
                column.parameter, column.header, one_unit(column.parameter, column.units), settle
            )

    return reader


def numbers_of_a_fit(header: Sequence[str], known: Known) -> set[str]:
    """None, unless the table is a fit's result: there a fitted value has its standard error beside it."""
    fitted = {name for name in (*known, "gain", "baseline", "start") if {name, f"{name}_se"} <= set(header)}
    return {*fitted, *(f"{name}_se" for name in fitted), "rms"} if fitted else set()


def classify(source: Table, first: Piece, reading: Reading, parameters: Sequence[Column]) -> Kinds:
    """Every column but the `parameters` is a label, or nothing."""
    readers, labels, empty = kinds = Kinds({}, {}, [])
    is_fitted = bool(numbers_of_a_fit(source.header, reading.known))
    reader_of, by_position = (
        reader_maker(source, parameters, reading.decimal),
        {c.position: c for c in parameters},
    )
    for position, header in enumerate(source.header):
        if column := by_position.get(position):
            if column.parameter.name in readers:
                raise InputError(f"column {show(header)}: {column.parameter.name} is given twice")
            readers[column.parameter.name] = position, reader_of(column)
            continue
        some, renamed = (
            np.asarray(first.columns[position][:100], object).tolist(),
            renaming(header, reading.renamed),
        )
        cells = [cell for cell in some if not is_blank(cell) and np.all(cell == cell)]
        if not _UNNAMED.fullmatch(header):
            label = reading.renamed[renamed[0]] if renamed else header
            with place(f"column {show(header)}"):
                if label.strip() in labels:
                    raise InputError("two columns have this name")
                if not is_fitted:
                    check_label(label, reading.known, bool(cells) and all(map(looks_numeric, cells)))
                elif label in reading.results:
                    label = f"fit_{label}"
            labels[label.strip()] = position
        elif not cells or ((readers or labels) and not header.startswith("__index")):
            empty.append(position)
        elif not all(WHOLE.fullmatch(str(cell).strip()) for cell in cells):
            labels["index"] = position  # a pandas index; one of row numbers says nothing and is dropped
    return kinds
