"""Origin and LabVIEW write the units in a row of their own, under the header."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from ..parameters import Interval, Parameter, units
from .headers import is_telling, parameter_in, unbracketed
from .table import Piece, Table, is_blank, looks_numeric

_DASHES = re.compile(r"[-—]+")


def unit_in(cell: object) -> str:
    unit = "" if cell is None else unbracketed(str(cell))
    return "" if _DASHES.fullmatch(unit) else unit


def fitting_units(
    header: Sequence[str], cells: Sequence[object], known: Mapping[str, Parameter]
) -> list[bool]:
    """For each parameter with text under it, whether that is a unit of it. Empty if one has a value."""
    fits = []
    for name, cell in zip(header, cells, strict=True):
        if (
            (found := parameter_in(name, known)) is None
            or is_blank(cell)
            or not isinstance(found[0].allowed, Interval)
        ):
            continue
        written = str(cell).strip()
        if looks_numeric(cell) and written != "1" and not written.startswith("1/"):
            if is_telling(found[0]):
                return []
        elif written != "1" and unit_in(cell):
            fits.append(units.fits(unit_in(cell), found[0]))
    return fits


def _is_only_dashes(header: Sequence[str], cells: Sequence[object], known: Mapping[str, Parameter]) -> bool:
    """A dash beside a label is a link that lacks a value."""
    filled = [(name, cell) for name, cell in zip(header, cells, strict=True) if not is_blank(cell)]
    return any(parameter_in(name, known) for name, _ in filled) and not any(unit_in(c) for _, c in filled)


def with_units_row(table: Table, known: Mapping[str, Parameter]) -> Table:
    """Without a first row in which no parameter has a value, and one has a unit or all have dashes."""
    first = next(table.batches(), None)
    cells = [] if first is None else [column[0] for column in first.columns]
    if not cells or not (
        any(fitting_units(table.header, cells, known)) or _is_only_dashes(table.header, cells, known)
    ):
        return table

    def batches() -> Iterator[Piece]:
        pieces = table.batches()
        top = next(pieces)
        return chain(
            [Piece(top.rows[1:], [column[1:] for column in top.columns])] * (len(top.rows) > 1), pieces
        )

    found = list(map(unit_in, cells))
    return table._replace(batches=batches, units=found if any(found) else table.units, header_row=0)
