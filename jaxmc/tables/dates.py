"""Dates, whichever of the day, the month and the year comes first."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, show

if TYPE_CHECKING:
    import pandas as pd

DAY = 86400
_FORMS = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d", "%Y%m%d")
_FORMS += tuple(form.replace("%m", month) for form in _FORMS[:5] for month in ("%b", "%B"))  # type: ignore[assignment]


def readings_of(dates: Sequence[str], rows: Sequence[int]) -> dict[str, "pd.DatetimeIndex"]:
    """Under each order of day, month and year that fits them all."""
    import pandas as pd

    words = pd.Index(dates).str.replace(r"[\s/.,-]+", " ", regex=True).str.strip()
    parsed = {form: pd.to_datetime(words, format=form, errors="coerce") for form in _FORMS}
    if not (fitting := [form for form, days in parsed.items() if days.notna().all()]):
        place = int(np.argmax(min((days.isna() for days in parsed.values()), key=np.sum)))
        where = f"row {rows[place]}: " * bool(rows[place])
        raise InputError(f"{where}{show(dates[place])} is no date like the others; write them as 2021-05-14")
    # With dots the day is first, and with slashes a year of two digits is last.
    usual = "%d" if "." in dates[0] else ("%d", "%m") if "/" in dates[0] else "%"
    return {form: parsed[form] for form in [form for form in fitting if form.startswith(usual)] or fitting}


def with_dates(
    dates: np.ndarray, of_the_day: np.ndarray, rows: np.ndarray, groups: Sequence[np.ndarray]
) -> np.ndarray:
    """Seconds since the first date."""
    import pandas as pd

    places, distinct = pd.factorize(dates)
    each = readings_of(list(distinct), list(rows[np.unique(places, return_index=True)[1]])).values()
    readings = [of_the_day + (days - days[0]).days.to_numpy()[places] * DAY for days in each]
    found = np.empty(len(dates))
    for own in groups:
        found[own] = _the_one_meant([one[own] - one[own[0]] for one in readings], dates[own], rows[own])
    return found


def _the_one_meant(readings: list[np.ndarray], dates: np.ndarray, rows: np.ndarray) -> np.ndarray:
    shortest = min(readings, key=np.ptp)
    steps = np.abs(np.diff(shortest))
    # A recording that runs on through midnight shows which is the day.
    runs_on = not steps.size or steps.max() <= min(20 * np.median(steps) + 2, DAY / 4)
    if not runs_on and any(np.abs(other - shortest).max() > 1 for other in readings):
        row = np.argmax(dates != dates[0])
        raise InputError(
            f"row {rows[row]}: {show(dates[row])} may have its day or its month first, which changes how "
            f"long after {show(dates[0])} it is; write the dates as 2021-05-14"
        )
    return shortest


def since_the_earliest(seconds: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Of each group, which is the places of some rows."""
    found = np.empty(len(seconds))
    for members in groups:
        found[members] = seconds[members] - seconds[members].min()
    return found
