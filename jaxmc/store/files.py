"""Writing files safely: one writer at a time, and whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError


@contextmanager
def exclusive(lock: Path, out: Path) -> Iterator[None]:
    """The operating system drops this lock when the process dies, however it dies."""
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        held = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise InputError(f"{out} is in use by another run; wait for it, or choose another output") from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    with held:
        yield


@contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """Yields a hidden name to write to, and moves it to `path` on success."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
