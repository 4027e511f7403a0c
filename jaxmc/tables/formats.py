"""What a workbook's number format says about the number in its cell."""

import datetime
import re
from decimal import Decimal
from functools import lru_cache
from itertools import dropwhile, takewhile
from typing import NamedTuple

from .table import Shown

_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|[Ee][+-]|.', re.IGNORECASE)


class _Unit(NamedTuple):
    power: int = 0  # of ten, by which the format shows a value
    text: str = ""
    leading: bool = False


def _text_of(tokens: list[str]) -> str:
    text = "".join(
        re.sub(r"^\[\$([^\]-]*).*", r"\1", token).strip('"').removeprefix("\\")
        for token in tokens
        if token[0] not in "_*,." and not re.match(r"\[[^$]", token)
    )
    bracketed = text.count("(") != text.count(")") or text.strip().startswith("(")
    return text.strip(" \xa0()-" if bracketed else " \xa0-")


def _section_unit(tokens: list[str]) -> _Unit:
    digits = [n for n, token in enumerate(tokens) if token in "0#?" or token.lower() == "general"]
    if "%" in tokens:
        return _Unit(2, "%")
    before, after = (tokens[: digits[0]], tokens[digits[-1] + 1 :]) if digits else ([], [])
    thousands = len(list(takewhile(",".__eq__, dropwhile(".".__eq__, after))))
    if unit := _text_of(after):
        # 5000 shown as 5k is still 5000.
        return _Unit() if thousands and unit.lower() in ("k", "m", "b") else _Unit(-3 * thousands, unit)
    unit = _text_of(before).strip(" :[]")
    return _Unit(-3 * thousands, unit, leading=True) if unit else _Unit()


@lru_cache(maxsize=1024)
def _format_unit(number_format: str) -> _Unit:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    found = [_section_unit(tokens) for tokens in sections[:3] if tokens]
    if re.search(r"\[[<>=]", number_format) and len(set(found)) > 1:
        return _Unit(0, number_format)  # its unit depends on the value, so it is refused as no unit at all
    return found[0] if found else _Unit()


@lru_cache(maxsize=1024)
def _is_a_time(number_format: str) -> tuple[bool, bool]:
    """Whether it shows a date or a time, and whether a duration."""
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    return is_date_format(number_format), is_timedelta_format(number_format)


def _as_time(days: float, is_duration: bool, epoch: datetime.datetime) -> object:
    from openpyxl.utils.datetime import from_excel

    try:
        value = from_excel(days, epoch, timedelta=is_duration)
    except (OverflowError, ValueError):
        return "#VALUE!"
    if isinstance(value, datetime.datetime):
        return value
    return Shown(value, Decimal(f"{days * 86400:.13g}"), "s")  # the last digits are the division's rounding


def as_shown(value: object, number_format: str | None, epoch: datetime.datetime) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float) or not number_format:
        return value
    is_a_time, is_duration = _is_a_time(number_format)
    if is_a_time:
        return _as_time(value, is_duration, epoch)
    power, unit, leading = _format_unit(number_format)
    return Shown(value, Decimal(repr(value)).scaleb(power), unit, leading) if unit else value
