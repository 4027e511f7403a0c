"""Results as one file that appears whole or not at all, or as CSV on standard output."""

import hashlib
import json
import sys
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..machine import check_disk
from ..tables.origin import record_path
from . import csvfile, parquet
from .files import exclusive, is_blank, whole_or_not_at_all
from .output import Output, Prepared
from .paths import is_csv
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


def _write_record(path: Path, record: Record) -> None:
    with whole_or_not_at_all(record_path(path)) as partial:
        partial.write_text(json.dumps(record, indent=1))


def file_record(path: Path) -> Record | None:
    if not is_csv(path):
        return parquet.record_in(path)
    record = parse_record(record_path(path).read_bytes(), path) if record_path(path).is_file() else None
    # A run that died between its two files left both records, and the checksum says which one holds.
    if (
        record
        and (previous := record.pop("previous", None))
        and path.is_file()
        and not is_intact(path, record)
    ):
        return previous
    return record


def is_intact(path: Path, record: Record) -> bool:
    if is_csv(path):
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == record.get("sha256")
    return parquet.is_readable(path, record["rows"])


class StandardOutput(Output[bytes]):
    @contextmanager
    def writing(self, origin: Origin, block_rows: int) -> Iterator[None]:
        self.block_rows, self._header = block_rows, csvfile.header_line(self.contents.columns)
        yield

    def prepare(self, start: int, columns: dict[str, np.ndarray], unresolved: Counter[str]) -> bytes:
        return csvfile.body(parquet.to_arrow(columns))

    def append(self, prepared: bytes) -> None:
        text, self._header = self._header + prepared, b""
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.write(text)
        else:  # a notebook
            sys.stdout.write(text.decode())
        sys.stdout.flush()


class _SingleFile(Output[Prepared]):
    _unresolved: list[Record]  # of the blocks so far

    @abstractmethod
    def _open(self, record: Record) -> AbstractContextManager[None]: ...

    def _holds_the_study(self) -> bool:
        out = self.path
        if out.is_dir():
            raise InputError(f"{out} is a folder; a name that ends in {out.suffix} must be a file")
        record = file_record(out) if out.exists() or is_csv(out) else None
        lost_record = is_csv(out) and record_path(out).is_file() and is_blank(record_path(out))
        if lost_record and not self.overwrite and not is_blank(out):
            raise InputError(
                f"{out} has lost its record, {record_path(out).name}; use --overwrite to compute it again"
            )
        for path in (out, *[record_path(out)] * is_csv(out)):
            if record is None and not is_blank(path) and not lost_record:
                raise InputError(
                    f"{path} exists and is not a jaxmc result, so even --overwrite leaves it; "
                    "move it or choose another name"
                )
        if record is None or self.overwrite or is_blank(out):
            return False
        if not is_same_study(record, self.contents):
            raise different_study(out, record, self.contents)
        intact = is_intact(out, record)
        if is_csv(out) and not intact:
            raise InputError(
                f"{out} has been edited since jaxmc wrote it; choose another output, or use --overwrite"
            )
        return intact

    def is_finished(self) -> bool:
        if self._holds_the_study():
            self.say(f"{self.path} already holds this study")
            if record := file_record(self.path):
                warn_of_kept_rows(self.path, record, self.contents)
                if is_csv(self.path) and (latest := with_latest_remarks(record, self.contents)) != record:
                    _write_record(self.path, latest)
            return True
        check_disk(self.contents.rows, self.contents.row_bytes, self.path)
        return False

    @contextmanager
    def writing(self, origin: Origin, block_rows: int) -> Iterator[None]:
        self._unresolved = []
        self.block_rows, lock = block_rows, self.path.with_name(f".{self.path.name}.lock")
        with exclusive(lock, self.path):
            try:
                if self._holds_the_study():  # another run ended meanwhile
                    self.done = self.contents.rows
                with nullcontext() if self.done else self._open(new_record(self.contents, origin)):
                    yield
            finally:
                with suppress(OSError):  # Windows cannot remove a file that is open
                    lock.unlink()

    def lacks(self, start: int) -> bool:
        return not self.done


class CsvFile(_SingleFile[tuple[pa.Schema, bytes]]):
    @contextmanager
    def _open(self, record: Record) -> Iterator[None]:
        header = csvfile.header_line(self.contents.columns)
        self._record, self._digest = record, hashlib.sha256(header)
        previous = file_record(self.path) if self.path.exists() else None
        with whole_or_not_at_all(self.path) as partial:
            with partial.open("wb") as self._file:
                self._file.write(header)
                yield
            record |= {"sha256": self._digest.hexdigest()} | empty_rows_in(self._unresolved)
            # Two files cannot be replaced at once, so until both are, the record covers either CSV.
            _write_record(self.path, record | ({"previous": previous} if previous else {}))
        if previous:
            _write_record(self.path, record)

    def prepare(
        self, start: int, columns: dict[str, np.ndarray], unresolved: Counter[str]
    ) -> tuple[pa.Schema, bytes]:
        self._unresolved.append({UNRESOLVED: unresolved})
        table = parquet.to_arrow(columns)
        return table.schema, csvfile.body(table)

    def append(self, prepared: tuple[pa.Schema, bytes]) -> None:
        schema, text = prepared
        self._file.write(text)
        self._digest.update(text)
        self._record["types"] = [str(kind) for kind in schema.types]


class ParquetFile(_SingleFile[pa.Table]):
    _writer: pq.ParquetWriter | None = None

    @contextmanager
    def _open(self, record: Record) -> Iterator[None]:
        self._record = record
        with whole_or_not_at_all(self.path) as self._partial, ExitStack() as self._closing:
            yield
            if self._writer and (empty := empty_rows_in(self._unresolved)):
                self._writer.add_key_value_metadata({parquet.LATE_KEY: json.dumps(empty)})

    def prepare(self, start: int, columns: dict[str, np.ndarray], unresolved: Counter[str]) -> pa.Table:
        self._unresolved.append({UNRESOLVED: unresolved})
        return parquet.to_arrow(columns)

    def append(self, prepared: pa.Table) -> None:
        if self._writer is None:  # only now are the columns' types known
            writer = parquet.open_writer(self._partial, prepared.schema, self.contents, self._record)
            self._writer = self._closing.enter_context(writer)
        self._writer.write_table(prepared)
