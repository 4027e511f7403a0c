"""A column of a clock's or a stopwatch's readings, as seconds. One reading holds for the whole column.

A stopwatch started at the release, so its times stand. A clock's count from the earliest of their group.
"""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, show
from .dates import DAY, since_the_earliest, with_dates
from .table import Shown

_MINUTE, _HOUR = 60, 3600
_CLOCK = (
    r"^\s*(?:(?P<date>[^:]*?[^\s:,T_])[\s,T_]+)?(?P<sign>[-+])?(?P<first>\d{1,4}):(?P<second>\d\d)"
    r"(?::(?P<third>\d\d))?(?P<fraction>[.,]\d+)?\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<zone>[+-]\d\d):?(?P<more>\d\d)?)?\s*$"
)
_FORM = re.compile(r"(?i)(?<![a-z])(h[a-z]{0,4}\s?:\s?)?m(?:m|in[a-z]*)?(\s?:\s?s[a-z]*)?(?![a-z])")
_KIND = re.compile(r"(?i)(elapsed|stopwatch|since|relative)|clock|of day")
_WAYS_TO_SAY = 'in the header, or as in time = "Time ({})"'


def is_a_clock(cell: object) -> bool:
    value = cell.value if isinstance(cell, Shown) else cell
    if isinstance(value, str):
        return bool(re.match(_CLOCK, value[:80]))
    return isinstance(value, datetime.datetime | datetime.time | np.datetime64)


def as_text(cell: Any) -> str:
    if isinstance(cell, Shown) and isinstance(cell.value, datetime.time | datetime.timedelta):
        minutes, seconds = divmod(cell.amount, _MINUTE)  # which has more digits than the value
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    value = cell.value if isinstance(cell, Shown) else cell
    return value.isoformat() if hasattr(value, "isoformat") else "" if value is None else str(value)


class Fields:
    """The parts of each cell, by their names in `_CLOCK`."""

    def __init__(self, cells: np.ndarray, rows: np.ndarray) -> None:
        import pyarrow as pa
        import pyarrow.compute as pc

        texts = pa.array(map(as_text, cells), pa.string())
        self.texts, self._rows = pc.replace_substring_regex(texts, "[\xa0\u202f]", " "), rows
        self._parts = pc.extract_regex(self.texts, _CLOCK)
        self.refuse(self._parts.is_null().to_numpy(zero_copy_only=False))
        self.refuse((self.number("second") > 59) | (self.number("third") > 60))
        self.refuse(self.has("date") != self.has("date")[0])

    def text(self, name: str) -> Any:
        return self._parts.field(name)

    def has(self, name: str, pattern: str = ".") -> np.ndarray:
        import pyarrow.compute as pc

        return pc.match_substring_regex(self.text(name), pattern).to_numpy(zero_copy_only=False)

    def number(self, name: str) -> np.ndarray:
        import pyarrow.compute as pc

        written = pc.replace_substring(pc.replace_substring_regex(self.text(name), "^$", "0"), ",", ".")
        return pc.utf8_ltrim(written, "+").cast("float64").to_numpy()

    def shown(self, row: int) -> str:
        return show(self.texts[row].as_py())

    def refuse(self, faulty: np.ndarray) -> None:
        for row in np.flatnonzero(faulty):
            raise InputError(f"row {self._rows[row]}: {self.shown(int(row))} is no time like {self.shown(0)}")

    @property
    def is_of_a_day(self) -> bool:
        return any(self.has(name).any() for name in ("date", "half", "utc", "zone"))

    def zones(self) -> np.ndarray:
        return _HOUR * self.number("zone") + _MINUTE * (1 - 2 * self.has("zone", "-")) * self.number("more")

    def seconds(self, pairs_are_minutes: bool) -> np.ndarray:
        first, second = self.number("first"), self.number("second")
        hour = np.where(self.has("half"), first % 12 + 12 * self.has("half", "[Pp]"), first)
        whole = np.where(
            pairs_are_minutes & ~self.has("third"),
            _MINUTE * first + second,
            _HOUR * hour + _MINUTE * second + self.number("third") - self.zones(),
        )
        return (1 - 2 * self.has("sign", "-")) * (whole + self.number("fraction"))


def _runs_one_way(seconds: np.ndarray, groups: Sequence[np.ndarray]) -> bool:
    steps = np.concatenate([np.diff(seconds[members]) for members in groups])
    return bool((steps >= 0).all() or (steps <= 0).all())


