"""Quadrature over the nodes' separation, which a burst's molecules share.

Only its size matters, so it walks on a half line. The nodes of a midpoint rule must resolve both the walk's
step and the distance over which a count changes by its own spread. The second grows with the distance from
the receiver's surface, so the nodes thin out. Their number follows the link, in blocks.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.special import at_least, epsilon
from ...channels.mobile_passive.mobility import InSpace
from ...channels.mobility import Mobility
from ...core.correlation import sharpness

BLOCK = 40
FINENESS = 1.0  # of this quadrature, and of that over `paths`
_YOUNG = 0.8  # steps²; a younger first emission is spread more narrowly than the walk's nodes resolve
_WIDEST = 1.4  # steps between two nodes; beyond, a step reaches only a node's two neighbours
# Added to the first weights, these cancel the midpoint rule's error at the wall, to fifth order.
_AT_THE_WALL = np.array([101 / 640, -2213 / 5760, 143 / 384, -349 / 1920, 103 / 2880])


class Separations(NamedTuple):
    """`[blocks, BLOCK, lanes]`, of which `used` blocks count. The first `walked` of them carry the walk."""

    offset: Array  # from the starting distance, in steps
    weight: Array
    first: Array  # the law of the first emission's separation, with a first axis of slots, or of 1
    step: Array  # the walk's deviation in a slot, in metres
    reach: Array  # deviations beyond which a Gaussian is left out
    walked: Array
    used: Array
    fits: Array  # `[lanes]`: there is room for enough blocks

    def within_a_step(self, block: Array) -> tuple[Array, Array]:
        """The first block that a step of the walk reaches from this one, and the one after the last."""
        here, reach = self.offset[block], jnp.maximum(self.reach, 2 * self.weight[block].max(0))
        near = (self.offset[:, -1] >= here[0] - reach) & (self.offset[:, 0] <= here[-1] + reach)
        near = near.any(1) & (jnp.arange(len(near)) < self.walked)
        return jnp.argmax(near), len(near) - jnp.argmax(near[::-1])

    def steps(self, mobility: Mobility, block: Array, other: Array) -> Array:
        """From each node of a block to each of another, up to a factor for each of the first."""
        here, there, wall = self.offset[block][:, None], self.offset[other], mobility.distance / self.step
        resolved = mobility.step_density(here, there, wall) * self.weight[other]
        if mobility.dimensions == 1:
            return resolved
        is_short = (self.weight[block] > _WIDEST) & (block < self.walked)
        return jnp.where(is_short[:, None], self._to_neighbours(block, other, wall), resolved)

    def _to_neighbours(self, block: Array, other: Array, wall: Array) -> Array:
        """Diffusion in 3-D, as flows through the spheres half-way between the nodes."""
        number, radii = block * BLOCK + jnp.arange(BLOCK), self.offset.reshape(-1, len(wall)) + wall
        here, shares = radii[number], []
        for side in (-1, 1):
            exists = ((number + side >= 0) & (number + side < self.walked * BLOCK))[:, None]
            gap = at_least(side * (radii[jnp.clip(number + side, 0, len(radii) - 1)] - here), 1)
            shares.append(
                jnp.where(exists, 1 + side * gap / here, 0) / (2 * gap * at_least(self.weight[block], 1))
            )
        apart = (other * BLOCK + jnp.arange(BLOCK) - number[:, None])[..., None]
        choices = [share[:, None] for share in (shares[0], 1 - shares[0] - shares[1], shares[1])]
        return at_least(jnp.select([apart == -1, apart == 0, apart == 1], choices, 0), 0)


class _Grid(ABC):
    """Lengths are in steps, and t is the height above the lowest node's cell."""

    lowest: Array

    @abstractmethod
    def below(self, t: Array) -> Array:
        """How many nodes lie below t."""

    @abstractmethod
    def density(self, t: Array) -> Array: ...

    @abstractmethod
    def height(self, nodes: Array) -> Array:
        """The t below which so many lie."""


@jax.tree_util.register_dataclass
@dataclass
class _FromTheWall(_Grid):
    """On a line, a tap is steepest at a separation of 0."""

    lowest: Array
    even: Array
    graded: Array
    bend: Array

    def below(self, t: Array) -> Array:
        return self.even * t + self.graded * jnp.log1p(t / self.bend)

    def density(self, t: Array) -> Array:
        return self.even + self.graded / (self.bend + t)

    def height(self, nodes: Array) -> Array:
        """By Newton, in log(1 + t/bend), where their number is convex."""
        even, graded, bend = self.even, self.graded, self.bend

        def newton(_: Array, v: Array) -> Array:
            grown = even * bend * jnp.expm1(v)
            return v - (grown + graded * v - nodes) / (grown + even * bend + graded)

        start = jnp.minimum(jnp.log1p(nodes / (even * bend)), nodes / graded)
        return bend * jnp.expm1(lax.fori_loop(0, 6, newton, start))


