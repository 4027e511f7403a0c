"""Dates, whichever of the day, the month and the year comes first."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, show

DAY = 86400
_FORMS = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%y %m %d", "%Y%m%d")
_FORMS += tuple(form.replace("%m", month) for form in _FORMS[:5] for month in ("%b", "%B"))  # type: ignore[assignment]


def with_dates(dates: np.ndarray, of_the_day: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Seconds since the first date, under the one order of day, month and year that fits them all."""
    import pandas as pd

    places, distinct = pd.factorize(dates)
    words = pd.Index(distinct).str.replace(r"[\s/.,-]+", " ", regex=True).str.strip()
    parsed = [pd.to_datetime(words, format=form, errors="coerce") for form in _FORMS]
    if pd.Index(distinct).str.fullmatch(r"\d\d?\.\d\d?\.\d+").all():  # with dots, the day is first
        day_first = [days for days, form in zip(parsed, _FORMS, strict=True) if form.startswith("%d")]
        parsed = [days for days in day_first if days.notna().all()] or parsed
    if not (fitting := [days for days in parsed if days.notna().all()]):
        row = np.argmax(places == np.argmax(min((days.isna() for days in parsed), key=np.sum)))
        raise InputError(
            f"row {rows[row]}: {show(dates[row])} is no date like the others; write them as 2021-05-14"
        )
    readings = [of_the_day + (days - days[0]).days.to_numpy()[places] * DAY for days in fitting]
    shortest = min(readings, key=np.ptp)
    steps = np.abs(np.diff(shortest))
    # A recording that runs on through midnight shows which is the day.
    runs_on = not steps.size or steps.max() <= min(20 * np.median(steps) + 2, DAY / 4)
    if not runs_on and any((other != shortest).any() for other in readings):
        row = np.argmax(places > 0)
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
