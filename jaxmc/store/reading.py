"""Reading stored results back: only the columns and rows that are asked for."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, place, warn
from ..link.selecting import column_name, parameters_in
from ..machine import check_memory
from ..parameters.sections import listed
from . import csvfile, folder, parquet, single
from .filters import check_filters, expression_of
from .paths import is_csv
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


def stored_record(path: Path) -> Record:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder")
    record = folder.folder_record(path) if path.is_dir() else single.file_record(path)
    if record is None:
        lacks = (
            f"{path.name}.json is not beside it"
            if is_csv(path)
            else "it is damaged, or has no record of its study"
        )
        raise InputError(f"{path} cannot be opened as a jaxmc result: {lacks}")
    return record


def _read_folder(
    path: Path, record: Record, columns: list[str], filters: pc.Expression | None
) -> tuple[list[pa.Table], int]:
    """The parts that are sound, and how many of the study's rows they cover."""
    tables, covered = [], 0
    for number, part in folder.parts_in(path, record).items():
        if folder.belongs(part, number, record):
            check_filters(parquet.schema_of(part), filters)
            try:
                tables.append(parquet.read(part, columns, filters))
            except parquet.DAMAGE:
                continue
            covered += folder.rows_in_part(record, number)
    return tables, covered


def read_result(path: Path, columns: object = None, filters: object = None) -> "pd.DataFrame":
    record = stored_record(path)
    known = parameters_in(record["study"])
    with place("columns"):
        names = (
            record["columns"]
            if columns is None
            else [column_name(n, record["columns"], known) for n in listed(columns)]
        )
    names, expression, covered = (
        list(dict.fromkeys(names)),
        expression_of(filters, record["columns"], known),
        record["rows"],
    )
    if expression is None:
        check_memory(record["rows"], 16 * len(names), "select columns, or filter the rows")
    if path.is_dir():
        tables, covered = _read_folder(path, record, names, expression)
    else:
        try:
            if is_csv(path):
                if not single.is_intact(path, record):
                    warn(f"{path} has changed since jaxmc wrote it, so it may be incomplete")
                    covered = -1
                check_filters(csvfile.schema_of(record), expression)
                tables = [csvfile.read(path, record, names, expression)]
            else:
                check_filters(parquet.schema_of(path), expression)
                tables = [parquet.read(path, names, expression)]
        except parquet.DAMAGE as error:
            raise InputError(f"{path} cannot be read: {str(error).splitlines()[0][:200]}") from None
    if 0 <= covered < record["rows"]:
        warn(
            f"{path} is incomplete: it holds {covered:,} of {record['rows']:,} rows; "
            "run the study again to finish it"
        )
    table = (
        pa.concat_tables(tables) if tables else pa.table({name: pa.array([], pa.float64()) for name in names})
    )
    del tables
    frame = table.replace_schema_metadata().to_pandas(split_blocks=False, self_destruct=True)
    about = {key: record[key] for key in ("format", "versions", "device", "workers") if key in record}
    frame.attrs = record["study"] | about | {"complete": covered == record["rows"]}
    return frame


def read_head(path: Path, rows: int) -> "pd.DataFrame":
    """The first rows of a finished result, without reading the rest."""
    record = stored_record(path)
    if path.is_dir():
        first = islice(folder.parts_in(path, record).values(), -(-rows // record["part_rows"]))
        return pa.concat_tables(parquet.head(part, rows) for part in first).slice(0, rows).to_pandas()
    return (csvfile.head(path, record, rows) if is_csv(path) else parquet.head(path, rows)).to_pandas()
