"""The symbols that a recording's emitter sent, from text, a list or a file."""

import os
import re
from pathlib import Path
from typing import Any

from ...errors import InputError, place, show
from ...parameters import Parameter, values
from ...parameters.parameter import NON_NEGATIVE
from ...parameters.sections import is_list
from ...tables.matlab import from_matlab, is_matlab
from ...tables.text import locate, open_text

MOST_SYMBOLS = 1_000_000
_SYMBOL = Parameter("a symbol", "", None, NON_NEGATIVE)
_DIGITS = r"[\d\s,;_\"'\[\]]*"


def _in_text(text: str) -> list[object]:
    """A word of digits is one symbol for each. Any other word must be a number."""
    words = re.findall(r"[^\s,;_\"'\[\]]+", text)
    return [one for word in words for one in (map(int, word) if word.isdecimal() else [word])]


def _in_a_file(path: Path) -> list[object]:
    if is_matlab(path):
        first, *others = next(from_matlab(path, {}).batches()).columns
        if others:
            raise InputError("it must hold one vector")
        return first.tolist()
    with open_text(path) as file:
        text = file.read(32 * MOST_SYMBOLS).lstrip("\ufeff").rstrip("\x1a")
    lines = [line for line in text.splitlines() if line.strip() and not re.match(r"\s*(#|%|//)", line)]
    lines = lines[bool(lines) and not re.search(r"\d", lines[0]) :]
    if len(lines) > 1 and all(re.fullmatch(r"\s*\d+\s*[,;\t ]\s*\d+\s*", line) for line in lines):
        raise InputError("it has two columns; give only the symbols")
    return _in_text(" ".join(lines))


def parse_symbols(written: Any, folder: Path) -> tuple[float, ...]:
    if is_list(written):
        items = written.tolist() if hasattr(written, "tolist") else written
        found = [int(x) if isinstance(x, bool) else x for x in items]
    elif isinstance(written, str) and re.fullmatch(_DIGITS, written):
        found = _in_text(written)
    elif isinstance(written, str | os.PathLike):
        with place(show(str(path := locate(written, folder)))):
            found = _in_a_file(path)
    else:
        raise InputError(f'{show(written)} must be text in quotes, such as "110100", or a list or a file')
    if len(found) > MOST_SYMBOLS:
        raise InputError(f"there may be up to {MOST_SYMBOLS:,}")
    symbols = tuple(float(x if type(x) is int and 0 <= x < 10 else values.number(_SYMBOL, x)) for x in found)
    if not any(symbols):
        raise InputError("at least one of them must be a burst, such as 1")
    return symbols
