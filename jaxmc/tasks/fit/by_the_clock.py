"""A `window` and a `start`, in the seconds of each group's own times."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, place, show
from ...parameters import values
from ...tables.instants import Clock, is_a_moment
from .settings import START, Settings, window_of

_AN_HOUR = 3600


class Placed(NamedTuple):
    settings: Settings  # with their seconds, where every group has the same
    windows: np.ndarray | None  # `[groups, 2]`
    starts: np.ndarray | None  # if the groups' differ


def placed(
    settings: Settings,
    section: Mapping[str, Any],
    time: np.ndarray,
    groups: list[np.ndarray],
    clock: tuple[np.ndarray, str] | None,
) -> Placed:
    """`clock` has the time column's cells and what is said of it, if those are a clock's."""
    written = [*section.get("window", ()), section.get(START.name)]
    reader = Clock(*clock, groups) if clock and any(map(is_a_moment, written)) else None

    def readings(value: Any, times: np.ndarray, group: np.ndarray) -> np.ndarray:
        if not is_a_moment(value) or (reader is None and isinstance(value, datetime.time)):  # a duration
            return np.array([values.to_si(START, value)])
        if reader is None:
            raise InputError(
                f'{show(value)} is by a clock, but the time column is not; give seconds, as in "20 s"'
            )
        return times.min() + reader.readings(value, group[times.argmin()], np.ptp(times))

    def meant(ends: Sequence[Any], group: np.ndarray) -> tuple[float, float]:
        """Of the spans that these could be, the one that meets the recording, or comes nearest."""
        if is_a_moment(ends[0]) != is_a_moment(ends[1]):  # a number of seconds says nothing of the day
            return meant([ends[0]] * 2, group)[0], meant([ends[1]] * 2, group)[0]
        times = time[group]
        lows, highs = (readings(end, times, group) for end in ends)
        spans = [(a, b) for a in lows for b in highs if a <= b] or [(lows[0], highs[0])]
        # One that holds a shorter one has gone round the clock.
        spans = [x for x in spans if not any(x != y and x[0] <= y[0] and y[1] <= x[1] for y in spans)]
        shared = np.array([min(b, times.max()) - max(a, times.min()) for a, b in spans])
        if (shared >= 0).sum() > 1:
            raise InputError(
                f"the recording passes {show(ends[0])} more than once; add the date, as in 2021-05-14 10:00"
            )
        return spans[shared.argmax()]

    windows = None if settings.window is None else np.tile(settings.window, (len(groups), 1))
    if windows is None and "window" in section:
        with place("window"):
            spans = [meant(section["window"], group) for group in groups]
        windows = np.array(list(map(window_of, spans)))
        settings = replace(settings, window=(float(windows.min()), float(windows.max())))
    if not is_a_moment(start := section.get(START.name)):
        return Placed(settings, windows, None)
    with place(START.name):
        starts = np.array([meant([start, start], group)[0] for group in groups])
        for at, times in zip(starts, (time[group] for group in groups), strict=True):
            if (gap := max(times.min() - at, at - times.max())) > max(np.ptp(times), _AN_HOUR):
                raise InputError(
                    f"by the clock, {show(start)} is {gap / _AN_HOUR:.3g} hours from the recording; for a "
                    'time after its first row, give seconds, as in "20 s"'
                )
    if np.ptp(starts) == 0:
        return Placed(
            replace(settings, given=(*settings.given, (START.name, float(starts[0])))), windows, None
        )
    # One that is free needs no first guess.
    return Placed(settings, windows, None if any(x.parameter is START for x in settings.free) else starts)
