"""Whether a trace has pulses that its fitted curve lacks: it then turns more often than the curve does."""

import numpy as np

_SHARE = 0.15  # of a trace's range, that a turn must undo


def _turns(values: np.ndarray, height: float) -> int:
    from scipy.signal import find_peaks

    return sum(len(find_peaks(side * values, prominence=height, wlen=4001)[0]) for side in (1, -1))


def _has_more_turns(signal: np.ndarray, curve: np.ndarray, noise: float) -> bool:
    height = max(_SHARE * np.ptp(signal), (3 + 2 * np.sqrt(2 * np.log(len(signal)))) * noise)
    return _turns(signal, height) > _turns(curve, height / 3) + 1


def has_other_pulses(signal: np.ndarray, residuals: np.ndarray) -> bool:
    """Of one series. It is looked at through ever wider bins, each with less noise."""
    from scipy.ndimage import median_filter

    if len(signal) < 24:
        return False
    noise, curve = 1.05 * np.median(np.abs(np.diff(residuals))), signal - residuals
    # Where bursts add up for good, each is a step, and so a pulse of the slope.
    has_steps = _turns(curve, _SHARE * np.ptp(curve)) == 0
    signal, curve = (median_filter(x, 3, mode="nearest") for x in (signal, curve))  # without lone outliers
    while len(signal) >= 12:
        if len(signal) < 1 << 16 and _has_more_turns(signal, curve, noise):
            return True
        if (
            has_steps
            and len(signal) < 1 << 10
            and _has_more_turns(np.diff(signal), np.diff(curve), 2 * noise)
        ):
            return True
        signal, curve = ((x[:-1:2] + x[1::2]) / 2 for x in (signal, curve))
        noise /= 2**0.5
    return False
