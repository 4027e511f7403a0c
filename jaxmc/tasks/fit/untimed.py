"""A signal that has no times, in a row or a column. `sample_interval` gives them."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ...errors import InputError
from ...tables.table import Piece, Table, is_a_failed_reading, is_blank, looks_numeric

_DIGITS = re.compile(r"-?\d+")
_FEWEST = 8  # numbers in a row that make it a signal


def _with_decimal_commas(source: Table, first: Piece, decimal: str | None) -> Table:
    """One column of those reads as two of whole numbers."""
    if source.delimiter != "," or source.has_header or len(first.columns) != 2:
        return source
    # A word alone on its line, such as NaN or END, tells neither way.
    pairs = [(a, b) for a, b in zip(*first.columns, strict=True) if looks_numeric(a) or not is_blank(b)]
    if not all(_DIGITS.fullmatch(str(cell or 0)) for pair in pairs for cell in pair):
        return source
    if decimal is None:
        raise InputError(
            "it may be one column with decimal commas, or two columns; say which, as in "
            'data = { file = "...", decimal = "," } or with "."'
        )

    def batches() -> Iterator[Piece]:
        for rows, (whole, fraction) in source.batches():
            yield Piece(
                rows, [[a if is_blank(b) else f"{a},{b}" for a, b in zip(whole, fraction, strict=True)]]
            )

    return Table(["signal"], batches, ";") if decimal == "," else source


def _counts_from_zero(cells: Sequence[object]) -> bool:
    filled = [str(cell).strip() for cell in cells if not is_blank(cell)]
    return filled == list(map(str, range(len(filled))))


def as_a_column(source: Table, decimal: str | None) -> Table:
    """From one row, perhaps after a label; or from columns that have no header."""
    pieces = list(islice(source.batches(), 1))
    rows = [
        [column[n] for column in piece.columns] for piece in pieces for n in range(min(len(piece.rows), 3))
    ]
    # pandas writes the columns' numbers above the row, and perhaps the row's own before it.
    if len(rows) == 2 and _counts_from_zero(rows[0]):
        has_an_index = is_blank(rows[0][0])
        rows = [rows[1][has_an_index:]]
    elif (
        len(rows) == 1
        and source.has_header
        and is_blank(source.header[0])
        and _counts_from_zero(source.header)
    ):
        rows = [rows[0][1:]]
    if len(rows) != 1 or sum(map(looks_numeric, rows[0])) < _FEWEST:
        header = source.header if source.has_header or len(source.header) > 1 else ["signal"]
        return _with_decimal_commas(source._replace(header=header), pieces[0], decimal) if pieces else source
    name, cells = "signal", rows[0]
    if isinstance(cells[0], str) and not any(
        test(cells[0]) for test in (is_blank, looks_numeric, is_a_failed_reading)
    ):
        name, *cells = cells
    while is_blank(cells[-1]):
        cells.pop()

    def batches() -> Iterator[Piece]:
        return iter([Piece(range(1, len(cells) + 1), [cells])])

    return Table([name], batches, source.delimiter)


def times_of(source: Table, rows: np.ndarray, groups: list[np.ndarray], interval: float) -> np.ndarray:
    """From 0 in each group. `rows` are the samples' numbers in their file."""
    above = np.append(source.header_row if source.has_header and source.header_row else rows[0], rows[:-1])
    steps = rows - above
    starts_a_later_group = np.isin(np.arange(len(rows)), [own[-1] + 1 for own in groups])
    for place in np.flatnonzero((steps > steps[1:].min(initial=rows[-1])) & ~starts_a_later_group):
        raise InputError(
            f"row {above[place] + 1} holds no sample, so it is not clear when the later ones were taken; "
            "write NaN there for one that is missing, or delete the row"
        )
    time = np.empty(len(rows))
    time[np.concatenate(groups)] = interval * np.concatenate([np.arange(len(own)) for own in groups])
    return time
