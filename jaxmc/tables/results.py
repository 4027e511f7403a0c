"""A folder of results as one table."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .frames import from_parquet
from .origin import METADATA_KEY
from .table import Piece, Table, reading


def from_folder(path: Path) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    parts, records, rows = sorted(path.glob(f"part-{'[0-9]' * 10}.parquet")), [], 0
    for part in parts:
        with reading("Parquet"), pa.OSFile(str(part)) as file, suppress(KeyError, TypeError):
            about = pq.read_metadata(file)
            record, rows = json.loads(about.metadata[METADATA_KEY]), rows + about.num_rows
            records.append((record["fingerprint"], record["rows"]))
    if not records:
        raise InputError("this is a folder, and holds no results of jaxmc")
    if len(records) < len(parts) or len(set(records)) > 1 or rows != records[0][1]:
        raise InputError(
            f"this result is incomplete: it has {records[0][1]:,} rows in all; run its study again"
        )

    def batches() -> Iterator[Piece]:
        done = 0
        for piece in (piece for part in parts for piece in from_parquet(part).batches()):
            yield piece._replace(rows=range(done + 1, done + 1 + len(piece.rows)))
            done += len(piece.rows)

    return from_parquet(parts[0])._replace(batches=batches)
