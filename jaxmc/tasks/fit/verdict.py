"""How far a fit can be trusted."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...study.axes import Columns
from .descent import Descended
from .model import Model
from .pulses import has_other_pulses
from .settings import BASELINE, CORRELATED, GAIN, NO_RESPONSE, ON_A_BOUND, OTHER_PULSES, TANGLED, Settings
from .traces import Points

_SINGULAR = 1e-13  # an eigenvalue of the Jacobian's correlations that is only rounding


class Residuals(NamedTuple):
    """For each group."""

    cost: np.ndarray
    correlation: np.ndarray  # of each with the next in its series
    flat_cost: np.ndarray  # of the best flat line
    values: np.ndarray  # at every point

    @classmethod
    def of(cls, points: Points, residuals: np.ndarray) -> "Residuals":
        cost = points.sums(residuals**2)
        following = np.append(residuals[1:] * residuals[:-1] * (np.diff(points.series) == 0), 0)
        flat_cost = points.sums(
            (points.signal - (points.sums(points.signal) / points.sizes)[points.owners]) ** 2
        )
        # What is left of a trace with no noise is smooth, but says nothing.
        return cls(
            cost, np.where(cost > 1e-14 * flat_cost, points.sums(following) / cost, 0), flat_cost, residuals
        )

    def show_no_response(self, sizes: np.ndarray, free: int) -> np.ndarray:
        """Whether the curve gains no more on a flat line than the best of many would on noise."""
        variance = self.cost / (sizes - free)
        return self.flat_cost - self.cost < (free + 2 * np.log(sizes) + 4) * variance


def _variances(curvature: np.ndarray) -> np.ndarray:
    """The diagonal of its inverse; inf for values that can change together and leave the curve as it is."""
    diagonal = np.einsum("lii->li", curvature)
    scale = np.where(diagonal > 0, diagonal**-0.5, 0)
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(curvature * scale[:, None] * scale[..., None]))
    is_null = eigenvalues[:, None] < _SINGULAR
    variances = np.where(is_null, 0, vectors**2 / eigenvalues[:, None]).sum(2) * scale**2
    return np.where((is_null * vectors**2).sum(2) > 1e-8, np.inf, variances)


def _bits(flags: np.ndarray) -> np.ndarray:
    return flags @ (1 << np.arange(flags.shape[1]))


def _places(settings: Settings) -> list[int]:
    """Of each free value among the shape's, the gain and the baseline."""
    order = [*(free.parameter for free in settings.shape), GAIN, BASELINE]
    return [order.index(free.parameter) for free in settings.free]


def _other_pulses(points: Points, residuals: Residuals, groups: np.ndarray) -> np.ndarray:
    """Only these groups are looked at."""
    found = np.zeros(len(points.sizes), bool)
    for group in np.flatnonzero(groups):
        first, end = points.starts[group : group + 2]
        edges = [first, *first + 1 + np.flatnonzero(np.diff(points.series[first:end])), end]
        found[group] = any(
            has_other_pulses(points.signal[a:b], residuals.values[a:b]) for a, b in pairwise(edges)
        )
    return found


def columns_of(model: Model, points: Points, best: Descended, residuals: Residuals) -> Columns:
    free, places, sizes = model.settings.free, _places(model.settings), points.sizes
    values = np.concatenate([best.lanes.shape, best.lanes.linear], 1)[:, places]
    variances = _variances(best.at.curvature[:, places][:, :, places])
    errors = np.where(
        np.isinf(variances), np.inf, np.sqrt(variances * (residuals.cost / (sizes - len(free)))[:, None])
    )
    low, high = np.array([(each.low, each.high) for each in free]).T
    no_response = residuals.show_no_response(sizes, len(free))
    is_correlated = residuals.correlation > np.maximum(3.5 / np.sqrt(sizes), 0.2)
    others = _other_pulses(
        points, residuals, (residuals.correlation > 3.5 / np.sqrt(sizes)) & (not model.settings.decode)
    )
    columns = {each.name: values[:, n] for n, each in enumerate(free)}
    columns |= {f"{each.name}_se": errors[:, n] for n, each in enumerate(free)}
    return columns | {
        "rms": np.sqrt(residuals.cost / sizes),
        "points": sizes,
        "converged": best.converged & np.isfinite(errors).all(1) & ~no_response & ~others,
        TANGLED: _bits(np.isinf(errors)),
        ON_A_BOUND: _bits((values <= low) | (values >= high)),
        CORRELATED: is_correlated,
        OTHER_PULSES: others,
        NO_RESPONSE: no_response,
    }
