"""CSV in which a user's text stays text: a spreadsheet never takes a label for a formula."""

import csv
import io
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from .parquet import opened
from .record import Record

# Text that already starts with the guard gets another, so that reading can always remove exactly one.
_RISKY = r"^('*\s*[=+\-@\t\r])"
_GUARDED = r"^'('*\s*[=+\-@\t\r])"


def header_line(names: list[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(re.sub(_RISKY, r"'\1", name) for name in names)
    return line.getvalue().encode()


def _map_text(table: pa.Table, pattern: str, replacement: str) -> pa.Table:
    columns = [
        pc.replace_substring_regex(c, pattern, replacement) if pa.types.is_string(c.type) else c
        for c in table.columns
    ]
    return pa.table(columns, table.column_names)


def body(table: pa.Table) -> bytes:
    """Numbers are written with the fewest digits that read back exactly."""
    sink = io.BytesIO()
    arrow_csv.write_csv(_map_text(table, _RISKY, r"'\1"), sink, arrow_csv.WriteOptions(include_header=False))
    return sink.getvalue()


def schema_of(record: Record) -> pa.Schema:
    return pa.schema(zip(record["columns"], map(pa.type_for_alias, record["types"]), strict=True))


def _pieces(path: Path, record: Record, columns: list[str]) -> Generator[pa.Table, None, None]:
    with (
        opened(path) as file,
        arrow_csv.open_csv(
            file,
            arrow_csv.ReadOptions(column_names=record["columns"], skip_rows_after_names=1),
            arrow_csv.ParseOptions(newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=schema_of(record), include_columns=columns),
        ) as reader,
    ):
        for batch in reader:
            yield _map_text(pa.Table.from_batches([batch]), _GUARDED, r"\1")


def head(path: Path, record: Record, rows: int) -> pa.Table:
    with closing(_pieces(path, record, record["columns"])) as pieces:
        return next(pieces).slice(0, rows)


def read(path: Path, record: Record, columns: list[str], filters: pc.Expression | None) -> pa.Table:
    """Only the columns that are wanted, or that the filters mention, are converted."""
    if filters is None:
        return pa.concat_tables(_pieces(path, record, columns))
    needed = [
        name
        for name in record["columns"]
        if name in columns or not name.isidentifier() or name in str(filters)
    ]
    return pa.concat_tables(piece.filter(filters).select(columns) for piece in _pieces(path, record, needed))
