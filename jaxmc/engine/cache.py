"""Compiled kernels on disk, so that a later process neither traces nor compiles them.

An entry is code that will be run, so the folder must be its owner's alone. The cache only ever saves time:
any trouble with it means compiling again, in silence.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from ..machine import processor, versions
from ..source import source_digest

_MOST_BYTES = 1 << 29
_SUFFIX = ".kernel"
_DIGEST = "[0-9a-f]" * 64  # as a pattern. The folder may hold the user's own files too


def _private_folder() -> Path | None:
    chosen = os.environ.get("JAXMC_CACHE", "")
    if chosen.lower() == "off":
        return None
    folder = Path(os.path.expanduser(chosen) or user_cache_path("jaxmc")) / "kernels"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or (hasattr(os, "getuid") and status.st_uid != os.getuid()):
        return None
    if hasattr(os, "getuid") and status.st_mode & 0o077:  # so what is in it may be anyone's
        folder.chmod(0o700)
        for path in folder.glob(f"*{_SUFFIX}"):
            path.unlink()
        return None if folder.lstat().st_mode & 0o077 else folder
    return folder


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    with suppress(OSError):
        if folder := _private_folder():
            entry = (path := folder / f"{key}{_SUFFIX}").read_bytes()
            if entry[:32] == _seal(key, entry[32:]):
                with suppress(OSError):
                    path.touch()  # the least recently used goes first
                return entry[32:]
    return None


def write(key: str, payload: bytes) -> None:
    with suppress(OSError):
        if folder := _private_folder():
            handle, partial = tempfile.mkstemp(_SUFFIX, ".", folder)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(_seal(key, payload) + payload)
                os.replace(partial, folder / f"{key}{_SUFFIX}")
            finally:
                Path(partial).unlink(missing_ok=True)
            _trim(folder)


def _note_path(note: str) -> Path | None:
    folder = _private_folder()
    if folder is None or not note or (source := source_digest()) is None:
        return None
    described = repr([note, source, versions(), processor()])
    return folder.with_name("notes") / hashlib.sha256(described.encode()).hexdigest()


def add_note(note: str, key: str) -> None:
    """An entry's key takes JAX to work out. A note leads to it from what a dry run knows."""
    with suppress(OSError):
        if path := _note_path(note):
            path.parent.mkdir(exist_ok=True)
            path.write_text(key)


def holds(note: str) -> bool:
    with suppress(OSError, ValueError):
        if path := _note_path(note):
            return (path.parent.with_name("kernels") / f"{path.read_text()}{_SUFFIX}").exists()
    return False


def _trim(folder: Path) -> None:
    entries = []
    for path in (*folder.glob(f"*{_SUFFIX}"), *folder.parent.glob(f"notes/{_DIGEST}")):
        with suppress(OSError):  # another process may be trimming too
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    held = 0
    for _, size, path in sorted(entries, reverse=True):
        held += size
        if held > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()
