"""Where a table starts, when no header names a parameter: its rows are the first that hold numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .table import is_a_failed_reading, is_blank, looks_numeric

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


def _is_faulty_data(cells: Sequence[Any], whole: Sequence[Any]) -> bool:
    """It has a gap, or a word such as NaN after its first number. A header starts with a name."""
    if len(cells) != len(whole):
        return False
    if not _numbers(cells):
        return all(map(is_a_failed_reading, cells))
    leading = next(place for place, cell in enumerate(whole) if _numbers([cell]))
    return bool(_numbers([cells[leading]])) or all(is_blank(cell) or _numbers([cell]) for cell in cells)


def layout_of(rows: Sequence[Sequence[Any]]) -> Layout | None:
    """From a table's first rows. The data begin with the longest run of rows that hold as many numbers."""
    filled = [(place, cells) for place, cells in enumerate(rows) if not all(map(is_blank, cells))]
    counts = [_numbers(cells) for _, cells in filled]
    if not any(counts):
        return None
    usual = max(set(counts) - {0}, key=lambda count: (counts.count(count), count))
    first = counts.index(usual)
    whole = filled[first][1]
    while first and _is_faulty_data(filled[first - 1][1], whole):
        first -= 1
    # In a lone column, "about 2" under a header is a sample.
    if (
        first > 1
        and len(whole) == len(filled[first - 1][1]) == 1
        and filled[first - 2][0] + 1 == filled[first - 1][0]
    ):
        first -= any(map(looks_numeric, str(filled[first - 1][1][0]).split()))
    width = max(len(cells) for _, cells in filled[first:])
    above = [cells for _, cells in filled[max(first - 2, 0) : first]]
    has_units = len(above) == 2 and len(above[0]) == len(above[1]) == width and not counts[first - 1]
    for cells in above[::-1][: 1 + has_units]:
        if sum(not is_blank(cell) for cell in cells) >= max(usual, min(width, 2)):
            return Layout(filled[first - 1][0] + 1, ["" if x is None else str(x) for x in cells], True)
    return Layout(filled[first][0], numbered(width), False)
