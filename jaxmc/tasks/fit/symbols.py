"""The symbols that a recording's emitter sent, from text, a list or a file."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, place, show
from ...parameters import Parameter, values
from ...parameters.parameter import NON_NEGATIVE
from ...parameters.sections import is_list, listed, table
from ...tables.matlab import from_matlab, is_matlab
from ...tables.table import looks_numeric
from ...tables.text import locate, open_text

MOST_SYMBOLS = 1_000_000
_SYMBOL = Parameter("a symbol", "", None, NON_NEGATIVE)
_TRUTHS = {"true": 1, "false": 0}
_DIGITS = r"[\d.\s,;_\"'\[\]]*"
# An empty cell in a column or amid a row, or a spreadsheet's error such as #N/A.
_GAP = re.compile(r'^\s*""\s*$|^#[A-Z][A-Z/0]+[!?]?\s*$|\d"?\s*([,;])\s*(?:"")?\s*\1[,;\s"]*\d')


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;_\"'\[\]]+", text)


def _check_no_gap(text: str) -> None:
    for number, line in enumerate(text.splitlines(), 1):
        if _GAP.search(line):
            raise InputError(f"line {number} lacks a symbol, so each later one would be a slot early")


def _in_text(text: str) -> list[object]:
    """Digits in one word or in groups are a symbol each, as in 1101 0011. A list holds whole numbers."""
    words = _words(text)
    if not all(map(str.isdecimal, words)):
        return [_TRUTHS.get(word.lower(), word) for word in words]
    lengths, is_listed = list(map(len, words)), bool(re.search(r"\d\W*[,;\n]\W*\d", text))
    is_even = len(set(lengths[:-1])) == 1 and lengths[0] >= lengths[-1]
    are_bits = set("".join(words)) <= {"0", "1"}
    has_one_size = len(set(words) - {"0"}) == 1
    has_one_size &= not are_bits or all(
        re.fullmatch("10*|0", word) for word in words
    )  # as 1000 is, and 1010 not
    is_grouped = is_even and not has_one_size and lengths[0] >= (4 if are_bits else 8) and "," not in text
    if len(words) < 2 or max(lengths) == 1 or is_grouped or re.search(r"_|\b0\d", text):
        return [int(digit) for word in words for digit in word]
    if (is_listed or not is_even) and (has_one_size or not are_bits):
        return list(map(int, words))
    raise InputError(
        f"{show(max(words, key=len))} may be one burst's size, or a symbol for each digit; write sizes with "
        "a decimal point, as in 10.0, or write the digits with nothing between them"
    )


def _counts_up(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and any(
        list(cells) == [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _without_labels(lines: list[str], is_csv: bool) -> list[str]:
    """Less the header and the row numbers that pandas and R write."""
    rows = list(map(_words, lines))
    is_named = not all(looks_numeric(word) or word.lower() in _TRUTHS for word in rows[0])
    has_corner = bool(re.match(r'\s*(?:"")?[,;\t]', lines[0])) and len(lines) > 1
    if len(rows) == 2 and _counts_up(rows[0]):  # one row, under the numbers of its columns
        return [",".join(rows[1][has_corner:])]
    if is_named or has_corner:
        lines, rows = lines[1:], rows[1:]
    elif len(rows) > 1 and rows[0] == ["0"] and all(len(row) == 1 for row in rows):
        if not any(row[0].isdecimal() for row in rows[1:]):
            return lines[1:]
        if is_csv:
            raise InputError(
                "its first line, 0, may be a symbol, or the header that pandas gives a Series with no name. "
                "If it is a symbol, put a line with the word symbol above it; if not, write that word in its "
                "place"
            )
    if len(rows) < 2 or min(map(len, rows)) < 2:
        return lines
    is_numbered = has_corner or _counts_up([row[0] for row in rows])
    if is_numbered and all(len(row) == 2 for row in rows):
        return [row[1] for row in rows]
    if is_numbered or is_named or all(len(row) == 2 and len(row[1]) < 4 for row in rows):
        raise InputError("it has two columns or more; give only the symbols")
    return lines


def _in_a_file(path: Path, variables: Sequence[str]) -> list[object]:
    if is_matlab(path):
        first, *others = next(from_matlab(path, {}, variables).batches()).columns
        if others:
            raise InputError('it holds several vectors; name one, as in { file = "...", variable = "bits" }')
        return _in_text(first[0]) if len(first) == 1 and isinstance(first[0], str) else first.tolist()
    with open_text(path) as file:
        text = file.read(32 * MOST_SYMBOLS).lstrip("\ufeff").rstrip("\x1a")
    _check_no_gap(text)
    lines = [line for line in text.splitlines() if _words(line) and not re.match(r"\s*(#|%|//)", line)]
    return _in_text("\n".join(lines and _without_labels(lines, path.suffix.lower() in (".csv", ".tsv"))))


def parse_symbols(written: Any, folder: Path) -> tuple[float, ...]:
    variables = []
    if isinstance(written, Mapping):
        given = table(written, ("file", "variable"), ("file",))
        written, variables = given["file"], list(map(str, listed(given.get("variable", []))))
    if is_list(written):
        items = written.tolist() if hasattr(written, "tolist") else written
        found = [int(x) if isinstance(x, bool) else x for x in items]
    elif isinstance(written, str) and re.fullmatch(_DIGITS, written):
        _check_no_gap(written)
        found = _in_text(written)
    elif isinstance(written, str | os.PathLike):
        with place(show(str(path := locate(written, folder)))):
            found = _in_a_file(path, variables)
    else:
        raise InputError(f'{show(written)} must be text in quotes, such as "110100", or a list or a file')
    if len(found) > MOST_SYMBOLS:
        raise InputError(f"there may be up to {MOST_SYMBOLS:,}")
    symbols = tuple(float(x if type(x) is int and 0 <= x < 10 else values.number(_SYMBOL, x)) for x in found)
    if not any(symbols):
        raise InputError("at least one of them must be a burst, such as 1")
    return symbols
