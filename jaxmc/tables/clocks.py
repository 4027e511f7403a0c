"""A column of dates with times, or of times of day, as seconds."""

import datetime
import re
from typing import Any

import numpy as np

from ..errors import InputError, show
from .table import Shown

_DAY = 86400
_CLOCK = (
    r"^\s*(?:(?P<date>[^:]*?[^\s:,T_])[\s,T_]+)?(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d))?"
    r"(?P<fraction>[.,]\d+)?\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<zone>[+-]\d\d):?(?P<more>\d\d)?)?\s*$"
)
_DATES = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d", "%Y%m%d")
_DATES += tuple(form.replace("%m", month) for form in _DATES[:5] for month in ("%b", "%B"))  # type: ignore[assignment]


def is_a_clock(cell: object) -> bool:
    value = cell.value if isinstance(cell, Shown) else cell
    if isinstance(value, str):
        return bool(re.match(_CLOCK, value[:80]))
    return isinstance(value, datetime.datetime | datetime.time | np.datetime64)


def is_a_stopwatch(first: object) -> bool:
    """A spreadsheet shows a short duration as a time of day just after midnight."""
    value = first.value if isinstance(first, Shown) else first
    return isinstance(value, datetime.time) and value.hour == 0


def _as_text(cell: Any) -> str:
    value = cell.value if isinstance(cell, Shown) else cell
    return value.isoformat() if hasattr(value, "isoformat") else "" if value is None else str(value)


def _with_dates(dates: np.ndarray, of_the_day: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Under the one order of day, month and year that fits them all."""
    import pandas as pd

    places, distinct = pd.factorize(dates)
    words = pd.Index(distinct).str.replace(r"[\s/.,-]+", " ", regex=True).str.strip()
    parsed = [pd.to_datetime(words, format=form, errors="coerce") for form in _DATES]
    if not (fitting := [days for days in parsed if days.notna().all()]):
        row = np.argmax(places == np.argmax(min((days.isna() for days in parsed), key=np.sum)))
        raise InputError(
            f"row {rows[row]}: {show(dates[row])} is no date like the others; write them as 2021-05-14"
        )
    readings = [of_the_day + (days - days[0]).days.to_numpy()[places] * _DAY for days in fitting]
    shortest = min(readings, key=np.ptp)
    steps = np.abs(np.diff(shortest))
    # A recording that runs on through midnight shows which is the day.
    runs_on = not steps.size or steps.max() <= min(20 * np.median(steps) + 2, _DAY / 4)
    if not runs_on and any((other != shortest).any() for other in readings):
        row = np.argmax(places > 0)
        raise InputError(
            f"row {rows[row]}: {show(dates[row])} may have its day or its month first, which changes how "
            f"long after {show(dates[0])} it is; write the dates as 2021-05-14"
        )
    return shortest


def seconds_of(cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Since the first."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if cells.dtype.kind == "M":
        for row in np.flatnonzero(np.isnat(cells)):
            raise InputError(f"row {rows[row]}: the time is empty; fill it in or delete the row")
        return (cells - cells[0]) / np.timedelta64(1, "s")
    texts = pc.replace_substring_regex(pa.array(map(_as_text, cells), pa.string()), "[\xa0\u202f]", " ")
    parts = pc.extract_regex(texts, _CLOCK)
    is_unread = parts.is_null().to_numpy(zero_copy_only=False)

    def text(name: str) -> Any:
        return pc.struct_field(parts, name).fill_null("")

    def has(name: str, pattern: str = ".") -> np.ndarray:
        return pc.match_substring_regex(text(name), pattern).to_numpy(zero_copy_only=False)

    def number(name: str) -> np.ndarray:
        written = pc.replace_substring(pc.replace_substring_regex(text(name), "^$", "0"), ",", ".")
        return pc.cast(pc.utf8_ltrim(written, "+"), pa.float64()).to_numpy()

    hour, minute, second = number("hour"), number("minute"), number("second")
    is_short = has("fraction") & ~has("second")  # minutes and seconds, as 12:34.5
    is_unread |= (minute > 59) | (second > 60) | (~is_short & (hour > np.where(has("half"), 12, 24)))
    for row in np.flatnonzero(is_unread | (has("date") != has("date")[0])):
        raise InputError(
            f"row {rows[row]}: {show(texts[row].as_py())} is no time like {show(texts[0].as_py())}"
        )
    hour = np.where(has("half"), hour % 12 + 12 * has("half", "[Pp]"), hour)
    zone = 3600 * number("zone") + 60 * np.where(has("zone", "-"), -1, 1) * number("more")
    seconds = np.where(is_short, 60 * hour + minute, 3600 * hour + 60 * minute + second - zone)
    seconds = (seconds - seconds[0]) + (number("fraction") - number("fraction")[0])
    if has("date")[0]:
        return _with_dates(text("date").to_numpy(zero_copy_only=False), seconds, rows)
    period = 3600 if is_short[0] else _DAY
    return seconds + period * np.cumsum(np.diff(seconds, prepend=0) < -period / 2)
