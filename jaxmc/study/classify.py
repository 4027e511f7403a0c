"""What each column of a cases table is: a parameter, a label, or nothing."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError, closest, place, show, unknown, warn
from ..link.table import Known
from ..parameters import Parameter
from ..parameters.names import lookup
from ..tables.delimited import looks_numeric
from ..tables.headers import check_label, is_named_as_label, one_unit, parameter_in, renaming
from ..tables.table import Piece, Table, is_blank
from .cells import ColumnReader, decimal_marks

_UNNAMED = re.compile(r"\s*|Unnamed: \d+|__index_level_\d+__")
WHOLE = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)


class Reading(NamedTuple):
    """How a study wants its table read."""

    known: Known
    overridden: Collection[str]  # parameters whose columns are left out
    as_labels: Collection[str]  # newer names that are labels here
    decimal: str | None = None
    renamed: Mapping[str, str] = {}  # the user's own headers

    def meaning_of(self, own_header: str) -> tuple[Parameter, str] | None:
        """None if it is renamed to a label."""
        name = self.renamed[own_header]
        if found := parameter_in(name, self.known):
            return replace(found[0], yields=False), found[1]  # it is surely meant
        return None if is_named_as_label(name) else (lookup(name, self.known), "")

    @property
    def vocabulary(self) -> Known:
        """The names by which to find the header."""
        with place("columns"):
            meanings = {own.strip(): self.meaning_of(own) for own in self.renamed}
        return {**self.known, **{own: found[0] for own, found in meanings.items() if found}}


class Kinds(NamedTuple):
    """By position."""

    readers: dict[str, tuple[int, ColumnReader]]
    labels: dict[str, int]
    empty: list[int]  # columns with no header


class NotMeant(Exception):
    """A column has one of the newer names, but does not hold that parameter's values."""

    def __init__(self, name: str) -> None:
        self.name = name


@contextmanager
def or_a_label(parameter: Parameter, cells: Sequence[object] = ()) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not parameter.yields:
            raise
        choices = parameter.allowed if isinstance(parameter.allowed, tuple) else ()
        if any(closest(cell, choices, 0.8) for cell in set(map(str, cells))):
            warn(f"the cases column {parameter.name!r} only passes through as a label, because of {error}")
        raise NotMeant(parameter.name) from None


def _settler(source: Table, kinds: Kinds, decimal: str | None) -> Callable[[str], str | None]:
    """Says which mark is the decimal one, given an ambiguous mark."""

    @cache
    def marks_in_file() -> set[str]:
        found = (
            decimal_marks(piece.columns[at] for at, _ in kinds.readers.values()) for piece in source.batches()
        )
        return next(filter(None, found), set())

    def settle(written: str) -> str | None:
        marks = {decimal} if decimal else marks_in_file()
        if len(marks) == 1:
            return min(marks)
        # A point is a decimal point unless the file comes from where it may not be.
        return "." if written == "." and not marks and source.delimiter != ";" else None

    return settle


def classify(source: Table, first: Piece, reading: Reading) -> Kinds:
    readers, labels, empty = kinds = Kinds({}, {}, [])
    settle, renamings = (
        _settler(source, kinds, reading.decimal),
        [renaming(h, reading.renamed) for h in source.header],
    )
    for own in set(reading.renamed) - {found[0] for found in renamings if found}:
        raise InputError(f"columns: {unknown('header', own, source.header)}")
    for position, (header, renamed) in enumerate(zip(source.header, renamings, strict=True)):
        some = np.asarray(first.columns[position][:100], object).tolist()
        cells = [cell for cell in some if not is_blank(cell) and np.all(cell == cell)]
        with place(f"column {show(header)}"):
            found = reading.meaning_of(renamed[0]) if renamed else parameter_in(header, reading.known)
            if found and found[0].name not in reading.as_labels:
                parameter, stated = (
                    found[0],
                    [found[1], renamed[1] if renamed else "", *source.units[position : position + 1]],
                )
                with or_a_label(parameter):
                    if parameter.name in readers:
                        raise InputError(f"{parameter.name} is given twice")
                    readers[parameter.name] = (
                        position,
                        ColumnReader(parameter, header, one_unit(parameter, stated), settle),
                    )
            elif not _UNNAMED.fullmatch(header):
                label = reading.renamed[renamed[0]] if renamed else header
                if label.strip() in labels:
                    raise InputError("two columns have this name")
                check_label(label, reading.known, bool(cells) and all(map(looks_numeric, cells)))
                labels[label.strip()] = position
            elif not cells or ((readers or labels) and not header.startswith("__index")):
                empty.append(position)
            elif not all(WHOLE.fullmatch(str(cell).strip()) for cell in cells):
                labels["index"] = position  # a pandas index; one of row numbers says nothing and is dropped
    return kinds
