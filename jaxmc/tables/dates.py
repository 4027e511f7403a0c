"""Dates, whichever of the day, the month and the year comes first."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, show

DAY = 86400
_FORMS = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d", "%Y%m%d")
_FORMS += tuple(form.replace("%m", month) for form in _FORMS[:5] for month in ("%b", "%B"))  # type: ignore[assignment]


def with_dates(
    dates: np.ndarray, of_the_day: np.ndarray, rows: np.ndarray, groups: Sequence[np.ndarray]
) -> np.ndarray:
    """Seconds since the first date, under an order of day, month and year that fits them all."""
    import pandas as pd

    places, distinct = pd.factorize(dates)
    words = pd.Index(distinct).str.replace(r"[\s/.,-]+", " ", regex=True).str.strip()
    parsed = {form: pd.to_datetime(words, format=form, errors="coerce") for form in _FORMS}
    if not (fitting := [form for form, days in parsed.items() if days.notna().all()]):
        row = np.argmax(places == np.argmax(min((days.isna() for days in parsed.values()), key=np.sum)))
        raise InputError(
            f"row {rows[row]}: {show(dates[row])} is no date like the others; write them as 2021-05-14"
        )
    # With dots the day is first, and with slashes a year of two digits is last.
    usual = "%d" if "." in distinct[0] else ("%d", "%m") if "/" in distinct[0] else "%"
    fitting = [form for form in fitting if form.startswith(usual)] or fitting
    readings = [
        of_the_day + (parsed[form] - parsed[form][0]).days.to_numpy()[places] * DAY for form in fitting
    ]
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
