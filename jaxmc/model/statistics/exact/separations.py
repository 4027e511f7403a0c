"""Quadrature over what a burst's molecules share: the nodes' separation, and the receiver's path.

Only the separation's size matters, so it walks on a half line and reflects at 0. The nodes of a midpoint rule
must resolve both the walk's step and the distance over which a count changes by its own spread. The second
grows with the separation, so the nodes thin out. Their number follows the link, in blocks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.special import epsilon, gaussian
from ...channels.mobility import Mobility
from ...core.correlation import sharpness

BLOCK, MOST_PATHS = 40, 8192
FINENESS = 1.0  # of both quadratures
_YOUNG = 0.8  # slots; a younger first emission is spread more narrowly than the walk's nodes resolve
# Added to the first weights, these cancel the midpoint rule's error at the wall, to fifth order.
_AT_THE_WALL = np.array([101 / 640, -2213 / 5760, 143 / 384, -349 / 1920, 103 / 2880])


class Separations(NamedTuple):
    """`[blocks, BLOCK, lanes]`, of which `used` blocks count. The first `walked` of them carry the walk."""

    offset: Array  # from the starting distance, in steps
    weight: Array
    first: Array  # the law of the first emission's separation
    step: Array  # the walk's deviation in a slot, in metres
    reach: Array  # deviations beyond which a Gaussian is left out
    walked: Array
    used: Array
    fits: Array  # `[lanes]`: there is room for enough blocks

    def within_a_step(self, block: Array) -> tuple[Array, Array]:
        """The first block that a step of the walk reaches from this one, and the one after the last."""
        here = self.offset[block]
        near = (self.offset[:, -1] >= here[0] - self.reach) & (self.offset[:, 0] <= here[-1] + self.reach)
        near = near.any(1) & (jnp.arange(len(near)) < self.walked)
        return jnp.argmax(near), len(near) - jnp.argmax(near[::-1])

    def steps(self, mobility: Mobility, block: Array, other: Array) -> Array:
        """From each node of a block to each of another, up to a factor for each of the first."""
        here, there, wall = self.offset[block][:, None], self.offset[other], mobility.distance / self.step
        return mobility.step_density(here, there, wall) * self.weight[other]


def _height(nodes: Array, even: Array, graded: Array, bend: Array) -> Array:
    """The t below which so many nodes lie. By Newton, in log(1 + t/bend), where their number is convex."""

    def newton(_: Array, v: Array) -> Array:
        grown = even * bend * jnp.expm1(v)
        return v - (grown + graded * v - nodes) / (grown + even * bend + graded)

    return bend * jnp.expm1(
        lax.fori_loop(0, 6, newton, jnp.minimum(jnp.log1p(nodes / (even * bend)), nodes / graded))
    )


def separations(
    mobility: Mobility, slots: int, size: Array, noise: Array, reach: Array, most_blocks: int
) -> Separations:
    """For bursts of up to `size`, in noise of at least this variance, out to `reach` deviations."""
    length = jnp.sqrt(2 * mobility.travel)  # over which a tap falls away
    detail = length / sharpness(size, noise)
    # Nodes at rest take a step too small to change a digit.
    step = jnp.sqrt(mobility.wander + epsilon(length) ** (2 / 3) * detail**2)
    wall = mobility.distance / step
    first_spread = jnp.sqrt(mobility.age + epsilon(step) ** (2 / 3) * jnp.minimum((detail / step) ** 2, 1))
    # Nodes per step are `even + graded / (bend + t)`, at t steps above the lowest.
    graded = FINENESS * jnp.maximum(0.7 * length / detail, 8)

    def layout(spread: Array, resolved: Array | float) -> tuple[tuple[Array, Array, Array], Array]:
        lowest = jnp.maximum(-wall, -reach * spread)
        even, bend = jnp.broadcast_to(FINENESS / (0.95 * resolved), wall.shape), length / step + wall + lowest
        # A tap has a corner at the wall, which needs finer nodes than the walk does.
        bend = jnp.minimum(bend, graded / (2 * even) * (1 + (wall / (3 * spread)) ** 4))
        span = reach * spread - lowest
        return (lowest, even, bend), jnp.ceil((even * span + graded * jnp.log1p(span / bend)) / BLOCK)

    young = mobility.age < _YOUNG
    walking, walked = layout(jnp.sqrt(mobility.age + slots - 1 + young), 1.0)
    starting, extra = layout(first_spread, first_spread)
    extra = jnp.where(young, extra, 0)
    fits = walked + extra <= most_blocks
    walked = jnp.where(fits, walked, 1).max().astype(int)
    used = jnp.minimum(walked + jnp.where(fits, extra, 0).max().astype(int), most_blocks)

    def place(block: Array, nodes: Array) -> Array:
        walks = block < walked
        number = (block - jnp.where(walks, 0, walked)) * BLOCK + jnp.arange(BLOCK)[:, None]
        lowest, even, bend = (jnp.where(walks, a, b) for a, b in zip(walking, starting, strict=True))
        t = _height(number + 0.5, even, graded, bend)
        correction = jnp.asarray(_AT_THE_WALL, t.dtype).at[number].get(mode="fill", fill_value=0)
        offset, weight = lowest + t, (1 + correction) / (even + graded / (bend + t))
        first = weight * mobility.step_density(0 * wall, offset / first_spread, wall / first_spread)
        return nodes.at[:, block].set(jnp.stack([offset, weight, jnp.where(walks != young, first, 0)]))

    offset, weight, first = lax.fori_loop(
        0, used, place, jnp.zeros((3, most_blocks, BLOCK, len(step)), step.dtype)
    )
    return Separations(
        offset, weight, first / first.sum((0, 1)), step, reach, walked, used, fits & (walked + extra <= used)
    )


def _hermite_rules() -> np.ndarray:
    """Nodes and weights of the rules of 2, 3 and 5 points for a standard normal."""
    rules = np.zeros((3, 2, 6))
    for rule, points in zip(rules, (2, 3, 5), strict=True):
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
        total = lax.fori_loop(0, points, lambda number, total: total + self.node(number)[1], 0 * self.total)
        return self._replace(total=total * self.total)

    def node(self, number: Array) -> tuple[Array, Array]:
        """Its place and its weight."""
        gauss = jnp.asarray(_hermite_rules(), self.spacing.dtype)[:, :, jnp.minimum(number, 5)]
        place, weight = (
            jnp.select([self.points == 2, self.points == 3], [two, three], five)
            for two, three, five in gauss.T
        )
        even = (number - (self.points - 1) / 2) * self.spacing
        trapezoid = self.spacing * gaussian(even)
        weight = jnp.where(self.spacing > 0, trapezoid, weight) / self.total
        return jnp.where(self.spacing > 0, even, place), jnp.where(number < self.points, weight, 0)


def paths(mobility: Mobility, size: Array, noise: Array, reach: Array, far: Array) -> Paths:
    """A far tail feels the path `far` times as strongly as the bulk of the law does."""
    mobility, sharp = lax.stop_gradient((mobility, sharpness(size, noise)))
    # How many deviations a count moves by, for one of the path's.
    sway = jnp.sqrt(mobility.shared / (1 - mobility.shared)) * (0.4 * sharp + 0.6)
    felt = FINENESS * sway * far
    # A separation that wanders smooths the bulk of the law, so there fewer paths are enough.
    wander = jnp.where(
        far > 1, 0, mobility.wander * jnp.minimum(mobility.age, 1) / (2 * mobility.travel) * sharp**2
    )
    smoothed = sway * jnp.maximum(lax.rsqrt(1 + 0.1 * wander), 0.25)  # moves `p_error` by about 1e-4 at most
    spacing = 1.3 / FINENESS * lax.rsqrt(1 + smoothed**2)
    points = 2 * jnp.ceil(reach / spacing - 0.5) + 1
    points = jnp.where(felt < 0.18, 3, jnp.where(felt < 0.35, 5, jnp.nan_to_num(points, posinf=3)))
    points = jnp.where((felt < 0.18) & (felt < 0.15 * jnp.sqrt(0.3 + wander)), 2, points)
    return Paths(points, jnp.where(felt < 0.35, 0, spacing), jnp.ones_like(spacing))
