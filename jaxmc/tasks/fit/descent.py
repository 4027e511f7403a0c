"""Levenberg and Marquardt's method on many lanes at once, within bounds.

A value x is moved as z, with x = origin + unit·sinh(z). That is a logarithm far from the origin, so a step
may cross decades, and it is linear near it, so a value may change its sign or end on a bound of 0.

This is not Optimistix, whose least-squares solvers take no bounds and need residuals of one length: a batch
would be padded to its longest trace, and would step until its slowest lane ended. Here only the model is
compiled, a finished lane costs nothing, and `gain` and `baseline` are solved directly at every step.
"""

from typing import NamedTuple

import numpy as np

from .blocks import Blocks
from .model import Lanes, Linearised, Model
from .settings import START, Settings

_DECADES = 12  # that a value with no bound may move from its start
_LONGEST_STEP = 2.0


class Axes(NamedTuple):
    """`[lanes, values]`."""

    origin: np.ndarray
    unit: np.ndarray
    low: np.ndarray  # of the value
    high: np.ndarray

    @classmethod
    def around(cls, settings: Settings, values: np.ndarray, scales: np.ndarray) -> "Axes":
        low, high = np.array([(free.low, free.high) for free in settings.shape]).reshape(-1, 2).T
        is_start = np.array([free.parameter == START for free in settings.shape], bool)
        never_0 = np.array([getattr(free.parameter.allowed, "open", False) for free in settings.shape], bool)
        origin = np.where(is_start, values, 0)
        unit = scales * np.select([is_start, never_0, low < 0], [1, 10.0**-_DECADES, 0.1], 0.03)
        far = scales * 10.0**_DECADES
        return cls(
            origin,
            unit,
            np.maximum(low, np.where(never_0, unit, origin - far)),
            np.minimum(high, origin + far),
        )

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.origin) / self.unit)

    def take(self, lanes: np.ndarray) -> "Axes":
        return Axes(*(x[lanes] for x in self))


class Descended(NamedTuple):
    lanes: Lanes
    at: Linearised
    converged: np.ndarray


def _solved(curvature: np.ndarray, pull: np.ndarray, held: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """The step of Gauss and Newton, with `damping` added to the curvature of each value."""
    diagonal = np.einsum("lii->li", curvature) + damping
    scale = np.where(held | ~(diagonal > 0), 0, diagonal**-0.5)
    matrix = curvature * scale[:, None] * scale[..., None]
    matrix[:, *np.diag_indices(pull.shape[1])] = 1 + 1e-13
    return scale * np.linalg.solve(matrix, (scale * pull)[..., None])[..., 0]


def _step(
    model: Model, axes: Axes, shape: np.ndarray, at: Linearised, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next values to try, and how far the cost could still fall."""
    slopes = np.concatenate([np.hypot(shape - axes.origin, axes.unit), np.ones_like(at.linear)], 1)
    curvature, pull = at.curvature * slopes[:, None] * slopes[..., None], at.pull * slopes
    on_a_bound = ((shape <= axes.low) & (pull[:, :-2] <= 0)) | ((shape >= axes.high) & (pull[:, :-2] >= 0))
    held = np.concatenate(
        [on_a_bound, (at.linear <= model.linear_bounds[0]) | (at.linear >= model.linear_bounds[1])], 1
    )
    added = np.zeros_like(pull)
    left = (_solved(curvature, pull, held, added) * pull).sum(1)
    added[:, :-2] = (damping * np.einsum("lii->l", curvature[:, :-2, :-2]))[:, None]
    step = _solved(curvature, pull, held, added)[:, :-2]
    step /= np.maximum(np.abs(step).max(1, keepdims=True, initial=0) / _LONGEST_STEP, 1)
    return np.clip(axes.origin + axes.unit * np.sinh(axes.place(shape) + step), axes.low, axes.high), left


def descended(
    model: Model, blocks: Blocks, lanes: Lanes, axes: Axes, tolerance: float, steps: int
) -> Descended:
    """A lane has converged once its cost could fall by no more than `tolerance` of itself."""
    at = model.linearised(blocks, lanes)
    lanes = Lanes(lanes.groups, lanes.shape.copy(), at.linear)
    damping, converged = np.full(len(at.cost), 1e-4), np.zeros(len(at.cost), bool)
    # A trace with no noise is fitted once only rounding is left.
    rounding = (
        1e-25 * np.add.reduceat((blocks.weight * blocks.signal**2).sum(1), blocks.starts[:-1])[lanes.groups]
    )
    going = np.flatnonzero(at.cost < np.inf)
    for _ in range(steps):
        here = Linearised(*(x[going] for x in at))
        shape, left = _step(model, axes.take(going), lanes.shape[going], here, damping[going])
        is_stuck = damping[going] > 1e4
        # Where no step helps, the slopes' own rounding may be all that still pulls.
        converged[going] = (
            left <= np.where(is_stuck, max(tolerance, 1e-6), tolerance) * here.cost + rounding[going]
        )
        moving = ~converged[going] & ~is_stuck & np.isfinite(shape).all(1)
        going, shape = going[moving], shape[moving]
        if not len(going):
            break
        there = model.linearised(blocks, Lanes(lanes.groups[going], shape, at.linear[going]))
        better = there.cost < at.cost[going]
        damping[going] = np.where(better, np.maximum(damping[going] / 8, 1e-18), damping[going] * 16)
        for kept, new in zip((lanes.shape, *at), (shape, *there), strict=True):
            kept[going[better]] = new[better]
    return Descended(lanes, at, converged)
