"""Parquet files that carry their record and a checksum for every page."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .record import METADATA_KEY, Contents, Record, parse_record

DAMAGE = (OSError, pa.ArrowException, UnicodeError)


def to_arrow(columns: dict[str, np.ndarray]) -> pa.Table:
    return pa.table({n: pa.array(c, pa.string() if c.dtype == object else None) for n, c in columns.items()})


def open_writer(path: Path, schema: pa.Schema, contents: Contents, record: Record) -> pq.ParquetWriter:
    # Results are noise to a compressor.
    return pq.ParquetWriter(
        path,
        schema.with_metadata({METADATA_KEY: json.dumps(record)}),
        compression="none",
        use_dictionary=contents.repeating,
        write_statistics=contents.inputs,
        write_page_checksum=True,
    )


def record_in(path: Path) -> Record | None:
    try:
        return parse_record((pq.read_schema(path).metadata or {}).get(METADATA_KEY), path)
    except DAMAGE:
        return None


def read(path: Path, columns: list[str] | None = None, filters: pc.Expression | None = None) -> pa.Table:
    """Raises one of `DAMAGE` if what it reads is damaged."""
    return pq.read_table(
        path, columns=columns, filters=filters, page_checksum_verification=True, partitioning=None
    )


def is_readable(path: Path, rows: int) -> bool:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
            return sum(len(batch) for batch in file.iter_batches()) == rows
    except DAMAGE:
        return False
