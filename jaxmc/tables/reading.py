"""Opening a table, whatever kind of file holds it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import InputError
from ..parameters import Parameter
from .delimited import TextTable
from .frames import from_parquet
from .matlab import from_matlab, is_matlab
from .origin import study_beside
from .results import from_folder
from .table import Table
from .text import read_start
from .unit_rows import with_units_row
from .workbook import from_workbook


def from_file(
    path: Path,
    known: Mapping[str, Parameter],
    encoding: str | None,
    sheet: str | None,
    any_header: bool = False,
    variables: Sequence[str] = (),
) -> Table:
    """Unless `any_header` will do, or none, the header is the row that names the most parameters."""
    if variables and (path.is_dir() or not is_matlab(path)):
        raise InputError("variable is for a .mat file, and this is none")
    if path.is_dir():
        return from_folder(path)
    start = read_start(path, 8)
    if start.startswith(b"PAR1"):
        return from_parquet(path)
    if start.startswith(b"PK\x03\x04"):
        return with_units_row(from_workbook(path, known, sheet, any_header), known)
    if is_matlab(path):
        return from_matlab(path, known, variables)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this format cannot be read; save the table as .xlsx or .csv")
    text = TextTable(path, encoding, known, any_header)
    table = Table(
        text.header,
        text.pieces,
        text.delimiter,
        text.units,
        study_beside(path),
        text.has_header,
        text.header_row,
    )
    return with_units_row(table, known)
