"""The result folder: `_manifest.json` and numbered Parquet parts.

Arrow and pandas skip names that start with `_` or `.`, so they read the folder; others need `part-*.parquet`.
Which parts are done is read from the parts themselves, so no bookkeeping
grows with the run or can disagree with it.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Condition

import numpy as np

from ..errors import InputError
from ..machine import check_disk, versions
from . import parquet
from .files import exclusive, is_blank, whole_or_not_at_all
from .output import Output
from .paths import FIGURE
from .record import (
    UNRESOLVED,
    Origin,
    Record,
    different_study,
    empty_rows_in,
    is_same_study,
    new_record,
    parse_record,
    warn_of_kept_rows,
    with_latest_remarks,
)

MANIFEST = "_manifest.json"
_UNFINISHED = "_unfinished.parquet"
_PART = re.compile(r"part-(\d{10})\.parquet")
_SCRATCH = re.compile(rf"\.(?:{_PART.pattern}|{MANIFEST}|{_UNFINISHED}|{FIGURE}\.\w+)\.partial")
_FIGURE = re.compile(rf"{FIGURE}\.(?:png|svg|pdf)")


def part_path(folder: Path, number: int) -> Path:
    return folder / f"part-{number:010d}.parquet"


def part_count(record: Record) -> int:
    return -(-record["rows"] // record["part_rows"])


def parts_in(folder: Path, record: Record | None = None) -> dict[int, Path]:
    numbered = {int(match[1]): path for path in folder.iterdir() if (match := _PART.fullmatch(path.name))}
    return {n: numbered[n] for n in sorted(numbered) if record is None or n < part_count(record)}


def folder_record(folder: Path) -> Record | None:
    """From the manifest; or, if that is lost, from the copy that every part carries."""
    manifest = folder / MANIFEST
    record = parse_record(manifest.read_bytes(), folder) if manifest.is_file() else None
    if record is None or "part_rows" not in record:
        record = next(
            (r for r in map(parquet.record_in, parts_in(folder).values()) if r and "part" in r), None
        )
    return record and {key: value for key, value in record.items() if key not in ("part", UNRESOLVED)}


def belongs(path: Path, number: int, record: Record) -> Record | None:
    """The part's own record, if it is this part of this study."""
    own = parquet.record_in(path) or {}
    fits = [own.get(key) for key in ("fingerprint", "part_rows", "part")] == [
        record["fingerprint"],
        record["part_rows"],
        number,
    ]
    return own if fits else None


def rows_in_part(record: Record, number: int) -> int:
    return min(record["part_rows"], record["rows"] - number * record["part_rows"])


def _is_sound(path: Path, number: int, record: Record) -> bool:
    return bool(belongs(path, number, record)) and parquet.is_readable(path, rows_in_part(record, number))


def _wrecked_parts(folder: Path) -> list[Path]:
    """Parts that a power cut left unreadable, in a folder whose record went the same way."""
    ours = (folder / MANIFEST).is_file() and is_blank(folder / MANIFEST)
    return [path for path in parts_in(folder).values() if ours or is_blank(path)]


