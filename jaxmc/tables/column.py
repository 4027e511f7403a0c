"""A text file that holds one list of numbers: a column, or a single row."""

import re
from itertools import pairwise
from pathlib import Path

from ..errors import InputError, show
from .text import open_text

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]?\s*$)|%|//)")  # #N/A is a spreadsheet's error
_HEADER = re.compile(r"(?!nan|inf|n/?a$|null$)[^\W\d][^.]*", re.IGNORECASE)
_MOST_CHARACTERS = 1 << 22


def _cells(line: str, decimal_commas: bool) -> list[str]:
    line = re.sub(r"\s+%", "%", line.replace(",", ".") if decimal_commas else line)
    return [cell for cell in re.split(r"[\s,;\"]+", line) if cell]


def read_column(path: Path) -> list[str]:
    """The numbers as text with decimal points, after any comments and one header."""
    with open_text(path) as file:
        text = file.read(_MOST_CHARACTERS + 1).lstrip("\ufeff").rstrip("\x1a")
    if len(text) > _MOST_CHARACTERS or "\0" in text:
        raise InputError("this must be a text file with one number a line")
    lines = [
        (n, line.strip(' \t",;')) for n, line in enumerate(text.split("\n"), 1) if not _COMMENT.match(line)
    ]
    filled = [(number, line) for number, line in lines if line]
    double_spaced = len(filled) > 2 and all(b[0] - a[0] == 2 for a, b in pairwise(filled))
    # A gap would move every later number up by one.
    for number, line in lines:
        if filled and not line and filled[0][0] < number < filled[-1][0] and not double_spaced:
            raise InputError(f"line {number} is empty; write 0, or delete the line")
    if filled and _HEADER.fullmatch(filled[0][1]):
        del filled[0]
    commas = not any("." in line for _, line in filled) and not any(
        re.search(r",\d*,|,\s", line) for _, line in filled
    )
    rows = [(number, _cells(line, commas)) for number, line in filled]
    for number, cells in rows if len(rows) > 1 else ():
        if len(cells) > 1:
            raise InputError(
                f"line {number} holds {show(' '.join(cells))}; give one column, with one number a line"
            )
    return [cell for _, cells in rows for cell in cells]
