"""Reading stored results back: only the columns and rows that are asked for."""

from collections.abc import Iterator
from contextlib import suppress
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
from .filters import expression_of
from .paths import is_csv
from .record import Record, empty_rows_in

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


def schema_of(path: Path, record: Record) -> pa.Schema | None:
    """None for a folder with no sound part."""
    if not path.is_dir():
        return csvfile.schema_of(record) if is_csv(path) else parquet.schema_of(path)
    parts = folder.parts_in(path, record).items()
    return next(
        (parquet.schema_of(part) for number, part in parts if folder.belongs(part, number, record)), None
    )


def _read_folder(
    path: Path, record: Record, columns: list[str], filters: pc.Expression | None
) -> tuple[list[pa.Table], int, Record]:
    """The parts that are sound, how many of the study's rows they cover, and their empty rows."""
    tables, covered, records = [], 0, []
    for number, part in folder.parts_in(path, record).items():
        if own := folder.belongs(part, number, record):
            try:
                tables.append(parquet.read(part, columns, filters))
            except parquet.DAMAGE:
                continue
            covered += folder.rows_in_part(record, number)
            records.append(own)
    return tables, covered, empty_rows_in(records)


def read_result(path: Path, columns: object = None, filters: object = None) -> "pd.DataFrame":
    record = stored_record(path)
    known = parameters_in(record["study"])
    with place("columns"):
        asked = record["columns"] if columns is None else listed(columns)
        names = list(dict.fromkeys(column_name(name, record["columns"], known) for name in asked))
    expression = expression_of(filters, record["columns"], known, schema_of(path, record))
    covered, empty = record["rows"], empty_rows_in([record])
    if expression is None:
        check_memory(record["rows"], 16 * len(names), "select columns, or filter the rows")
    if path.is_dir():
        tables, covered, empty = _read_folder(path, record, names, expression)
    else:
        try:
            if is_csv(path):
                if not single.is_intact(path, record):
                    csvfile.check_fit(path, record)
                    warn(
                        f"{path} has changed since jaxmc wrote it. Its columns are read by their "
                        "names, but it may be "
                        f"incomplete, or not the study that {path.name}.json describes"
                    )
                    covered = -1
                tables = [csvfile.read(path, record, names, expression)]
            else:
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
    frame.attrs = record["study"] | about | empty | {"complete": covered == record["rows"]}
    return frame


def numbered_pieces(path: Path, record: Record, columns: list[str]) -> Iterator[tuple[int, pa.Table]]:
    """All the rows that are sound, a few at a time, each piece after the number of its first row."""
    if path.is_dir():
        for number, part in folder.parts_in(path, record).items():
            with suppress(*parquet.DAMAGE):
                if folder.belongs(part, number, record):
                    yield number * record["part_rows"], parquet.read(part, columns, None)
        return
    if is_csv(path) and not single.is_intact(path, record):
        raise InputError(f"{path} has been edited since jaxmc wrote it")
    first = 0
    try:
        for piece in csvfile.pieces(path, record, columns) if is_csv(path) else parquet.pieces(path, columns):
            yield first, pa.table(piece)
            first += len(piece)
    except parquet.DAMAGE as error:
        raise InputError(f"{path} cannot be read: {str(error).splitlines()[0][:200]}") from None


def read_head(path: Path, rows: int) -> "pd.DataFrame":
    """The first rows of a finished result, without reading the rest."""
    record = stored_record(path)
    if path.is_dir():
        first = islice(folder.parts_in(path, record).values(), -(-rows // record["part_rows"]))
        return pa.concat_tables(parquet.head(part, rows) for part in first).slice(0, rows).to_pandas()
    return (csvfile.head(path, record, rows) if is_csv(path) else parquet.head(path, rows)).to_pandas()
