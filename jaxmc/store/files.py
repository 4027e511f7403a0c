"""Writing files safely: one writer at a time, and whole or not at all."""

import errno
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError, warn


def _can_lock(folder: Path) -> bool:
    """Lustre and some NFS mounts cannot. filelock would fail, or leave a marker that outlives a crash."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(prefix=".", dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EWOULDBLOCK)
    return True


def _sync(path: Path, flags: int) -> None:
    handle = os.open(path, flags)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):  # not every file system can
            raise
    finally:
        os.close(handle)


def put_in_place(partial: Path, path: Path) -> None:
    """Without the first sync, a power cut could leave the new name on an empty file."""
    _sync(partial, os.O_RDWR)
    try:
        os.replace(partial, path)
    except PermissionError as error:
        raise InputError(
            f"cannot replace {path}: {error.strerror}; close it in any program that has it open"
        ) from None
    with suppress(OSError):  # Windows cannot open a folder
        _sync(path.parent, os.O_RDONLY)


def is_blank(path: Path) -> bool:
    """Whether a file is missing, or holds only what a power cut leaves: nothing, or zeros."""
    if not path.exists():
        return True
    with path.open("rb") as file:
        return not any(block.strip(b"\0") for block in iter(lambda: file.read(1 << 16), b""))


@contextmanager
def exclusive(lock: Path, out: Path) -> Iterator[None]:
    """The operating system drops this lock when the process dies, however it dies."""
    held: AbstractContextManager[object] = nullcontext()
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        if _can_lock(lock.parent):
            held = FileLock(lock, timeout=0).acquire()
        else:
            warn(
                f"the file system of {out} has no locks, "
                "so take care that no other run writes there meanwhile"
            )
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
        put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)
