"""A sheet of an xlsx workbook, as its author saw it."""

import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import iterparse

from ..errors import InputError, show, unknown, warn
from ..parameters import Parameter
from .delimited import SEARCHED_ROWS, find_header
from .formats import as_shown
from .headers import OWN_HEADERS, parameter_in, telling
from .layout import Layout, layout_of
from .table import Piece, Rows, Table, in_pieces, reading


class _Sheet(NamedTuple):
    title: str
    visible: bool
    part: str  # its file inside the workbook
    rows: Rows


def _sheets(path: Path, wanted: str | None) -> Iterator[_Sheet]:
    import openpyxl

    with path.open("rb") as file, reading("xlsx"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        book._date_formats = ()  # or openpyxl would round every duration to the millisecond
        if wanted is not None and wanted not in book.sheetnames:
            raise unknown("sheet", wanted, book.sheetnames)
        for sheet in book.worksheets:
            if wanted in (None, sheet.title):
                sheet.reset_dimensions()  # some writers state a size that is too small
                rows = enumerate(
                    (
                        tuple(as_shown(cell.value, cell.number_format, book.epoch) for cell in cells)
                        for cells in sheet.iter_rows()
                    ),
                    1,
                )
                yield _Sheet(sheet.title, sheet.sheet_state == "visible", sheet._worksheet_path, rows)


def _check_markup(path: Path, sheet: _Sheet, header_row: int, header: Sequence[str]) -> None:
    """For what openpyxl's streaming reader drops: formulas, and whether a row or column is hidden."""
    hidden_columns: list[str] = []
    hidden_rows, row = [], 0
    with zipfile.ZipFile(path) as book, book.open(sheet.part) as markup:
        # Libraries that cannot calculate save a 0, and ask for everything to be recalculated on opening.
        settings = book.read("xl/workbook.xml") if "xl/workbook.xml" in book.namelist() else b""
        placeholders = (None, "", "0") if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else (None, "")
        for _, element in iterparse(markup):
            tag, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
            if tag == "col" and hidden:
                hidden_columns += filter(
                    None, header[int(element.attrib["min"]) - 1 : int(element.attrib["max"])]
                )
            if tag != "row":
                continue
            row = int(element.get("r", row + 1))
            for cell in element if row >= header_row else ():
                is_text = cell.get("t") == "str" and cell.find("{*}v") is not None
                if cell.find("{*}f") is not None and not is_text and cell.findtext("{*}v") in placeholders:
                    raise InputError(
                        f"cell {cell.get('r', row)}: the workbook's formulas have no saved values; "
                        "open it in a "
                        "spreadsheet, recalculate and save"
                    )
            hidden_rows += [row] * (hidden and row > header_row and any(len(cell) for cell in element))
            element.clear()
    if hidden_rows:
        warn(
            f"{path.name} has {len(hidden_rows):,} hidden or filtered rows, "
            f"from row {hidden_rows[0]}; they are read too"
        )
    if hidden_columns:
        warn(f"{path.name} has hidden columns, which are read too: {', '.join(map(show, hidden_columns))}")


def from_workbook(path: Path, known: Mapping[str, Parameter], wanted: str | None, any_header: bool) -> Table:
    found, others = [], []
    with reading("xlsx"):
        for sheet in _sheets(path, wanted):
            top = [cells for _, cells in islice(sheet.rows, SEARCHED_ROWS)]
            if place := find_header(([cells] for cells in top), known):
                header = ["" if cell is None else str(cell) for cell in top[place[0]]]
                found.append((sheet, Layout(place[0] + 1, header, True)))
            elif any_header and (layout := layout_of(top)):
                others.append((sheet, layout))
    candidates = [table for table in found or others if table[0].visible or wanted]
    if found and not candidates:
        raise InputError(
            f"the only table is on the hidden sheet {found[0][0].title!r}; "
            f"name it with cases = {{ file, sheet }}"
        )
    if not candidates:
        raise InputError(f"no sheet has a header that names a parameter, such as distance; {OWN_HEADERS}")
    sheet, (header_row, header, has_header) = max(
        candidates,
        key=lambda table: sum(bool(parameter_in(cell, telling(known))) for cell in table[1].header),
    )
    if len(candidates) > 1:
        warn(
            f"{path.name} has several tables; "
            f"using sheet {sheet.title!r}. Choose with {{ file, sheet }} for the file's name"
        )
    with reading("xlsx"):
        _check_markup(path, sheet, header_row, header)

    def batches() -> Iterator[Piece]:
        with reading("xlsx"):
            for again in _sheets(path, sheet.title):
                yield from in_pieces(islice(again.rows, header_row, None), len(header), None)

    return Table(header, batches, has_header=has_header, header_row=header_row)