def pairs_are_minutes(fields: Fields, header: str, groups: Sequence[np.ndarray]) -> bool:
    """Whether 12:30 is mm:ss, and not hh:mm."""
    forms = [(bool(hours), bool(seconds)) for hours, seconds in _FORM.findall(header) if hours or seconds]
    says_hours, says_seconds = forms[-1] if forms else (False, False)
    is_pair, first = ~fields.has("third"), fields.number("first")
    if not is_pair.any():
        if says_seconds and not says_hours and not (fields.seconds(False) % _MINUTE).any():
            raise InputError(
                "its header says mm:ss, but it holds only whole minutes, as when a spreadsheet takes 00:30 "
                "for half an hour. Save the column as text; or, if it is right, say so "
                f"{_WAYS_TO_SAY.format('hh:mm:ss')}"
            )
        return False
    if fields.is_of_a_day or says_hours != says_seconds:
        return says_seconds and not fields.is_of_a_day
    if fields.has("fraction")[is_pair].any():
        return True
    if not is_pair.all():  # a stopwatch that passes an hour, or a clock that leaves out its :00
        fitting = [one for one in (False, True) if _runs_one_way(fields.seconds(one), groups)]
        if len(fitting) == 1:
            return fitting[0]
    if first.max() <= 24 and all(
        first[own[0]] >= 6 and (first[own[-1]] > 0 or 23 in first[own]) for own in groups
    ):
        return False  # no stopwatch begins so late
    raise InputError(
        f"{fields.shown(int(is_pair.argmax()))} may be minutes and seconds, or hours and minutes; say "
        f"(mm:ss) or (hh:mm) {_WAYS_TO_SAY.format('mm:ss')}"
    )


def _unwrapped(seconds: np.ndarray, period: int) -> np.ndarray:
    """Across midnight or the hour, with the oldest row first or the newest."""
    steps = np.diff(seconds)
    if not steps.any() or seconds.max() > period:
        return seconds
    usual = np.median(np.abs(steps[steps != 0]))
    forward = 1 if np.sign((steps + period / 2) % period - period / 2).sum() >= 0 else -1
    # A stopwatch that is set back to 0 for another run has not gone round.
    longest = period / 2 if period == DAY else min(20 * usual, period / 2)
    turns = np.append(0, np.cumsum(forward * steps + period < longest))
    return seconds + period * (turns if forward > 0 else turns[-1] - turns)


def _is_a_stopwatch(times: Sequence[np.ndarray], header: str, has_hours: bool) -> bool:
    if said := list(_KIND.finditer(header)):
        return bool(said[-1][1])
    starts, spans = np.array([x.min() for x in times]), np.array([np.ptp(x) for x in times])
    two_steps = 2 * spans / [max(len(x) - 1, 1) for x in times]
    if (starts <= np.clip(two_steps, _MINUTE, _HOUR - 1)).all():
        return True
    if (starts <= np.maximum(np.clip(spans, _MINUTE, _HOUR - 1), two_steps)).all():
        raise InputError(
            f"its times begin at {datetime.timedelta(seconds=starts.max())}, which may be so long after the "
            "release, or what a clock showed then; say (elapsed) or (clock) "
            f"{_WAYS_TO_SAY.format('elapsed' if has_hours else 'elapsed mm:ss')}"
        )
    return False


def seconds_of(
    cells: np.ndarray, rows: np.ndarray, header: str = "", groups: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Since the release. `header` is all that is said of the column. A group is the places of some rows."""
    import pandas as pd

    groups = groups or [np.arange(len(cells))]
    if cells.dtype.kind == "M":
        for row in np.flatnonzero(np.isnat(cells)):
            raise InputError(f"row {rows[row]}: the time is empty; fill it in or delete the row")
        return since_the_earliest((cells - cells[0]) / np.timedelta64(1, "s"), groups)
    fields = Fields(cells, rows)
    if fields.has("date", r"^-?\d+ days?$").all():  # as pandas writes durations
        return pd.to_timedelta(fields.texts.to_pylist()).to_numpy() / np.timedelta64(1, "s")
    are_minutes, first = pairs_are_minutes(fields, header, groups), fields.number("first")
    fields.refuse(fields.is_of_a_day & (first > np.where(fields.has("half"), 12, 24)))
    seconds = fields.seconds(are_minutes)
    if fields.has("date")[0]:
        seconds = with_dates(fields.text("date").to_numpy(zero_copy_only=False), seconds, rows, groups)
    else:
        for own in groups:
            seconds[own] = _unwrapped(seconds[own], _HOUR if are_minutes else DAY)
    is_beyond_any_clock = first.max() > (60 if are_minutes else 24)
    is_elapsed = not fields.is_of_a_day and (
        is_beyond_any_clock or _is_a_stopwatch([seconds[own] for own in groups], header, not are_minutes)
    )
    return seconds if is_elapsed else since_the_earliest(seconds, groups)
