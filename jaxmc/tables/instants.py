"""A moment that a study gives by the clock or the calendar of a table's time column."""

import datetime
import re
from typing import Any

import numpy as np

from ..errors import InputError, show
from .clocks import Fields, as_text, is_a_clock, pairs_are_minutes
from .dates import DAY, readings_of

_DATE = re.compile(r"\s*\d{1,4}([./-])\w{1,9}\1\d{1,4}\s*")


def is_a_moment(value: object) -> bool:
    return (
        is_a_clock(value)
        or isinstance(value, datetime.date)
        or bool(isinstance(value, str) and _DATE.fullmatch(value))
    )


class Clock:
    """That of a column, of which the `cells` are a few."""

    def __init__(self, cells: np.ndarray, header: str, groups: list[np.ndarray]) -> None:
        self._cells = Fields(cells, np.arange(len(cells)))
        self._are_minutes = cells.dtype.kind != "M" and pairs_are_minutes(self._cells, header, groups)
        self._seconds, self._zones = self._cells.seconds(self._are_minutes), self._cells.zones()

    def readings(self, moment: Any, row: int, span: float) -> np.ndarray:
        """The seconds from a row to the moment, for each way to read it. The recording lasts the `span`."""
        text = as_text(moment)
        own = Fields(np.array([text if ":" in text else f"{text} 00:00:00"], object), np.zeros(1, int))
        has_a_zone = own.has("zone")[0] or own.has("utc")[0]
        if has_a_zone and not (self._cells.has("zone")[row] or self._cells.has("utc")[row]):
            raise InputError(f"{show(text)} has a time zone, but the time column has none")
        are_minutes = self._are_minutes and not own.is_of_a_day
        gap = own.seconds(are_minutes)[0] - self._seconds[row] - (0 if has_a_zone else self._zones[row])
        if not own.has("date")[0]:
            period = 3600 if are_minutes and self._seconds.max() < 3600 else DAY
            found = gap % period + period * np.arange(-1, span // period + 2)
        elif self._cells.has("date")[row]:
            theirs, ours = (
                readings_of([x.text("date")[n].as_py()], [0]) for x, n in ((self._cells, row), (own, 0))
            )
            # Dates that are unclear in the same way are written in the same way.
            pairs = [(a, b) for a in ours for b in theirs if a == b or ours.keys() != theirs.keys()]
            found = np.unique([gap + DAY * (ours[a][0] - theirs[b][0]).days for a, b in pairs])
        else:
            raise InputError(f"{show(text)} has a date, but the time column has none")
        return found
