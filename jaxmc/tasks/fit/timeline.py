"""Times that do not run evenly forward."""

import numpy as np

from ...errors import InputError, warn

_JUMP, _NEIGHBOURS = 8, 16  # a step that is so many times as long as any of so many either side of it
_SWAP = 1.5  # usual steps


def _jumps(lengths: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter

    around = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) != 0
    longest = maximum_filter(lengths, footprint=around, mode="constant")
    return np.flatnonzero((lengths > _JUMP * longest) & (longest > 0))


def _is_periodic(places: np.ndarray) -> bool:
    """As the starts of short runs of one length are."""
    return len(places) > 0 and places[0] > 1 and bool((np.diff(places, prepend=-1) == places[0] + 1).all())


def check_breaks(time: np.ndarray, series: np.ndarray, rows: np.ndarray, name: str) -> None:
    """The times of a run go one way, unless they are shuffled."""
    order = np.argsort(series, kind="stable")
    steps, rows = np.diff(time[order]) * (np.diff(series[order]) == 0), rows[order][1:]
    against, along = sorted([np.flatnonzero(steps < 0), np.flatnonzero(steps > 0)], key=len)
    is_shuffled = 3 * len(against) > len(along) and not _is_periodic(against)
    if is_shuffled or not len(along):
        return
    # Two neighbours that have changed places are no new run.
    if len(restarts := against[np.abs(steps[against]) > _SWAP * np.median(np.abs(steps[along]))]):
        raise InputError(
            f"the time starts again at row {rows[restarts].min()} of {name}, so it seems to hold several "
            'runs; label each and give by = "run". To fit them as one, sort the rows by time'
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
