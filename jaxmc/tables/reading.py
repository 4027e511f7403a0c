"""Opening a table, whatever kind of file holds it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

from ..errors import InputError
from ..parameters import Interval, Parameter, units
from .delimited import TextTable, looks_numeric
from .frames import from_parquet
from .headers import parameter_in, unbracketed
from .table import Piece, Table, is_blank
from .text import find_encoding, read_start
from .workbook import from_workbook


def _is_row_of_units(header: Sequence[str], cells: Sequence[object], known: Mapping[str, Parameter]) -> bool:
    """No parameter has a value in it, and at least one has a unit."""
    proven = False
    for name, cell in zip(header, cells, strict=True):
        if (found := parameter_in(name, known)) is None or is_blank(cell):
            continue
        written = str(cell).strip()
        unit = unbracketed(written)
        if not isinstance(found[0].allowed, Interval):
            continue
        if looks_numeric(cell) and written != "1" and not written.startswith("1/"):
            if not found[0].yields:
                return False
        else:
            proven |= written not in ("-", "1") and units.fits(unit, found[0])
    return proven


def _with_units_row(table: Table, known: Mapping[str, Parameter]) -> Table:
    """Origin and LabVIEW write the units in a row of their own, under the header."""
    first = next(table.batches(), None)
    cells = [] if first is None else [column[0] for column in first.columns]
    if not cells or not _is_row_of_units(table.header, cells, known):
        return table

    def batches() -> Iterator[Piece]:
        pieces = table.batches()
        top = next(pieces)
        return chain(
            [Piece(top.rows[1:], [column[1:] for column in top.columns])] * (len(top.rows) > 1), pieces
        )

    return table._replace(
        batches=batches, units=["" if cell is None else unbracketed(str(cell)) for cell in cells]
    )


def from_file(path: Path, known: Mapping[str, Parameter], encoding: str | None, sheet: str | None) -> Table:
    start = read_start(path, 8)
    if start.startswith(b"PAR1"):
        return from_parquet(path)
    if start.startswith(b"PK\x03\x04"):
        return _with_units_row(from_workbook(path, known, sheet), known)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise InputError("this format cannot be read; save the table as .xlsx or .csv")
    advice = 'if that is wrong, save it as UTF-8 or give cases = { file = "...", encoding = "..." }'
    text = TextTable(path, find_encoding(path, encoding, advice), known)
    return _with_units_row(Table(text.header, text.pieces, text.delimiter), known)
