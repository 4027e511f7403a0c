"""The result folder: `_manifest.json` and numbered Parquet parts.

Names that start with `_` or `.` are skipped by Parquet readers, so `pandas.read_parquet` reads the folder.
The manifest is written once. Which parts are done is read from the parts themselves, so no bookkeeping
grows with the run or can disagree with it.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from threading import Lock
from typing import Any

from .. import __version__
from ..errors import InputError, warn
from ..study.axes import Columns
from ..study.study import Study
from ..engine import plan
from ..engine.runner import blocks_of, open_computer, run_blocks
from . import parquet
from .record import different_study, exclusive, fingerprint, new_record, parse_record, whole_or_not_at_all

MANIFEST = "_manifest.json"
FIGURE = "_plot"
_PART = re.compile(r"part-(\d{10})\.parquet")
_SCRATCH = re.compile(rf"\.(?:{_PART.pattern}|{MANIFEST}|{FIGURE}\.\w+)\.partial")
_FIGURE = re.compile(rf"{FIGURE}\.(?:png|svg|pdf)")


def part_path(folder: Path, number: int) -> Path:
    return folder / f"part-{number:010d}.parquet"


def part_count(record: dict[str, Any]) -> int:
    return -(-record["rows"] // record["part_rows"])


def parts_in(folder: Path, record: dict[str, Any] | None = None) -> dict[int, Path]:
    numbered = {int(match[1]): path for path in folder.iterdir() if (match := _PART.fullmatch(path.name))}
    return {n: numbered[n] for n in sorted(numbered) if record is None or n < part_count(record)}


def folder_record(folder: Path) -> dict[str, Any] | None:
    """From the manifest; or, if that is lost, from the copy that every part carries."""
    manifest = folder / MANIFEST
    record = parse_record(manifest.read_bytes(), folder) if manifest.is_file() else None
    if record is None or "part_rows" not in record:
        record = next(
            (r for r in map(parquet.record_in, parts_in(folder).values()) if r and "part" in r), None
        )
    return record and {key: value for key, value in record.items() if key != "part"}


def belongs(path: Path, number: int, record: dict[str, Any]) -> bool:
    own = parquet.record_in(path) or {}
    return [own.get(key) for key in ("fingerprint", "part_rows", "part")] == [
        record["fingerprint"],
        record["part_rows"],
        number,
    ]


def rows_in_part(record: dict[str, Any], number: int) -> int:
    return min(record["part_rows"], record["rows"] - number * record["part_rows"])


def _is_sound(path: Path, number: int, record: dict[str, Any]) -> bool:
    return belongs(path, number, record) and parquet.is_readable(path, rows_in_part(record, number))


def _stored(out: Path, study: Study, overwrite: bool) -> dict[str, Any] | None:
    """The record of the results in `out`, once it is clear that this run may write there."""
    if not out.exists():
        return None
    if not out.is_dir():
        raise InputError(f"{out} is a file; name a folder, or a file that ends in .csv or .parquet")
    record = folder_record(out)
    if record is None:
        foreign = [path.name for path in out.iterdir() if not path.name.startswith((".", "_"))]
        if foreign and (not overwrite or parts_in(out)):
            raise InputError(
                f"{out} holds files that jaxmc did not write, such as {min(foreign)}; choose a new folder"
            )
    elif record["fingerprint"] != fingerprint(study) and not overwrite:
        raise different_study(out, record, study)
    return record


def _check_room(study: Study, out: Path, stored: dict[str, Any] | None) -> None:
    # Parts that are there are either kept or removed first; both leave that much less to find room for.
    held = sum(path.stat().st_size for path in parts_in(out, stored).values()) if stored else 0
    plan.check_disk(study, out, held)


def write_folder(
    study: Study, out: Path, overwrite: bool, scheduler: Any, say: Callable[[str], None] | None
) -> None:
    _check_room(study, out, _stored(out, study, overwrite))  # before anything is created
    with open_computer(study, scheduler) as computer, exclusive(out / "_lock", out):
        stored = _stored(out, study, overwrite)
        stale = [path for path in out.iterdir() if _SCRATCH.fullmatch(path.name)]
        if stored and overwrite:
            stale += [
                *parts_in(out, stored).values(),
                *(p for p in out.iterdir() if _FIGURE.fullmatch(p.name)),
            ]
        for path in stale:
            path.unlink()
        if stored and not overwrite:
            record = stored
        else:
            part_rows = plan.block_rows(study, stored=True, accelerator=computer.accelerator)
            record = new_record(study, computer.device) | {"part_rows": part_rows}
        with whole_or_not_at_all(out / MANIFEST) as partial:
            partial.write_text(json.dumps(record, indent=1))

        sound = {number for number, path in parts_in(out, record).items() if _is_sound(path, number, record)}
        done = sum(rows_in_part(record, number) for number in sound)
        if done and say:
            say(f"{done:,} of {record['rows']:,} rows are already in {out}")
        if 0 < done < record["rows"] and record["versions"]["jaxmc"] != __version__:
            warn(f"rows in {out} are from jaxmc {record['versions']['jaxmc']}; --overwrite starts afresh")
        _fill(study, computer, out, record, sound, done, say is not None)


def _fill(
    study: Study, computer: Any, out: Path, record: dict[str, Any], sound: set[int], done: int, verbose: bool
) -> None:
    size, writers, ended = record["part_rows"], [Lock() for _ in range(computer.threads)], False

    def write(start: int, columns: Columns) -> None:
        number, table = start // size, parquet.to_arrow(columns)
        with writers[number % len(writers)]:
            if ended:  # the folder's lock is gone, so it may be someone else's by now
                return
            with (
                whole_or_not_at_all(part_path(out, number)) as partial,
                parquet.open_writer(partial, table.schema, study, record | {"part": number}) as writer,
            ):
                writer.write_table(table)

    missing = (block for block in blocks_of(record["rows"], size) if block[0] // size not in sound)
    try:
        for _ in run_blocks(study, computer, missing, write, verbose, done):
            pass
    finally:
        ended = True
        for writer in writers:  # let the parts that are being written finish
            with writer:
                pass
