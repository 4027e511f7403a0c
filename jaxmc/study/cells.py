"""A table's cells as checked SI numbers, whichever way the file writes its decimals."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError, place, show
from ..model.table import parse_value
from ..parameters import Interval, Parameter, units, values
from ..tables.reading import is_blank

_DIGITS = re.compile(r"\s*[-+−]?(\d(?:[\d.,]|[ '’\xa0\u202f](?=\d{3}(?!\d)))*|[.,]\d+)")
# 1,200 and 1.200 are each a thousand-odd in one country and one-odd in the next.
_AMBIGUOUS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,eEdD])")
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}}"
_PLAIN = re.compile(r"[-+\d.eE\n]*", re.ASCII)


def _may_be_grouped(lines: str) -> bool:
    """The first search is quick, and mostly spares the second."""
    return bool(re.search(r"\.\d{3}(?!\d)", lines) and _AMBIGUOUS.search(lines))


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves its file to use."""
    match = _DIGITS.match(cell)
    marks = re.findall("[.,]", match[1]) if match else []
    if not match or not marks or _AMBIGUOUS.match(cell, match.start(1)):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    return {mark for cell in cells if isinstance(cell, str) and (mark := _decimal_mark(cell))}


def _with_point(cell: str, settle: Callable[[str], str | None]) -> str:
    """The cell with a decimal point and no thousands separators."""
    match = _DIGITS.match(cell)
    if match is None:
        return cell
    digits, mark = match[1], _decimal_mark(cell)
    if mark is None and (written := re.search("[.,]", digits)) and (mark := settle(written[0])) is None:
        raise InputError(
            f"{show(cell)} is ambiguous: it could be {re.sub('[.,]', '', digits)} or "
            f"{digits.replace(',', '.')}. "
            'Write it without a thousands separator, or give cases = { file = "...", decimal = "," } (or ".")'
        )
    whole, _, fraction = digits.partition(mark or ".")
    if not re.fullmatch(r"\d*|" + _GROUPED.format(r"\D"), whole) or not re.fullmatch(r"\d*", fraction):
        raise InputError(f"{show(cell)} is not a number")
    plain = re.sub(r"\D", "", whole) + (f".{fraction}" if fraction else "")
    return cell[: match.start(1)] + plain + cell[match.end() :]


class ColumnReader:
    """Reads one parameter's column. `settle` says which mark is the decimal one, given an ambiguous mark."""

    def __init__(
        self, parameter: Parameter, header: str, scale: Decimal | None, settle: Callable[[str], str | None]
    ) -> None:
        self._parameter, self._header, self._scale, self._settle = parameter, header, scale, settle
        self._largest_bare = 0.0

    def finish(self) -> None:
        if self._largest_bare:
            values.warn_if_unit_forgotten(self._parameter, self._largest_bare)

    def _cell(self, cell: Any) -> Any:
        parameter = self._parameter
        if is_blank(cell):
            raise InputError("the cell is empty; fill it in or delete the row")
        if (
            isinstance(parameter.allowed, tuple)
            or not isinstance(cell, str | int | float)
            or isinstance(cell, bool)
        ):
            return parse_value(parameter, cell)
        if isinstance(cell, str):
            too_long = len(cell) > units.LONGEST_TEXT
            amount, unit = units.split(
                cell.strip() if too_long else _with_point(cell.lstrip("'"), self._settle)
            )
        else:
            amount, unit = Decimal(cell if isinstance(cell, int) else repr(float(cell))), ""
        number = float(amount * (units.scale(unit, parameter) if unit else self._scale or 1))
        values.check_range(parameter, number)
        if not unit and self._scale is None:
            self._largest_bare = max(self._largest_bare, abs(number))
        return number if parameter.continuous else int(number)

    def _bare_numbers(self, cells: Any) -> np.ndarray | None:
        """The column in one go, if it is plain SI numbers that are all allowed."""
        allowed = self._parameter.allowed
        if self._scale not in (None, 1) or not isinstance(allowed, Interval):
            return None
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            numbers = cells.astype(float, copy=False)
        else:
            try:
                text = "\n".join(cells)
                if not _PLAIN.fullmatch(text) or (_may_be_grouped(text) and self._settle(".") != "."):
                    return None
                numbers = np.array(cells, float)
            except (TypeError, ValueError):
                return None
        if values.first_outside(allowed, numbers) is not None:
            return None
        if self._scale is None and np.isfinite(self._parameter.suspect_above):
            self._largest_bare = max(self._largest_bare, numbers.max(), -numbers.min())
        return numbers if self._parameter.continuous else numbers.astype(np.int64)

    def read(self, rows: Sequence[int], cells: Any) -> np.ndarray | list[Any]:
        if (numbers := self._bare_numbers(cells)) is not None:
            return numbers
        if isinstance(cells, np.ndarray) and cells.dtype != object:
            cells = list(cells) if cells.dtype.kind in "mM" else cells.tolist()
        parsed, seen = [], {}
        for row, cell in zip(rows, cells, strict=True):
            key = (type(cell), cell if isinstance(cell, str | int | float) else id(cell))
            if key not in seen:
                with place(f"row {row}, column {show(self._header)}"):
                    seen[key] = self._cell(cell)
            parsed.append(seen[key])
        return parsed
