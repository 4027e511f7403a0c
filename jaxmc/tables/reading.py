"""Any cases table as a header and batches of raw cells, so that a large one is never held whole."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, unknown, warn
from ..parameters import Parameter
from .delimited import SEARCHED_ROWS, Rows, TextTable, find_header
from .headers import parameter_in
from .text import find_encoding, read_start

BATCH = 1 << 16  # rows


class Piece(NamedTuple):
    rows: Sequence[int]  # the numbers by which the user knows them
    columns: Sequence[Any]


class Table(NamedTuple):
    header: Sequence[str]
    batches: Callable[[], Iterator[Piece]]
    delimiter: str | None = None  # None if cells carry their own types


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _batches(rows: Rows, width: int, delimiter: str | None) -> Iterator[Piece]:
    numbers: list[int] = []
    kept: list[Sequence[Any]] = []
    for number, cells in rows:
        if len(cells) != width:
            if not all(map(is_blank, cells[width:])):
                hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
                raise InputError(f"row {number} has {len(cells)} cells, but the header has {width}{hint}")
            cells = [*cells, *[None] * width][:width]
        if not (is_blank(cells[0]) and all(map(is_blank, cells))):
            numbers.append(number)
            kept.append(tuple(cells))  # unlike a list, it is soon left alone by the garbage collector
        if len(kept) == BATCH:
            yield Piece(numbers, list(zip(*kept, strict=True)))
            numbers, kept = [], []
    if kept:
        yield Piece(numbers, list(zip(*kept, strict=True)))


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside the library that reads it
        raise InputError(f"this is not a readable {kind} file ({str(error)[:100]})") from None


def _sheets(path: Path, wanted: str | None) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    with path.open("rb") as file, _reading("xlsx"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if wanted is not None and wanted not in book.sheetnames:
            raise unknown("sheet", wanted, book.sheetnames)
        for sheet in book.worksheets:
            if wanted in (None, sheet.title):
                sheet.reset_dimensions()  # some writers state a size that is too small
                yield sheet.title, enumerate(sheet.iter_rows(values_only=True), 1)


def _workbook(path: Path, known: Mapping[str, Parameter], sheet: str | None) -> Table:
    tables = []
    with _reading("xlsx"):
        for title, rows in _sheets(path, sheet):
            top = [cells for _, cells in islice(rows, SEARCHED_ROWS)]
            if found := find_header(([cells] for cells in top), known):
                header = ["" if cell is None else str(cell) for cell in top[found[0]]]
                tables.append(
                    (sum(bool(parameter_in(cell, known)) for cell in header), title, found[0] + 1, header)
                )
    if not tables:
        raise InputError("no sheet has a header that names a parameter, such as distance")
    named, title, header_row, header = max(tables, key=lambda table: table[0])
    if sum(table[0] == named for table in tables) > 1:
        warn(f"{path.name} has several tables; using sheet {title!r}. Choose with cases = {{ file, sheet }}")

    def batches() -> Iterator[Piece]:
        with _reading("xlsx"):
            for _, rows in _sheets(path, title):
                yield from _batches(islice(rows, header_row, None), len(header), None)

    return Table(header, batches)


def _parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        header = pq.read_schema(path).names

    def batches() -> Iterator[Piece]:
        with _reading("Parquet"), pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            row = 1
            for batch in file.iter_batches(BATCH):
                columns = [column.to_numpy(zero_copy_only=False) for column in batch.columns]
                yield Piece(range(row, row + len(batch)), columns)
                row += len(batch)

    return Table(header, batches)


def from_frame(frame: Any) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for position in range(frame.shape[1]):
        series = frame.iloc[:, position]
        cells = series.to_numpy()
        columns.append(
            series.astype(object).where(series.notna(), None).to_numpy() if cells.dtype == object else cells
        )
    return Table(
        [str(name) for name in frame.columns],
        lambda: iter([Piece(range(len(frame)), columns)] * bool(len(frame))),
    )


def from_file(path: Path, known: Mapping[str, Parameter], encoding: str | None, sheet: str | None) -> Table:
    start = read_start(path, 8)
    if start.startswith(b"PAR1"):
        return _parquet(path)
    if start.startswith(b"PK\x03\x04"):
        return _workbook(path, known, sheet)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB")):
        raise InputError("this format cannot be read; save the table as .xlsx or .csv")
    advice = 'if that is wrong, save it as UTF-8 or give cases = { file = "...", encoding = "..." }'
    text = TextTable(path, find_encoding(path, encoding, advice), known)
    return Table(text.header, lambda: _batches(text.rows(), len(text.header), text.delimiter), text.delimiter)
