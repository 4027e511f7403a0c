"""Where a table starts, when no header names a parameter: its rows are the first that hold numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .table import is_blank, looks_numeric

NO_HEADER = 'it has no header; give one, as in cases = { file = "...", columns = { 1 = "distance (um)" } }'
NAMELESS = "column no. "  # a label, before the place of a column that `columns` leaves out


class Layout(NamedTuple):
    skipped: int  # rows before the data
    header: list[str]  # "1", "2" and so on, if it has none
    has_header: bool


def numbered(width: int) -> list[str]:
    return [str(number + 1) for number in range(width)]


def _numbers(cells: Sequence[Any]) -> int:
    return sum(looks_numeric(cell) or hasattr(cell, "isoformat") for cell in cells)


def layout_of(rows: Sequence[Sequence[Any]]) -> Layout | None:
    """From a table's first rows. The data begin with the longest run of rows that hold as many numbers."""
    filled = [(place, cells) for place, cells in enumerate(rows) if not all(map(is_blank, cells))]
    counts = [_numbers(cells) for _, cells in filled]
    if not any(counts):
        return None
    usual = max(set(counts) - {0}, key=lambda count: (counts.count(count), count))
    first = counts.index(usual)
    while (
        first
        and counts[first - 1]
        and len(filled[first - 1][1]) == len(filled[first][1])
        and all(is_blank(cell) or _numbers([cell]) for cell in filled[first - 1][1])
    ):
        first -= 1  # a row of data with a gap in it
    width = max(len(cells) for _, cells in filled[first:])
    if first and sum(not is_blank(cell) for cell in filled[first - 1][1]) >= max(usual, min(width, 2)):
        place, cells = filled[first - 1]
        return Layout(place + 1, ["" if cell is None else str(cell) for cell in cells], True)
    return Layout(filled[first][0], numbered(width), False)
