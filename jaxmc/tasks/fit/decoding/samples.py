"""A recording on an even grid of times, as a filter needs it."""

from typing import NamedTuple

import numpy as np

_FEWEST_IN_A_SLOT = 8  # more are averaged, to fewer than twice as many


class Samples(NamedTuple):
    time: np.ndarray
    signal: np.ndarray
    present: np.ndarray  # False within a gap

    @property
    def step(self) -> float:
        return self.time[1] - self.time[0]


def on_an_even_grid(time: np.ndarray, signal: np.ndarray) -> Samples:
    """From times that are in order. Where they are even already, nothing is interpolated."""
    time, places, counts = np.unique(time, return_inverse=True, return_counts=True)
    signal, steps = np.bincount(places, signal) / counts, np.diff(time)
    usual = steps[steps <= 1.5 * np.quantile(steps, 0.75)].mean()
    # A logger that writes in batches has its long steps every few samples, and those are no gaps.
    usual = max(usual, np.ptp(time) / (4 * len(time)))
    grid = np.linspace(time[0], time[-1], round(np.ptp(time) / usual) + 1)
    after = np.clip(np.searchsorted(time, grid), 1, len(steps))
    columns = grid, np.interp(grid, time, signal), steps[after - 1] <= max(3 * usual, 0.5)
    block = max(min(int(1 / usual / _FEWEST_IN_A_SLOT + 1e-6), len(grid) // 2), 1)
    grid, means, present = (x[: len(x) // block * block].reshape(-1, block).mean(1) for x in columns)
    return Samples(grid, means, present > 0.5)
