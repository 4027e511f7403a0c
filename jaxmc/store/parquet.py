"""Parquet files that carry their record and a checksum for every page."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..study.axes import Columns
from ..study.study import Study
from ..engine import plan
from .record import METADATA_KEY, parse_record

DAMAGE = (OSError, pa.ArrowException, UnicodeError)


def to_arrow(columns: Columns) -> pa.Table:
    return pa.table({n: pa.array(c, pa.string() if c.dtype == object else None) for n, c in columns.items()})


def open_writer(path: Path, schema: pa.Schema, study: Study, record: dict[str, Any]) -> pq.ParquetWriter:
    # Results are noise to a compressor.
    repeating = [name for axis in plan.repeating_axes(study) for name in axis.names or axis.parameters]
    return pq.ParquetWriter(
        path,
        schema.with_metadata({METADATA_KEY: json.dumps(record)}),
        compression="none",
        use_dictionary=repeating,
        write_statistics=list(study.rows.names),
        write_page_checksum=True,
    )


def record_in(path: Path) -> dict[str, Any] | None:
    try:
        return parse_record((pq.read_schema(path).metadata or {}).get(METADATA_KEY), path)
    except DAMAGE:
        return None


def read(path: Path, columns: list[str] | None = None, filters: Any = None) -> pa.Table:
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
