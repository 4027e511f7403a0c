"""A table's cells as checked SI numbers, whichever way the file writes its decimals."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, place, show
from ..link.table import Value, parse_value
from ..parameters import Interval, Parameter, units, values
from ..tables.plain import TextCells
from ..tables.table import Shown, is_blank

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


def decimal_marks(columns: Iterable[Iterable[object]]) -> set[str]:
    cells = chain(*(column.forms() if isinstance(column, TextCells) else column for column in columns))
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
        self, parameter: Parameter, header: str, unit: str, settle: Callable[[str], str | None]
    ) -> None:
        self.parameter, self._header, self._unit, self._settle = parameter, header, unit, settle
        self._largest_bare, self.saw_decibels = 0.0, False

    def finish(self) -> None:
        if self._largest_bare:
            values.warn_if_unit_forgotten(self.parameter, self._largest_bare)

    def _amount(self, cell: object) -> tuple[Decimal, str]:
        """The number in a cell, and its own unit."""
        if isinstance(cell, Shown):
            is_a_note = cell.leading and not units.fits(cell.unit, self.parameter)
            return (Decimal(repr(cell.value)), "") if is_a_note else (cell.amount, cell.unit)
        if values.is_unlimited(cell):
            return Decimal("inf"), ""
        if isinstance(cell, str):
            too_long = len(cell) > units.LONGEST_TEXT
            return units.split(cell.strip() if too_long else _with_point(cell.lstrip("'"), self._settle))
        if (seconds := values.duration_in_seconds(cell)) is not None:
            return seconds, "s"
        if isinstance(cell, bool | np.timedelta64) or not isinstance(cell, Real | Decimal):
            raise InputError(
                f"{self.parameter.name} = {show(cell)} is not a number; it must be {self.parameter.rule}"
            )
        return Decimal(cell if isinstance(cell, int | Decimal) else repr(float(cell))), ""

    def _cell(self, cell: object) -> Value:
        parameter = self.parameter
        if is_blank(cell):
            raise InputError("the cell is empty; fill it in or delete the row")
        if isinstance(parameter.allowed, tuple) or isinstance(cell, Mapping | values.Several):
            if self._unit:
                raise InputError(f"per-slot values are in SI, so their column cannot be in {self._unit}")
            return parse_value(parameter, cell)
        amount, unit = self._amount(cell)
        number = units.convert(amount, unit or self._unit, parameter) if amount.is_finite() else float(amount)
        values.check_range(parameter, number)
        self.saw_decibels |= units.is_decibel(unit or self._unit)
        if not unit and not self._unit:
            self._largest_bare = max(self._largest_bare, abs(number))
        return number if parameter.continuous or not amount.is_finite() else int(number)

    def _as_numbers(self, cells: Any) -> np.ndarray | None:
        """The column in SI in one go, if it is plain numbers and that rounds each only once."""
        size = None if units.is_decibel(self._unit) else units.scale(self._unit, self.parameter).normalize()
        if size is None or size.as_tuple().digits != (1,):
            return None
        if isinstance(cells, TextCells):
            numbers = cells.numbers(size.adjusted())
            return (
                None
                if numbers is None or (cells.has_three_decimals() and self._settle(".") != ".")
                else numbers
            )
        if size != 1:
            return None
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return cells.astype(float, copy=False)
        try:
            text = "\n".join(cells)
            plain = _PLAIN.fullmatch(text) and not (_may_be_grouped(text) and self._settle(".") != ".")
            return np.array(cells, float) if plain else None
        except (TypeError, ValueError):
            return None

    def roughly(self, rows: Sequence[int], cells: Any) -> np.ndarray:
        """As `read`, but quickly in any unit, since it may round twice."""
        bare = ColumnReader(self.parameter, self._header, "", self._settle).bare_numbers(cells)
        if bare is None or units.is_decibel(self._unit):
            return np.asarray(self.read(rows, cells), float)
        return bare * float(units.scale(self._unit, self.parameter))

    def bare_numbers(self, cells: Any) -> np.ndarray | None:
        """Those, if they are all allowed."""
        allowed = self.parameter.allowed
        if not isinstance(allowed, Interval):
            return None
        numbers = self._as_numbers(cells)
        if numbers is None or values.first_outside(allowed, numbers) is not None:
            return None
        if not self._unit and np.isfinite(self.parameter.suspect_above):
            self._largest_bare = max(self._largest_bare, numbers.max(), -numbers.min())
        return values.as_column(self.parameter, numbers)

    def read(self, rows: Sequence[int], cells: Any) -> np.ndarray | list[Value]:
        if (numbers := self.bare_numbers(cells)) is not None:
            return numbers
        if isinstance(cells, np.ndarray) and cells.dtype != object:
            cells = list(cells) if cells.dtype.kind in "mM" else cells.tolist()
        parsed, seen, cells = [], {}, list(cells)  # held, so that no two cells get one `id`
        for row, cell in zip(rows, cells, strict=True):
            key = (type(cell), cell if isinstance(cell, str | int | float) else id(cell))
            if key not in seen:
                with place(f"row {row}, column {show(self._header)}"):
                    seen[key] = self._cell(cell)
            parsed.append(seen[key])
        return parsed
