"""Results as one file that appears whole or not at all, or as CSV on standard output."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..errors import InputError
from ..study.study import Study
from ..engine import plan
from ..engine.plan import is_csv
from ..engine.runner import blocks_of, open_computer, run_blocks
from . import csvfile
from . import parquet
from .record import different_study, exclusive, fingerprint, new_record, parse_record, whole_or_not_at_all


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def file_record(path: Path) -> dict[str, Any] | None:
    if not is_csv(path):
        return parquet.record_in(path)
    return parse_record(_sidecar(path).read_bytes(), path) if _sidecar(path).is_file() else None


def is_intact(path: Path, record: dict[str, Any]) -> bool:
    if is_csv(path):
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == record.get("sha256")
    return parquet.is_readable(path, record["rows"])


def _blocks(study: Study, computer: Any, convert: Callable[[pa.Table], Any], verbose: bool) -> Iterator[Any]:
    blocks = blocks_of(
        study.rows.count, plan.block_rows(study, stored=True, accelerator=computer.accelerator)
    )
    return run_blocks(study, computer, blocks, lambda _, columns: convert(parquet.to_arrow(columns)), verbose)


def write_stdout(study: Study, scheduler: Any, verbose: bool) -> None:
    with open_computer(study, scheduler) as computer:
        header = csvfile.header_line(study.columns)
        for text in _blocks(study, computer, csvfile.body, verbose):
            if hasattr(sys.stdout, "buffer"):
                sys.stdout.buffer.write(header + text)
            else:  # a notebook
                sys.stdout.write((header + text).decode())
            sys.stdout.flush()
            header = b""


def _already_done(study: Study, out: Path, overwrite: bool) -> bool:
    if out.is_dir():
        raise InputError(f"{out} is a folder; a name that ends in {out.suffix} must be a file")
    record = file_record(out) if out.exists() or is_csv(out) else None
    for path in (out, *[_sidecar(out)] * is_csv(out)):
        if record is None and path.exists() and path.stat().st_size:
            raise InputError(
                f"{path} exists and is not a jaxmc result, so even --overwrite leaves it; "
                "move it or choose another name"
            )
    if record is None or overwrite or not out.exists():
        return False
    if record["fingerprint"] != fingerprint(study):
        raise different_study(out, record, study)
    intact = is_intact(out, record)
    if is_csv(out) and not intact:
        raise InputError(
            f"{out} has been edited since jaxmc wrote it; choose another output, or use --overwrite"
        )
    return intact


def _write_csv(study: Study, computer: Any, out: Path, record: dict[str, Any], verbose: bool) -> None:
    header = csvfile.header_line(study.columns)
    digest = hashlib.sha256(header)
    with whole_or_not_at_all(out) as partial, partial.open("wb") as file:
        file.write(header)
        for schema, text in _blocks(
            study, computer, lambda table: (table.schema, csvfile.body(table)), verbose
        ):
            file.write(text)
            digest.update(text)
            record["types"] = [str(kind) for kind in schema.types]
        file.flush()
        with whole_or_not_at_all(_sidecar(out)) as partial_record:
            partial_record.write_text(json.dumps(record | {"sha256": digest.hexdigest()}, indent=1))


def _write_parquet(study: Study, computer: Any, out: Path, record: dict[str, Any], verbose: bool) -> None:
    with whole_or_not_at_all(out) as partial, ExitStack() as stack:
        writer = None
        for table in _blocks(study, computer, lambda table: table, verbose):
            writer = writer or stack.enter_context(parquet.open_writer(partial, table.schema, study, record))
            writer.write_table(table)


def write_file(
    study: Study, out: Path, overwrite: bool, scheduler: Any, say: Callable[[str], None] | None
) -> None:
    if _already_done(study, out, overwrite):
        return say(f"{out} already holds this study") if say else None
    plan.check_disk(study, out)
    lock = out.with_name(f".{out.name}.lock")
    with open_computer(study, scheduler) as computer, exclusive(lock, out):
        try:
            if not _already_done(study, out, overwrite):  # another run may have ended meanwhile
                write = _write_csv if is_csv(out) else _write_parquet
                write(study, computer, out, new_record(study, computer.device), say is not None)
        finally:
            with suppress(OSError):  # Windows cannot remove a file that is open
                lock.unlink()