class Folder(Output[None]):
    _record: Record
    _sound: set[int]

    def _stored(self) -> Record | None:
        """The record of the results here, once it is clear that this run may write here."""
        out = self.path
        if not out.exists():
            return None
        if not out.is_dir():
            raise InputError(f"{out} is a file; name a folder, or a file that ends in .csv or .parquet")
        record = folder_record(out)
        if record is None:
            wrecked = _wrecked_parts(out)
            foreign = [
                p.name for p in out.iterdir() if not p.name.startswith((".", "_")) and p not in wrecked
            ]
            if foreign and (not self.overwrite or len(parts_in(out)) > len(wrecked)):
                raise InputError(
                    f"{out} holds files that jaxmc did not write, such as {min(foreign)}; choose a new folder"
                )
        elif not is_same_study(record, self.contents) and not self.overwrite:
            raise different_study(out, record, self.contents)
        return record

    def is_finished(self) -> bool:
        stored = self._stored()
        # Parts that are there are either kept or removed first; both leave that much less to find room for.
        held = sum(path.stat().st_size for path in parts_in(self.path, stored).values()) if stored else 0
        check_disk(self.contents.rows, self.contents.row_bytes, self.path, held)
        return False  # parts are only checked under the lock

    def _clear(self, stored: Record | None) -> None:
        stale = [path for path in self.path.iterdir() if _SCRATCH.fullmatch(path.name)]
        if stored and self.overwrite:
            stale += parts_in(self.path, stored).values()
            stale += (path for path in self.path.iterdir() if _FIGURE.fullmatch(path.name))
            stale += self.path.glob(_UNFINISHED)
        for path in stale + ([] if stored else _wrecked_parts(self.path)):
            path.unlink()

    def _take_stock(self) -> None:
        out, record = self.path, self._record
        self._sound = {n for n, path in parts_in(out, record).items() if _is_sound(path, n, record)}
        self.done = sum(rows_in_part(record, number) for number in self._sound)
        if self.done:
            self.say(f"{self.done:,} of {record['rows']:,} rows are already in {out}")
            warn_of_kept_rows(out, record, self.contents)

    def _write_manifest(self) -> None:
        with whole_or_not_at_all(self.path / MANIFEST) as partial:
            partial.write_text(json.dumps(self._record, indent=1))

    @contextmanager
    def writing(self, origin: Origin, block_rows: int) -> Iterator[None]:
        with exclusive(self.path / "_lock", self.path):
            stored = self._stored()
            self._clear(stored)
            fresh = new_record(self.contents, origin) | {"part_rows": block_rows}
            self._record = (
                with_latest_remarks(stored, self.contents) if stored and not self.overwrite else fresh
            )
            self.block_rows = self._record["part_rows"]
            self._write_manifest()
            self._take_stock()
            self._open, self._writers, self._changed = True, 0, Condition()
            try:
                yield
                (self.path / _UNFINISHED).unlink(missing_ok=True)
                earlier = self._record.get("workers", [])
                if origin.workers:
                    self._record["workers"] = earlier + [
                        kind for kind in origin.workers if kind not in earlier
                    ]
                if self._record["study"].get("unresolved"):
                    self._record |= empty_rows_in(
                        map(parquet.record_in, parts_in(self.path, self._record).values())
                    )
                if origin.workers or UNRESOLVED in self._record:
                    self._write_manifest()
            finally:
                with self._changed:  # let the parts that are being written finish
                    self._open = False
                    self._changed.wait_for(lambda: not self._writers)

    def lacks(self, start: int) -> bool:
        return start // self.block_rows not in self._sound

    def unfinished(self) -> tuple[int, dict[str, np.ndarray], Counter[str]] | None:
        path, keys = self.path / _UNFINISHED, ("fingerprint", "part_rows", "columns")
        own = parquet.record_in(path) if path.is_file() else None
        if not own or own["versions"] != versions() or any(own.get(key) != self._record[key] for key in keys):
            return None
        try:
            table = parquet.read(path, parquet.schema_of(path).names, None)
        except parquet.DAMAGE:
            return None
        summaries = {name: table[name].to_numpy() for name in table.column_names}
        return own["row"], summaries, Counter(own.get(UNRESOLVED))

    def keep_unfinished(self, row: int, summaries: dict[str, np.ndarray], unresolved: Counter[str]) -> None:
        about = {"row": row, "versions": versions(), UNRESOLVED: dict(unresolved)}
        self._write(self.path / _UNFINISHED, summaries, self._record | about)

    def _write(self, path: Path, columns: dict[str, np.ndarray], record: Record) -> None:
        table = parquet.to_arrow(columns)
        with (
            whole_or_not_at_all(path) as partial,
            parquet.open_writer(partial, table.schema, self.contents, record) as writer,
        ):
            writer.write_table(table)

    def prepare(self, start: int, columns: dict[str, np.ndarray], unresolved: Counter[str]) -> None:
        number = start // self.block_rows
        record = self._record | {"part": number} | empty_rows_in([{UNRESOLVED: unresolved}])
        with self._changed:
            if not self._open:  # the folder's lock is gone, so it may be someone else's by now
                return
            self._writers += 1
        try:
            self._write(part_path(self.path, number), columns, record)
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()
