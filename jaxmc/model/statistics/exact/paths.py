"""Quadrature over the receiver's own path on a line, which all the molecules in flight share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.loops import fold
from ....numerics.special import gaussian
from ...channels.mobility import Mobility
from ...core.correlation import sharpness
from . import separations

MOST_PATHS = 8192


def _hermite_rules() -> np.ndarray:
    """Nodes and weights of the rules of 1, 2, 3 and 5 points for a standard normal."""
    rules = np.zeros((4, 2, 6))
    for rule, points in zip(rules, (1, 2, 3, 5), strict=True):
        rule[:, :points] = np.polynomial.hermite_e.hermegauss(points)
    return rules


class Paths(NamedTuple):
    """A rule for the standard normal that stands for the receiver's path. Fields are `[lanes]`."""

    points: Array
    spacing: Array  # of a trapezoid rule; 0 for a Gauss rule
    total: Array  # what the weights are divided by

    def normalised(self) -> "Paths":
        """With weights that add up to 1."""
        points = jnp.minimum(self.points.max(), MOST_PATHS).astype(int)
        total = fold(jnp.add, lambda number: self.node(number)[1], points, MOST_PATHS, 0 * self.total)
        return self._replace(total=total * self.total)

    def node(self, number: Array | int) -> tuple[Array, Array]:
        """Its place and its weight."""
        gauss = jnp.asarray(_hermite_rules(), self.spacing.dtype)[:, :, jnp.minimum(number, 5)]
        place, weight = (
            jnp.select([self.points == n for n in (1, 2, 3)], fewer, five) for *fewer, five in gauss.T
        )
        even = (number - (self.points - 1) / 2) * self.spacing
        trapezoid = self.spacing * gaussian(even)
        weight = jnp.where(self.spacing > 0, trapezoid, weight) / self.total
        return jnp.where(self.spacing > 0, even, place), jnp.where(number < self.points, weight, 0)


def paths(mobility: Mobility, size: Array, noise: Array, reach: Array, far: Array) -> Paths:
    """A far tail feels the path `far` times as strongly as the bulk of the law does."""
    if mobility.dimensions > 1:  # there the separation holds the receiver's path too
        return Paths(jnp.ones_like(size), jnp.zeros_like(size), jnp.ones_like(size))
    mobility, sharp = lax.stop_gradient((mobility, sharpness(size, noise)))
    # How many deviations a count moves by, for one of the path's.
    sway = jnp.sqrt(mobility.shared / (1 - mobility.shared)) * (0.4 * sharp + 0.6)
    felt = separations.FINENESS * sway * far
    # A separation that wanders smooths the bulk of the law, so there fewer paths are enough.
    wander = jnp.where(
        far > 1, 0, mobility.wander * jnp.minimum(mobility.age, 1) / (2 * mobility.travel) * sharp**2
    )
    smoothed = sway * jnp.maximum(lax.rsqrt(1 + 0.1 * wander), 0.25)  # moves `p_error` by about 1e-4 at most
    spacing = 1.3 / separations.FINENESS * lax.rsqrt(1 + smoothed**2)
    points = 2 * jnp.ceil(reach / spacing - 0.5) + 1
    points = jnp.where(felt < 0.18, 3, jnp.where(felt < 0.35, 5, jnp.nan_to_num(points, posinf=3)))
    points = jnp.where((felt < 0.18) & (felt < 0.15 * jnp.sqrt(0.3 + wander)), 2, points)
    return Paths(points, jnp.where(felt < 0.35, 0, spacing), jnp.ones_like(spacing))
