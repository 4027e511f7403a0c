"""Times that do not run evenly forward."""

import numpy as np

from ...errors import warn

_JUMP, _NEIGHBOURS = 8, 16  # a step that is so many times as long as any of so many either side of it


def _jumps(lengths: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    around = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) != 0
    longest = maximum_filter(lengths, footprint=around, mode="constant")
    return np.flatnonzero((lengths > _JUMP * longest) & (longest > 0))


def warn_of_breaks(time: np.ndarray, series: np.ndarray, rows: np.ndarray, name: str) -> None:
    """The times of a run go one way, unless they are shuffled."""
    order = np.argsort(series, kind="stable")
    steps, rows = np.diff(time[order]) * (np.diff(series[order]) == 0), rows[order][1:]
    against, along = sorted([np.flatnonzero(steps < 0), np.flatnonzero(steps > 0)], key=len)
    if 3 * len(against) > len(along):
        return
    if len(against):
        warn(
            f"the time starts again at row {rows[against].min()} of {name}, or steps back, but the rows "
            'before and after are fitted as one run; if they are not, label each run and give by = "run"'
        )
    lengths = np.abs(steps[along])
    if (
        len(lengths) > _NEIGHBOURS
        and lengths.max() > _JUMP * np.median(lengths)
        and len(found := _jumps(lengths))
    ):
        warn(
            f"the time jumps by {lengths[found[0]]:g} s at row {rows[along[found[0]]]} of {name}, where its "
            f"usual step is {np.median(lengths):g} s; if the clock was set, fit one side of that with window"
        )
