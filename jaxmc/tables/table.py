"""Any table as a header and pieces of raw cells, so that a large one is never held whole."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from ..errors import InputError

BATCH = 1 << 16  # rows
_STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")
_FAILED_READING = re.compile(
    r"[<>≤≥~≈].+|nan|n[./]?[ad]\.?|null|none|[-+]?inf(inity)?|#n/a|#[a-z/0]+[!?]", re.I
)
Rows = Iterator[tuple[int, Sequence[Any]]]  # each with its number in the file, from 1


class Piece(NamedTuple):
    rows: Sequence[int]  # the numbers by which the user knows them
    columns: Sequence[Any]


class Table(NamedTuple):
    header: Sequence[str]
    batches: Callable[[], Iterator[Piece]]
    delimiter: str | None = None  # None if cells carry their own types
    units: Sequence[str] = ()  # for each column, where the table gives them apart from the header
    study: Mapping[str, Any] = {}  # as recorded, if the table is a result
    has_header: bool = True  # otherwise its columns are numbered from 1
    header_row: int = 0  # its number in a file, where that is known


@dataclass(frozen=True)
class Shown:
    """A number whose format shows it with a unit. As a label it is just the `value`."""

    value: object
    amount: Decimal
    unit: str
    leading: bool = False  # the text stands before the digits, where it may be no unit at all

    def __str__(self) -> str:
        return str(self.value)


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_STARTS_AS_NUMBER.match(cell))
    value = cell.value if isinstance(cell, Shown) else cell
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def is_a_failed_reading(cell: object) -> bool:
    """Such as NaN, #N/A or <0.01. It stands for a sample, and so is no header or label."""
    return isinstance(cell, str) and bool(_FAILED_READING.fullmatch(cell.strip()))


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def in_pieces(rows: Rows, width: int, delimiter: str | None) -> Iterator[Piece]:
    numbers: list[int] = []
    kept: list[Sequence[Any]] = []
    size = min(BATCH, 4096)  # the first piece is read more than once
    for number, cells in rows:
        if len(cells) != width:
            if not all(map(is_blank, cells[width:])):
                hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
                raise InputError(f"row {number} has {len(cells)} cells, but the header has {width}{hint}")
            cells = [*cells, *[None] * width][:width]
        if not (is_blank(cells[0]) and all(map(is_blank, cells))):
            numbers.append(number)
            kept.append(tuple(cells))  # unlike a list, it is soon left alone by the garbage collector
        if len(kept) == size:
            yield Piece(numbers, list(zip(*kept, strict=True)))
            numbers, kept, size = [], [], BATCH
    if kept:
        yield Piece(numbers, list(zip(*kept, strict=True)))


@contextmanager
def reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside the library that reads it
        raise InputError(f"this is not a readable {kind} file ({str(error)[:100]})") from None
