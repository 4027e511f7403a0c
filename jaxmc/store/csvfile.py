"""CSV in which a user's text stays text: a spreadsheet never takes a label for a formula."""

import csv
import io
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ..errors import InputError, show
from ..link.selecting import reduced_in
from ..tables.origin import GUARDED, RISKY, unguarded
from .parquet import opened
from .record import Record


def header_line(names: list[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(re.sub(RISKY, r"'\1", name) for name in names)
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
    arrow_csv.write_csv(_map_text(table, RISKY, r"'\1"), sink, arrow_csv.WriteOptions(include_header=False))
    return sink.getvalue()


def schema_of(record: Record) -> pa.Schema:
    return pa.schema(zip(record["columns"], map(pa.type_for_alias, record["types"]), strict=True))


def _misfit(path: Path, why: str) -> InputError:
    return InputError(
        f"{path} does not fit the record beside it, {path.name}.json: {why}; read it with pandas.read_csv"
    )


def header_of(path: Path, record: Record) -> list[str]:
    """The record's columns, in the order in which the file has them now."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            header = [unguarded(name) for name in next(csv.reader(file), [])]
        except csv.Error:
            header = []
    if sorted(header) != sorted(record["columns"]):
        odd = sorted(set(header) ^ set(record["columns"]))
        raise _misfit(
            path, f"only one of them has the column {show(odd[0])}" if odd else "a column is repeated"
        )
    return header


def check_fit(path: Path, record: Record) -> None:
    """For a file that has changed: its rows must still be some of those that the record describes."""
    study, rows = record["study"], 0
    axes = study.get("grid", {}) | study.get("paired", {}) | study.get("sample", {}).get("ranges", {})
    for piece in pieces(path, record, record["columns"]):
        rows += len(piece)
        for name, axis in axes.items():
            if name in reduced_in(study):
                continue
            values = piece[name].to_numpy()
            if values.dtype == object or "sha256" in axis or "mean" in axis:
                continue
            if isinstance(axis, list):
                inside = np.isclose(values[:, None], np.unique(axis), 1e-4, 0).any(1)
            else:
                low, high = sorted((axis["from"], axis["to"]))
                inside = (values >= low - 1e-4 * abs(low)) & (values <= high + 1e-4 * abs(high))
            if not inside.all():
                raise _misfit(path, f"its study has no {name} of {values[~inside][0]:g}")
    if rows > record["rows"]:
        raise _misfit(path, f"it has {rows:,} rows, and that study has {record['rows']:,}")


def pieces(path: Path, record: Record, columns: list[str]) -> Generator[pa.Table, None, None]:
    with (
        opened(path) as file,
        arrow_csv.open_csv(
            file,
            arrow_csv.ReadOptions(column_names=header_of(path, record), skip_rows_after_names=1),
            arrow_csv.ParseOptions(newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=schema_of(record), include_columns=columns),
        ) as reader,
    ):
        for batch in reader:
            yield _map_text(pa.Table.from_batches([batch]), GUARDED, r"\1")


def head(path: Path, record: Record, rows: int) -> pa.Table:
    with closing(pieces(path, record, record["columns"])) as found:
        return next(found).slice(0, rows)


def read(path: Path, record: Record, columns: list[str], filters: pc.Expression | None) -> pa.Table:
    """Only the columns that are wanted, or that the filters mention, are converted."""
    if filters is None:
        return pa.concat_tables(pieces(path, record, columns))
    needed = [
        name
        for name in record["columns"]
        if name in columns or not name.isidentifier() or name in str(filters)
    ]
    return pa.concat_tables(piece.filter(filters).select(columns) for piece in pieces(path, record, needed))
