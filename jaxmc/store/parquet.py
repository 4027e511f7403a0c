"""Parquet files that carry their record and a checksum for every page."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..tables.origin import METADATA_KEY
from .record import Contents, Record, parse_record

DAMAGE = (OSError, pa.ArrowException, UnicodeError)
LATE_KEY = b"jaxmc.end"  # the part of a single file's record that is known only once it is written


def to_arrow(columns: dict[str, np.ndarray]) -> pa.Table:
    """NaN becomes an empty cell."""

    def array(column: np.ndarray) -> pa.Array:
        has_gaps = column.dtype.kind == "f" and bool(np.isnan(column.min(initial=0)))
        return pa.array(column, pa.string() if column.dtype == object else None, from_pandas=has_gaps)

    return pa.table({name: array(column) for name, column in columns.items()})


def opened(path: Path, mode: str = "rb") -> pa.OSFile:
    """Arrow is handed open files, because it takes a name with a colon for an address."""
    return pa.OSFile(str(path), mode)


@contextmanager
def open_writer(
    path: Path, schema: pa.Schema, contents: Contents, record: Record
) -> Iterator[pq.ParquetWriter]:
    with (
        opened(path, "wb") as file,
        pq.ParquetWriter(
            file,
            schema.with_metadata({METADATA_KEY: json.dumps(record)}),
            compression="none",  # results are noise to a compressor
            use_dictionary=contents.repeating,
            write_statistics=contents.inputs,
            write_page_checksum=True,
        ) as writer,
    ):
        yield writer


def schema_of(path: Path) -> pa.Schema:
    with opened(path) as file:
        return pq.read_schema(file)


def record_in(path: Path) -> Record | None:
    try:
        with opened(path) as file:
            metadata = pq.read_metadata(file).metadata or {}
        record = parse_record(metadata.get(METADATA_KEY), path)
        return record and record | json.loads(metadata.get(LATE_KEY, b"{}"))
    except (*DAMAGE, json.JSONDecodeError):
        return None


def read(path: Path, columns: list[str], filters: pc.Expression | None) -> pa.Table:
    """Raises one of `DAMAGE` if what it reads is damaged."""
    with opened(path) as file:
        return pq.read_table(
            file,
            columns=columns,
            filters=filters,
            page_checksum_verification=True,
            partitioning=None,
            pre_buffer=False,
        )


def _batches(file: pa.OSFile, rows: int, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    return pq.ParquetFile(
        file, page_checksum_verification=True, buffer_size=1 << 16, pre_buffer=False
    ).iter_batches(rows, columns=columns)


def pieces(path: Path, columns: list[str]) -> Iterator[pa.RecordBatch]:
    """Raises one of `DAMAGE`, as `read` does."""
    with opened(path) as file:
        yield from _batches(file, 1 << 16, columns)


def head(path: Path, rows: int) -> pa.Table:
    with opened(path) as file:
        return pa.Table.from_batches([next(_batches(file, rows))])


def is_readable(path: Path, rows: int) -> bool:
    try:
        with opened(path) as file:
            return sum(map(len, _batches(file, 1 << 16))) == rows
    except DAMAGE:
        return False
