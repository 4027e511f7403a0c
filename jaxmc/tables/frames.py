"""Tables whose columns have types: a DataFrame, or a Parquet file.

A column keeps one type from its first row to its last. Where NumPy has none that holds its values (whole
numbers with gaps, times with a zone), its cells are Python objects.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, show
from . import table
from .origin import METADATA_KEY, study_in
from .table import Piece, Table, reading

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq


def _units_in(attrs: object) -> Mapping[object, object]:
    units = attrs.get("units") if isinstance(attrs, Mapping) else None
    return units if isinstance(units, Mapping) else {}


def _has_gaps(file: "pq.ParquetFile", name: str) -> bool:
    return any(batch.column(0).null_count for batch in file.iter_batches(table.BATCH, columns=[name]))


def _needs_objects(file: "pq.ParquetFile", field: "pa.Field") -> bool:
    import pyarrow as pa

    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return _has_gaps(file, field.name)
    return pa.types.is_timestamp(kind) and kind.tz is not None


def from_parquet(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Arrow is handed open files, because it takes a name with a colon for an address.
    with reading("Parquet"), pa.OSFile(str(path)) as source:
        file = pq.ParquetFile(source)
        schema, count = file.schema_arrow, file.metadata.num_rows
        as_objects = [_needs_objects(file, field) for field in schema]
        # pandas keeps an evenly spaced index in the metadata, as three numbers.
        indexes = (schema.pandas_metadata or {}).get("index_columns", ())
        ranges = {
            str(i["name"]): range(i["start"], i["stop"], i["step"])
            for i in indexes
            if isinstance(i, dict) and i["name"] is not None
        }
        # pandas keeps a frame's attrs in one place, and Arrow in another.
        noted = {
            **_units_in((schema.pandas_metadata or {}).get("attributes")),
            **_units_in(json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))),
        }
        tagged = [{key.lower(): text for key, text in (field.metadata or {}).items()} for field in schema]
        units = [""] * len(ranges) + [tags.get(b"unit", tags.get(b"units", b"")).decode() for tags in tagged]
    for name in (name for name, values in ranges.items() if len(values) != count):
        raise InputError(
            f"its pandas index {name!r} does not fit its {count:,} rows; save it with reset_index()"
        )

    def batches() -> Iterator[Piece]:
        with reading("Parquet"), pa.OSFile(str(path)) as source:
            row = 0
            for batch in pq.ParquetFile(source, buffer_size=1 << 20, pre_buffer=False).iter_batches(
                table.BATCH
            ):
                columns = [np.array(values[row : row + len(batch)]) for values in ranges.values()]
                columns += [
                    np.array(column.to_pylist(), object) if objects else column.to_numpy(zero_copy_only=False)
                    for column, objects in zip(batch.columns, as_objects, strict=True)
                ]
                yield Piece(range(row + 1, row + 1 + len(batch)), columns)
                row += len(batch)

    header = [*ranges, *schema.names]
    return Table(
        header,
        batches,
        units=[unit or str(noted.get(name, "")) for name, unit in zip(header, units, strict=True)],
        study=study_in((schema.metadata or {}).get(METADATA_KEY)),
    )


def _cells(series: "pd.Series") -> np.ndarray:
    if hasattr(series.dtype, "units"):  # pint-pandas
        series = series.pint.magnitude
    kind = getattr(series.dtype, "categories", series).dtype.kind
    if series.to_numpy().dtype == object or (kind in "iub" and series.hasnans):
        cells = np.array(series.astype(object) if kind not in "iub" else list(series.array), object)
        cells[series.isna().to_numpy()] = None
        return cells
    return series.to_numpy()


def _index_columns(frame: "pd.DataFrame") -> list[tuple[object, "pd.Series"]]:
    """The levels of its index, other than row numbers and those that repeat a column."""
    names, found = frame.index.names, []
    if names == [None] and frame.index.dtype.kind not in "iuf":
        return [
            (
                "level_0" if "index" in frame.columns else "index",
                frame.index.to_series().reset_index(drop=True),
            )
        ]
    for level, name in enumerate(names if names != [None] else ()):
        values = frame.index.get_level_values(level).to_series().reset_index(drop=True)
        if name is None and not any(names) and values.dtype.kind in "iuf":
            continue
        if name is None or name not in frame.columns:
            found.append((f"level_{level}" if name is None else name, values))
        elif not values.astype(object).equals(frame[name].reset_index(drop=True).astype(object)):
            raise InputError(
                f"{show(name)} is both in the index and a column, with different values; drop one"
            )
    return found


def from_frame(frame: "pd.DataFrame") -> Table:
    named = [*_index_columns(frame), *((name, frame.iloc[:, n]) for n, name in enumerate(frame.columns))]
    header, units, noted = [], [], _units_in(frame.attrs)
    for name, series in named:
        # Two rows of headers, as `read_csv(header=[0, 1])` gives them, are names and units.
        name, unit = name if isinstance(name, tuple) and len(name) == 2 else (name, noted.get(name, ""))
        unit = format(series.dtype.units, "~") if hasattr(series.dtype, "units") else str(unit)
        header.append(str(name))
        units.append("" if unit.startswith("Unnamed: ") else unit)
    columns = [_cells(series) for _, series in named]
    pieces = [Piece(range(len(frame)), columns)] * bool(len(frame))
    return Table(header, lambda: iter(pieces), units=units, study=frame.attrs)
