"""Times that are plain numbers, but count from a calendar's start and not from the release."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...study.classify import Column
from ...tables.dates import DAY, since_the_earliest
from .settings import START, Settings

_DATE = re.compile(r"(?i)(?<![a-z])(?:date|datetime|datenum|serial|excel)(?![a-z])")
_SERIAL_DAYS = (25_000, 80_000), (719_000, 775_000)  # a spreadsheet's and MATLAB's, from 1970 for 150 years
_EPOCHS = 25_569, 719_529  # their numbers for the first day of 1970
_UNIX = 1e9  # seconds; from 2001 on


def _is_a_serial(days: np.ndarray) -> bool:
    return any(low < days.min() and days.max() < high for low, high in _SERIAL_DAYS)


def _dates_in_seconds(time: np.ndarray, header: str, has_a_unit: bool) -> np.ndarray | None:
    """If these are serial dates, which count days. A column with a unit has been put in seconds already."""
    if has_a_unit:
        return time if _is_a_serial(time / DAY) else None
    steps = np.diff(np.unique(time))
    step = np.median(steps) if steps.size else 1
    is_serial = _is_a_serial(time) and step < 1
    # A time of day is a share of a day, in steps of whole seconds. But a day is 27 × 3,200 s, so any round
    # decimal step, such as 0.01, is whole seconds too: a multiple of 27.
    seconds = round(step * DAY)
    is_of_a_day = np.ptp(time) < time.min() < 1 and abs(step * DAY - seconds) < 0.01 and seconds % 27 > 0
    is_said = _DATE.search(header) and (_is_a_serial(time) or 0 < time.min() < time.max() < 1)
    if (is_serial and np.ptp(time) < 1) or is_said:
        return time * DAY
    if is_serial or is_of_a_day:
        raise InputError(
            f"{time[0]:.11g} may be seconds, or a spreadsheet's date or time of day; say (s) or (date) in "
            'the header, or as in time = "Time (date)"'
        )
    if time.min() > 100 * _UNIX:
        raise InputError(f"{time[0]:.0f} is too large for seconds; give its unit, as in `time (ms)`")
    return None


def without_words_for_dates(time: Column) -> Column:
    return time._replace(units=[unit for unit in time.units if not _DATE.search(unit)])


def speaks_of_unix_time(settings: Settings) -> bool:
    """Whether the section gives the start or a window by that clock, or leaves the start free."""
    return (
        settings.range_of(START)[1] > _UNIX or bool(settings.decode) or (settings.window or (0,))[0] > _UNIX
    )


def since_the_release(
    time: np.ndarray, header: str, has_a_unit: bool, groups: Sequence[np.ndarray], has_unix_start: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """In seconds; and any dates that they stand for. Those count from the earliest in their group."""
    if (dates := _dates_in_seconds(time, header, has_a_unit)) is not None:
        since_1970 = dates - DAY * _EPOCHS[bool(dates.min() > DAY * _SERIAL_DAYS[1][0])]
        return since_the_earliest(dates, groups), np.round(1e3 * since_1970).astype("int64").astype("M8[ms]")
    return since_the_earliest(time, groups) if time.min() > _UNIX and not has_unix_start else time, None