@jax.tree_util.register_dataclass
@dataclass
class _AboutTheSurface(_Grid):
    lowest: Array
    even: Array
    graded: Array
    edge: Array
    surface: Array  # its t

    def below(self, t: Array) -> Array:
        return self.even * t + self.graded * (
            jnp.arcsinh((t - self.surface) / self.edge) + jnp.arcsinh(self.surface / self.edge)
        )

    def density(self, t: Array) -> Array:
        return self.even + self.graded / jnp.hypot(self.edge, t - self.surface)

    def height(self, nodes: Array) -> Array:
        """By Newton, in arsinh((t - surface)/edge), which it nears from one side. The last steps are in t."""
        beyond, even = nodes - self.below(self.surface), self.even * self.edge

        def newton(_: Array, v: Array) -> Array:
            return v - (even * jnp.sinh(v) + self.graded * v - beyond) / (even * jnp.cosh(v) + self.graded)

        start = jnp.sign(beyond) * jnp.minimum(
            jnp.arcsinh(jnp.abs(beyond) / even), jnp.abs(beyond) / self.graded
        )
        t = lax.stop_gradient(self.surface + self.edge * jnp.sinh(lax.fori_loop(0, 6, newton, start)))
        return lax.fori_loop(0, 2, lambda _, t: t - (self.below(t) - nodes) / self.density(t), t)


def separations(
    mobility: Mobility, slots: int, size: Array, noise: Array, reach: Array, most_blocks: int
) -> Separations:
    """For bursts of up to `size`, in noise of at least this variance, out to `reach` deviations."""
    length = jnp.sqrt(2 * mobility.travel)  # over which a tap falls away
    if isinstance(mobility, InSpace):
        size = size * lax.stop_gradient(mobility.greatest_tap(0 * size))
    detail, rounding = length / sharpness(size, noise), epsilon(length) ** (2 / 3)
    # Nodes at rest take a step too small to change a digit.
    step = jnp.sqrt(mobility.wander + rounding * detail**2)
    wall, graded = mobility.distance / step, FINENESS * jnp.maximum(0.7 * length / detail, 8)
    # The first emission's variance in steps², as each slot sees it; and the last emission's.
    ages, resolved = mobility.age[None], jnp.ones_like(step)
    if isinstance(mobility, InSpace):
        ages = mobility.first_variance(jnp.arange(slots, dtype=step.dtype)[:, None]) / step**2
        # Beside a receiver that moves much further, the emitter's steps need not be resolved.
        resolved = jnp.sqrt(at_least(jnp.minimum((ages[-1] - mobility.age) / 36, ages[0]), 1))
    young = ages[0] < _YOUNG
    first_spreads = jnp.sqrt(ages + rounding * jnp.minimum((detail / step) ** 2, 1))

    def layout(spread: Array, resolved: Array) -> tuple[_Grid, Array]:
        lowest, even = jnp.maximum(-wall, -reach * spread), FINENESS / (0.95 * resolved)
        grid: _Grid
        if isinstance(mobility, InSpace):
            edge = at_least(mobility.edge / step, 0.01 * resolved)
            grid = _AboutTheSurface(lowest, even, graded, edge, mobility.radius / step - wall - lowest)
        else:  # a tap has a corner at the wall, which needs finer nodes than the walk does
            bend = jnp.minimum(
                length / step + wall + lowest, graded / (2 * even) * (1 + (wall / (3 * spread)) ** 4)
            )
            grid = _FromTheWall(lowest, even, graded, bend)
        return grid, jnp.ceil(grid.below(reach * spread - lowest) / BLOCK)

    walking, walked = layout(jnp.sqrt(ages[-1] + slots - 1 + young), resolved)
    starting, extra = layout(first_spreads[-1], first_spreads[0])
    extra = jnp.where(young, extra, 0)
    fits = walked + extra <= most_blocks
    walked = jnp.where(fits, walked, 1).max().astype(int)
    used = jnp.minimum(walked + jnp.where(fits, extra, 0).max().astype(int), most_blocks)

    def place(block: Array, nodes: Array) -> Array:
        walks, spreads = block < walked, first_spreads[:, None]
        number = (block - jnp.where(walks, 0, walked)) * BLOCK + jnp.arange(BLOCK)[:, None]
        grid = jax.tree.map(lambda a, b: jnp.where(walks, a, b), walking, starting)
        t = grid.height(number + 0.5)
        correction = jnp.asarray(_AT_THE_WALL, t.dtype).at[number].get(mode="fill", fill_value=0)
        offset, weight = grid.lowest + t, (1 + correction) / grid.density(t)
        first = weight * mobility.step_density(0 * wall, offset / spreads, wall / spreads)
        found = jnp.concatenate([jnp.stack([offset, weight]), jnp.where(walks != young, first, 0)])
        return nodes.at[:, block].set(found)

    nodes = lax.fori_loop(
        0, used, place, jnp.zeros((2 + len(ages), most_blocks, BLOCK, len(step)), step.dtype)
    )
    first, fits = nodes[2:] / nodes[2:].sum((1, 2), keepdims=True), fits & (walked + extra <= used)
    return Separations(nodes[0], nodes[1], first, step, reach, walked, used, fits)
