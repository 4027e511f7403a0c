"""Coloured noise, as white noise through a recursive filter."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

_REMEMBERED, _ALIKE = 2, 48  # slots: that the filter reaches back, and over which the level is taken as one
_FLOOR = 0.01  # of a pulse. Finer than this, no model of it holds


class Noise(NamedTuple):
    whitening: np.ndarray  # the filter that leaves only what is new in each sample
    deviation: np.ndarray  # of that, at each of some samples

    @classmethod
    def of(
        cls, residuals: np.ndarray, weights: np.ndarray, step: float, height: np.ndarray | float
    ) -> "Noise":
        """By least squares, of the order that Schwarz's criterion picks. `height` is a pulse's."""
        most = min(int(np.ceil(_REMEMBERED / step)), len(residuals) // 8)
        lagged = sliding_window_view(residuals, most + 1)[:, ::-1] * weights[most:, None]
        floor = (_FLOOR * height * weights) ** 2
        products = lagged.T @ lagged + (floor.sum() + 1e-300) * np.eye(most + 1)
        # Each row of the inverse factor gives the filter of one more order.
        order = np.roll(np.arange(most + 1), -1)
        factor = np.linalg.cholesky(products[np.ix_(order, order)])
        left = products[0, 0] - np.append(0, np.cumsum(factor[-1, :-1] ** 2))
        best = int(np.argmin(len(lagged) * np.log(left) + np.log(len(lagged)) * np.arange(most + 1)))
        whitening = np.append(
            1, -np.linalg.solve(products[1 : best + 1, 1 : best + 1], products[1 : best + 1, 0])
        )
        counts = (weights > 0) & (np.arange(len(weights)) >= best)
        squares = whitened(residuals, whitening) ** 2 + (_FLOOR * height) ** 2 * (whitening @ whitening)
        sums = ndimage.uniform_filter1d(
            np.stack([squares * counts, 1.0 * counts]), int(_ALIKE / step), mode="constant"
        )
        usual = squares[counts].mean() if counts.any() else 1.0
        return cls(whitening, np.sqrt((np.maximum(sums[0], 0) + 1e-3 * usual) / (sums[1] + 1e-3)))


def whitened(values: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Along the last axis. The first few results lack their past."""
    return values if len(whitening) == 1 else signal.lfilter(whitening, 1, values)
