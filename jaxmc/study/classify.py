"""What each column of a cases table is: a parameter, a label, or nothing."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError, place, show, unknown
from ..link.migrate import migrated
from ..link.parameters import PARAMETERS
from ..link.table import Known
from ..parameters import Parameter
from ..parameters.names import find, lookup
from ..tables.headers import check_label, is_named_as_label, one_unit, parameter_in, renaming, without_unit
from ..tables.origin import unguarded
from ..tables.table import Piece, Table, is_blank, looks_numeric
from .cells import ColumnReader, decimal_marks

UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
WHOLE = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)


class Reading(NamedTuple):
    """How a study wants its table read."""

    known: Known
    overridden: Collection[str]  # parameters whose columns are left out
    decimal: str | None = None
    renamed: Mapping[str, str] = {}  # the user's own headers
    labels: Collection[str] = ()  # the columns that the study declares to be such
    variables: Collection[str] = ()  # of formulas
    given: Collection[str] = ()  # the parameters that the study sets elsewhere
    of_the_task: Mapping[
        str, Parameter
    ] = {}  # more names for columns, too common as words to show which row is the header
    header_names: Collection[str] = ()  # more that the study says are in it
    any_header: bool = False  # it need not name a parameter
    needs_a_header: bool = True

    @property
    def names(self) -> Known:
        return {**self.of_the_task, **self.known}

    def parameter_in(self, header: str) -> tuple[Parameter, str] | None:
        return parameter_in(header, self.known) or parameter_in(header, self.of_the_task)

    def is_among(self, header: str, names: Collection[str]) -> bool:
        """Whether one of these is the header, perhaps without its unit, or the parameter that it names."""
        found = parameter_in(header, self.known) if names else None
        return any(
            name.strip() in (header.strip(), without_unit(header))
            or (found and find(name, self.known) == found[0])
            for name in names
        )

    def meaning_of(self, own_header: str) -> tuple[Parameter, str] | None:
        """None if it is renamed to a label."""
        name = self.renamed[own_header]
        if found := self.parameter_in(name):
            return found
        return None if is_named_as_label(name) else (lookup(name, self.names), "")

    @property
    def vocabulary(self) -> Known:
        """The names by which to find the header."""
        with place("columns"):
            meanings = {own.strip(): self.meaning_of(own) for own in self.renamed}
        # In a table of nothing but labels, only they can show which row is the header.
        known = {
            name.strip(): Parameter(name, name, None, (), own=True)
            for name in (*self.labels, *self.header_names)
        } | dict(self.known)
        return {**known, **{own: found[0] for own, found in meanings.items() if found}}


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
    for name in reading.labels:
        if not any(reading.is_among(header, [name]) for header in source.header):
            raise InputError(f"labels: {unknown('header', name, source.header)}")
    columns, meant = [], migrated(source.study).get("parameters")
    for position, (header, renamed) in enumerate(zip(source.header, renamings, strict=True)):
        with place(f"column {show(header)}"):
            if reading.is_among(header, reading.labels):
                continue
            found = reading.meaning_of(renamed[0]) if renamed else reading.parameter_in(header)
        # A label of an earlier result stays one.
        if found and meant and not renamed and found[0].name in PARAMETERS.keys() - set(meant):
            continue
        if found:
            stated = [found[1], renamed[1] if renamed else "", *source.units[position : position + 1]]
            columns.append(Column(position, header, found[0], stated))
    return columns + _behind_variables(columns, reading)


def _behind_variables(columns: Sequence[Column], reading: Reading) -> list[Column]:
    """A formula may read `tau_ms` as it is written. It still sets the slot, unless something else does."""
    others = {name: parameter for name, parameter in reading.known.items() if name not in reading.variables}
    taken, found = {*reading.given, *(column.parameter.name for column in columns)}, []
    for column in (column for column in columns if column.parameter.name in reading.variables):
        meaning = None if renaming(column.header, reading.renamed) else parameter_in(column.header, others)
        if meaning and meaning[0].name not in taken:
            found.append(column._replace(parameter=meaning[0], units=[meaning[1], *column.units[1:]]))
    return found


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


def carried_by_a_fit(header: Sequence[str], known: Known) -> Sequence[str]:
    """The columns at the end of a fit's result, which hold the values that were fixed."""
    is_whole = "converged" in header and numbers_of_a_fit(header, known)
    return header[list(header).index("converged") + 1 :] if is_whole else ()


def earlier_task(source: Table, known: Known) -> str | None:
    """That made this table, if it is a result."""
    return (
        "fit"
        if numbers_of_a_fit(source.header, known)
        else source.study.get("task")
        if "fixed" in source.study
        else None
    )


def classify(source: Table, first: Piece, reading: Reading, parameters: Sequence[Column]) -> Kinds:
    """Every column but the `parameters` is a label, or nothing."""
    readers, labels, empty = kinds = Kinds({}, {}, [])
    is_a_result = earlier_task(source, reading.known) is not None
    reader_of = reader_maker(source, parameters, reading.decimal)
    for position, header in enumerate(source.header):
        meanings = [column for column in parameters if column.position == position]
        for column in meanings:
            if column.parameter.name in readers:
                raise InputError(f"column {show(header)}: {column.parameter.name} is given twice")
            readers[column.parameter.name] = position, reader_of(column)
        if meanings:
            continue
        some, renamed = (
            np.asarray(first.columns[position][:100], object).tolist(),
            renaming(header, reading.renamed),
        )
        cells = [cell for cell in some if not is_blank(cell) and np.all(cell == cell)]
        if not UNNAMED.fullmatch(header):
            label = reading.renamed[renamed[0]] if renamed else header
            label = unguarded(label) if source.delimiter else label
            with place(f"column {show(header)}"):
                if label.strip() in labels:
                    raise InputError("two columns have this name")
                if not is_a_result and not reading.is_among(header, reading.labels):
                    check_label(label, reading.known, bool(cells) and all(map(looks_numeric, cells)))
            labels[label.strip()] = position
        elif not cells or ((readers or labels) and not header.startswith("__index")):
            empty.append(position)
        elif not all(WHOLE.fullmatch(str(cell).strip()) for cell in cells):
            labels["index"] = position  # a pandas index; one of row numbers says nothing and is dropped
    return kinds
