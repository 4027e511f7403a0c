"""Reading stored results back: only the columns and rows that are asked for."""

from collections.abc import Mapping
from functools import reduce
from operator import and_, or_
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..errors import InputError, place, warn
from ..machine import check_memory
from ..model.selecting import column_name, parameters_in, parse_where
from ..model.table import Known
from ..parameters.sections import listed
from . import csvfile, folder, parquet, single
from .paths import is_csv
from .record import Record

if TYPE_CHECKING:
    import pandas as pd

_NEARLY = 1e-9  # a value typed to select rows need not match to the last bit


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


def _equals(name: str, value: Any) -> pc.Expression:
    column = pc.field(name)
    if isinstance(value, float):
        return (column >= value - abs(value) * _NEARLY) & (column <= value + abs(value) * _NEARLY)
    if isinstance(value, str):
        try:  # from the command line, a number is text too
            return (column.cast(pa.string()) == value) | (
                column.cast(pa.string()) == pc.cast(float(value), pa.string())
            )
        except ValueError:
            return column.cast(pa.string()) == value
    return column == value


def _expression(filters: Any, columns: list[str], known: Known) -> pc.Expression | None:
    if isinstance(filters, pc.Expression):
        return filters
    if not filters:
        return None
    with place("filters"):
        if isinstance(filters, Mapping):
            kept = parse_where(filters, columns, known)
            return reduce(
                and_, (reduce(or_, (_equals(n, v) for v in kept[n]), pc.scalar(False)) for n in kept)
            )
        try:
            groups = [filters] if isinstance(filters[0][0], str) else filters
            named = [[(column_name(n, columns, known), op, v) for n, op, v in group] for group in groups]
            return pq.filters_to_expression(named)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError):
            raise InputError('give {"name": value}, or a list such as [("rate", ">", 0.5)]') from None


def select_rows(frame: "pd.DataFrame", filters: Any) -> "pd.DataFrame":
    """The same filters, on results that are in memory."""
    expression = _expression(filters, list(frame.columns), parameters_in(frame.attrs))
    if expression is None:
        return frame
    table = pa.Table.from_pandas(frame, preserve_index=False)
    _check_filters(table.schema, expression)
    return table.filter(expression).to_pandas()


def _read_folder(
    path: Path, record: Record, columns: list[str], filters: Any, most_rows: float
) -> tuple[list[pa.Table], int]:
    """The parts that are sound, and how many of the study's rows they cover."""
    tables, covered, kept = [], 0, 0
    for number, part in folder.parts_in(path, record).items():
        if folder.belongs(part, number, record):
            _check_filters(pq.read_schema(part), filters)
            try:
                tables.append(parquet.read(part, columns, filters))
            except parquet.DAMAGE:
                continue
            covered += folder.rows_in_part(record, number)
            kept += len(tables[-1])
            if kept >= most_rows:
                return tables, record["rows"]
    return tables, covered


def _check_filters(schema: pa.Schema, filters: Any) -> None:
    """So that a filter which cannot apply is not taken for damage."""
    try:
        if filters is not None:
            schema.empty_table().filter(filters)
    except pa.ArrowException as error:
        raise InputError(f"filters: {str(error).splitlines()[0]}") from None


def read_result(
    path: Path, columns: Any = None, filters: Any = None, most_rows: float = float("inf")
) -> "pd.DataFrame":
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
        _expression(filters, record["columns"], known),
        record["rows"],
    )
    if expression is None:
        check_memory(
            int(min(record["rows"], most_rows)), 16 * len(names), "select columns, or filter the rows"
        )
    if path.is_dir():
        tables, covered = _read_folder(path, record, names, expression, most_rows)
    else:
        try:
            if is_csv(path):
                if not single.is_intact(path, record):
                    warn(f"{path} has changed since jaxmc wrote it, so it may be incomplete")
                    covered = -1
                _check_filters(csvfile.schema_of(record), expression)
                tables = [csvfile.read(path, record, names, expression)]
            else:
                _check_filters(pq.read_schema(path), expression)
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
    about = {key: record[key] for key in ("format", "versions", "device")}
    frame.attrs = record["study"] | about | {"complete": covered == record["rows"]}
    return frame
