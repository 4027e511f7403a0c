"""A pulse of any form: straight between its knots, and as smooth and as short as the data make likeliest."""

from itertools import product

import numpy as np

LAGS, FINE = 64, 64  # slots that a pulse is followed for, and entries of its table in each
LAG = np.arange(LAGS * FINE + 1) / FINE
_KNOTS = np.concatenate([np.arange(0, 4, 1 / 8), np.arange(4, 8, 1 / 2), np.geomspace(8, LAGS - 1, 8)])


def hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """`[knots, x]`: each knot's weight in the straight line between its two neighbours."""
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place - np.arange(len(knots))[:, None]), 0)


def by_lag(tables: np.ndarray) -> np.ndarray:
    """`[lags and the rest, phases, ...]`. Beyond its table, a pulse keeps its last value."""
    return tables[np.minimum(np.arange(LAGS + 1)[:, None] * FINE + np.arange(FINE + 1), LAGS * FINE)]


def at_phases(by_phase: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    phase, share = np.divmod(x % 1 * FINE, 1)
    low, high = (by_phase[rows, np.minimum(phase.astype(int) + n, FINE)] for n in (0, 1))
    return (low + (high - low) * share[:, None]).T


def _precision(smoothness: float, length: float) -> np.ndarray:
    """Of the values at the knots, under Matérn's covariance. A tail is smoother and lower the later it is."""
    place, size = np.log1p(_KNOTS / 2), 1 / (1 + (_KNOTS / length) ** 2)
    apart = np.abs(place[:, None] - place) / smoothness
    covariance = (1 + apart + apart**2 / 3) * np.exp(-apart) + 1e-6 * np.eye(len(apart))
    return np.linalg.inv(size[:, None] * covariance * size)[1:, 1:]  # it starts from 0


# The last shape is the step of a signal that accumulates.
SHAPES = np.vstack([hats(LAG, _KNOTS) * (_KNOTS[-1] >= LAG), np.clip(LAG / 2, 0, 1)])[1:].T
SHAPES_BY_LAG = by_lag(SHAPES)
_PRIORS = np.array([_precision(*pair) for pair in product((0.02, 0.05, 0.1, 0.2), (1.0, 2.5, 6.0))])
_LOG_DETERMINANTS = np.linalg.slogdet(_PRIORS)[1]
FIRST_PRIOR = _PRIORS[5]


def likeliest_prior(
    values: np.ndarray, covariance: np.ndarray, prior: np.ndarray, height: float
) -> tuple[np.ndarray, float]:
    """And its height, from the values at the knots and their covariance, as they were found under `prior`."""
    precision = np.linalg.inv(covariance)
    data, pull = precision - prior, precision @ values
    levels, axes = np.linalg.eigh((data + data.T) / 2)
    data = axes * np.maximum(levels, 0) @ axes.T
    heights = np.clip(height * np.array([1 / 1.5, 1, 1.5]), 1e-3, 30)[:, None]
    systems = data + _PRIORS / heights[..., None, None] ** 2
    evidence = np.linalg.solve(systems, pull[:, None])[..., 0] @ pull - np.linalg.slogdet(systems)[1]
    evidence += _LOG_DETERMINANTS - 2 * len(values) * np.log(heights)
    row, column = np.unravel_index(evidence.argmax(), evidence.shape)
    return _PRIORS[column] / heights[row, 0] ** 2, heights[row, 0]
