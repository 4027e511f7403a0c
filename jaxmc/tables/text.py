"""Opening a user's text file, in whichever encoding their editor or spreadsheet chose."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..errors import InputError, show

_LOOKED_AT = 1 << 20  # bytes
_MOST_CHAOS = 0.15  # by the library's measure; more is a word of another code page


def read_start(path: Path, size: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("this is a folder, not a file" if path.is_dir() else "there is no such file")
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _encoding_of(path: Path) -> str | None:
    from charset_normalizer import from_bytes

    start = read_start(path, _LOOKED_AT)
    if len(start) == _LOOKED_AT:  # it may end amid a character
        start = start.rstrip(bytes(range(128, 256)))
    # By itself it would prefer the code page for some short UTF-8 files, such as one headed d₀,τ.
    found = from_bytes(start, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=100)
    best = min(found, key=lambda reading: (reading.encoding != "utf_8", reading.chaos), default=None)
    if best is None or "\0" in str(best)[:100] or (best.encoding == "cp1252" and best.chaos > _MOST_CHAOS):
        return None
    return best.encoding


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """In UTF-8, UTF-16 or the Western code page, unless another is named. Any line ends become newlines."""
    advice = (
        'save it as UTF-8. For a table, you may also name it, as in { file = "...", encoding = "cp1251" }'
    )
    read_start(path, 0)  # this says why a file cannot be opened
    if (name := _encoding_of(path) if encoding is None else encoding) is None:
        raise InputError(f"this is no text, or its encoding is not clear; {advice}")
    try:
        "".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {show(name)}") from None
    try:
        with path.open(encoding=name, newline=None) as file:
            yield file
    except UnicodeError:
        raise InputError(f"not all of this is in the encoding {name}; {advice}") from None


def locate(name: str | os.PathLike[str], folder: Path) -> Path:
    """A file that a study names. One written on Windows may name it with backslashes."""
    if "\0" in str(name):
        raise InputError(f"{show(str(name))} is not a file's name")
    written = os.path.expanduser(name)
    return folder / (written if os.path.exists(folder / written) else written.replace("\\", "/"))
