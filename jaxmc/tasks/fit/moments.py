"""A `window` and a `start`, in the seconds of each group's own times."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, place, show
from ...parameters import values
from ...tables.moments import Clock, is_a_moment
from .settings import START, Settings, window_of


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

    def in_each_group(value: Any) -> list[Any]:
        if not is_a_moment(value) or (reader is None and isinstance(value, datetime.time)):  # a duration
            return [value] * len(groups)
        if reader is None:
            raise InputError(
                f'{show(value)} is by a clock, but the time column is not; give seconds, as in "20 s"'
            )
        firsts = (own[time[own].argmin()] for own in groups)
        return [
            time[row] + reader.after(value, row, np.ptp(time[own]))
            for row, own in zip(firsts, groups, strict=True)
        ]

    windows = None if settings.window is None else np.tile(settings.window, (len(groups), 1))
    if windows is None and "window" in section:
        with place("window"):
            ends = list(map(in_each_group, section["window"]))
        windows = np.array([window_of(pair) for pair in zip(*ends, strict=True)])
        settings = replace(settings, window=(float(windows.min()), float(windows.max())))
    if not is_a_moment(section.get(START.name)):
        return Placed(settings, windows, None)
    with place(START.name):
        starts = np.array([values.number(START, one) for one in in_each_group(section[START.name])])
    if np.ptp(starts) == 0:
        return Placed(
            replace(settings, given=(*settings.given, (START.name, float(starts[0])))), windows, None
        )
    # One that is free needs no first guess.
    return Placed(settings, windows, None if settings.why_settled(START.name) else starts)
