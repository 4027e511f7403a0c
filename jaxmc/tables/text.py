"""Opening a user's text file, in whichever encoding their editor or spreadsheet chose."""

import codecs
import os
import re
from pathlib import Path
from typing import TextIO

from ..errors import InputError, show, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western first. The others are tried only because they put the micro sign, or Greek, somewhere else.
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp850")
_MICRO_UNIT = re.compile(r"(?<![^\W\d_])[µμ][ms](?![^\W\d_²])")


def read_start(path: Path, size: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("this is a folder, not a file" if path.is_dir() else "there is no such file")
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _first_fault(path: Path, encoding: str) -> bytes | None:
    """The stretch of the file where decoding first fails."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with path.open("rb") as file:
        while True:
            block = file.read(1 << 20)
            try:
                decoder.decode(block, final=not block)
            except UnicodeError:
                return block
            if not block:
                return None


def find_encoding(path: Path, declared: str | None = None, doubt: str = "") -> str:
    """The file's encoding. If it is a code page and the text depends on which, `doubt` ends a warning."""
    start = read_start(path, 4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), declared)
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {show(encoding)}") from None
    fault = _first_fault(path, encoding or "utf-8")
    if fault is None:
        return encoding or "utf-8"
    if encoding is not None:
        raise InputError(f"this is not valid {encoding} text; save it again as UTF-8")
    readings = {page: fault.decode(page, "replace") for page in _CODE_PAGES}
    encoding = next((page for page, text in readings.items() if _MICRO_UNIT.search(text)), "cp1252")
    if doubt and (letters := re.search(r"\w{0,10}[^\x00-\x7fµμ²³·\xa0]\w{0,10}", readings[encoding])):
        warn(f"{path.name} is not UTF-8 and was read as {encoding}, giving {show(letters[0])}; {doubt}")
    return encoding


def open_text(path: Path, encoding: str) -> TextIO:
    """Any line ends become newlines. A byte that the code page lacks can only spoil a label."""
    return path.open(encoding=encoding, errors="replace", newline=None)


def locate(name: str | os.PathLike[str], folder: Path) -> Path:
    """A file that a study names. One written on Windows may name it with backslashes."""
    if "\0" in str(name):
        raise InputError(f"{show(str(name))} is not a file's name")
    written = os.path.expanduser(name)
    return folder / (written if os.path.exists(folder / written) else written.replace("\\", "/"))
