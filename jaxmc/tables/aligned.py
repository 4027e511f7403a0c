"""The cells of a line whose columns are parted by spaces."""

import re
from collections.abc import Mapping

from ..parameters import Parameter
from ..parameters.names import find
from .headers import parameter_in, telling
from .table import looks_numeric

_JOINERS = ("&", "and", "+", "/", "of")  # as in `Date & Time`
_WIDE_GAP = r"\s{2,}|\t"
_WORD = re.compile(r'"[^"]*"|(?:[^\s(\[]|[(\[][^)\]]{0,80}[)\]]|[(\[])+')


def joined_words(text: str, known: Mapping[str, Parameter]) -> list[str]:
    """Words, joined again where they are one name (`noise var`) or a name and its unit."""
    words: list[str] = []
    for word in (word.strip('"') for word in _WORD.findall(text)):
        is_joined = bool(words) and (word in _JOINERS or words[-1].split(" ")[-1] in _JOINERS)
        if words and (is_joined or word.startswith(("(", "[")) or find(f"{words[-1]} {word}", known)):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def aligned_header(line: str, known: Mapping[str, Parameter]) -> list[str]:
    pieces, cells = re.split(_WIDE_GAP, line.strip()), list[str]()
    if "\t" in line.strip():  # then a lone space is inside a name
        return pieces
    # `sample` and `time` are two columns.
    known = {name: parameter for name, parameter in telling(known).items() if name != "sample_time"}
    for piece in pieces:
        words = joined_words(piece, known)
        cells += words if len(pieces) == 1 or any(parameter_in(word, known) for word in words) else [piece]
    return cells


def wide_cells(line: str) -> list[str]:
    """Wide gaps are the surest sign, unless they leave two numbers in a cell, other than a date and time."""
    cells = [cell.strip('"') for cell in re.split(_WIDE_GAP, line.strip())]
    return [] if any(re.search(r"\d [-+]?\d(?!\d?:)", cell) for cell in cells) else cells


def aligned_cells(line: str, width: int) -> list[str]:
    """The reading of a space-aligned row that fits the header, perhaps after an unnamed index."""
    words = [word.strip('"') for word in _WORD.findall(line)]
    with_units: list[str] = []
    for word in words:
        if (
            with_units
            and looks_numeric(with_units[-1])
            and " " not in with_units[-1]
            and not looks_numeric(word)
        ):
            with_units[-1] += f" {word}"
        else:
            with_units.append(word)
    return next((cells for cells in (wide_cells(line), words, with_units) if len(cells) == width), words)
