"""95% intervals for a mean over symbols, when frames are independent but a frame's symbols are not."""

from typing import NamedTuple

import numpy as np

_Z = 1.959963984540054


class Tally(NamedTuple):
    """Sums over frames, of a frame's events x among its n chances."""

    x: np.ndarray
    n: np.ndarray
    xx: np.ndarray
    xn: np.ndarray
    nn: np.ndarray
    frames: np.ndarray  # those with any chance


def tally(events: np.ndarray, chances: np.ndarray) -> Tally:
    """Frames are the last axis."""
    x, n = events.astype(float, copy=False), chances.astype(float, copy=False)
    xx, xn, nn = (np.einsum("...i,...i->...", *pair) for pair in ((x, x), (x, n), (n, n)))
    return Tally(x.sum(-1), n.sum(-1), xx, xn, nn, np.count_nonzero(n, axis=-1).astype(float))


def _mean_and_scatter(sums: Tally) -> tuple[np.ndarray, np.ndarray]:
    """The second is the variance of the sum of x, widened as Student's t is where frames are few."""
    mean, freedom = sums.x / np.maximum(sums.n, 1), np.maximum(sums.frames - 1, 1)
    scatter = np.maximum(sums.xx - 2 * mean * sums.xn + mean**2 * sums.nn, 0) * sums.frames / freedom
    wider = (
        1 + (_Z**2 + 1) / (4 * freedom) + (5 * _Z**4 + 16 * _Z**2 + 3) / (96 * freedom**2) + 2.5 / freedom**3
    )
    return mean, scatter * wider**2


def estimate(sums: Tally, run: float | None = None) -> np.ndarray:
    """A share and its interval's two ends, stacked.

    This is Wilson's interval at the effective sample size, which comes from the spread between frames.
    With no events that spread is unknown, so each `run` of chances counts once, or else each frame. With no
    chances at all (no 1 was sent, say) nothing is known: the interval is [0, 1] and the share its middle.
    """
    share, scatter = _mean_and_scatter(sums)
    share = np.where(sums.n > 0, share, 0.5)
    spread = share * (1 - share)
    effective = np.minimum(spread * sums.n**2 / np.maximum(scatter, 1e-9), sums.n)
    size = np.where((spread > 0) & (sums.frames > 1), effective, sums.frames if run is None else sums.n / run)
    centre = (size * share + _Z**2 / 2) / (size + _Z**2)
    half = _Z * np.sqrt(size * spread + _Z**2 / 4) / (size + _Z**2)
    return np.stack([share, np.clip(centre - half, 0, share), np.clip(centre + half, share, 1)])


def estimate_bits(sums: Tally, most: np.ndarray) -> np.ndarray:
    """The same for the information in a symbol, which lies between 0 and `most`."""
    mean, scatter = _mean_and_scatter(sums)
    half = np.where(sums.frames > 1, _Z * np.sqrt(scatter) / np.maximum(sums.n, 1), np.inf)
    # A symbol that is too rare to have been met may still cost a few bits.
    rare = _Z**2 / np.maximum(sums.n, 1)
    return np.clip(np.stack([mean, mean - np.maximum(half, rare), mean + half]), 0, most)
