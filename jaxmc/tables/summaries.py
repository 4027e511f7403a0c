"""The rows of totals and means in which a spreadsheet often ends."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, pairwise

from ..errors import show, warn
from .table import Piece

_SUMMARY = re.compile(r"(?i)(grand |sub-?)?totals?:?|(sum|summe|gesamt|σ|mean|average|avg|mittelwert)[.:]?")
_BESIDE_ONE = re.compile(r"(?i)(std|st ?dev|sd|standard deviation|sem|median|count)[.:]?")
_MOST_ROWS = 8


def _summary_start(piece: Piece, position: int) -> int:
    """The first of the last rows that this column calls summaries; the piece's length if there are none."""
    cells = [
        cell.strip() if isinstance(cell, str) else "" for cell in piece.columns[position][-_MOST_ROWS - 1 :]
    ]
    count = 0
    for cell in reversed(cells):
        # A word that labels several rows is a group's name.
        if not (_SUMMARY.fullmatch(cell) or _BESIDE_ONE.fullmatch(cell)) or cells.count(cell) > 1:
            break
        count += 1
    return len(piece.rows) - count * any(map(_SUMMARY.fullmatch, cells[len(cells) - count :]))


def without_summary(pieces: Iterable[Piece], table: str, ignored: Collection[int] = ()) -> Iterator[Piece]:
    """In the `ignored` columns, a word such as `sum` is a value."""
    for number, (piece, following) in enumerate(pairwise(chain(pieces, [None]))):
        assert piece is not None
        columns = [] if following else [n for n in range(len(piece.columns)) if n not in ignored]
        end, position = min(((_summary_start(piece, n), n) for n in columns), default=(len(piece.rows), 0))
        if end == len(piece.rows) or end + number == 0:  # a table is not all summary
            yield piece
            continue
        rows = f"rows from {piece.rows[end]} on" if len(piece.rows) > end + 1 else f"row {piece.rows[end]}"
        warn(
            f"left out of {table}, as a summary: {rows}, labelled {show(piece.columns[position][end])}; "
            "give it another label if it is none"
        )
        if end:
            yield Piece(piece.rows[:end], [column[:end] for column in piece.columns])
