"""The law of Ū, the time average of r²/a² along a molecule's path, as a mixture of a few normal laws.

It depends only on θ = Dt/a² and on the release. From the axis, Ū starts at 0 with a spread of order θ. From
the whole cross-section it starts uniform on [0, 1], and the edges round off: by θ at the axis, and by √θ at
the wall. So there the mixture also has a *plateau* between two soft edges. Both end as one narrow normal.

Each place, log width and weight has its known scale, and a Chebyshev series in (√θ - c)/(√θ + c).
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....numerics.loops import chebyshev_terms
from ....parameters.parameter import Numbers

MIDDLE = 0.25  # c


class Mixture(NamedTuple):
    """Stacked on a first axis. With a plateau, the first two are its edges, and each has its weight."""

    centre: Array
    deviation: Array
    weight: Array


@cache
def table_of(release: str) -> np.ndarray:
    """`[place, width or weight, component, term]`."""
    with (files(__package__) / f"{release}.csv").open() as file:
        rows = np.loadtxt(file, delimiter=",")
    return rows.reshape(3, -1, rows.shape[1])


def from_the_axis(root: Numbers) -> tuple[Numbers, Numbers]:
    """Roughly the mean and the deviation of Ū after a release on the axis, at this √θ."""
    theta = root * root
    return 2 * theta / (1 + 4 * theta), 1.63 * theta / (1 + 16 * theta * root)


def from_the_wall(root: Numbers) -> tuple[Numbers, Numbers]:
    return 1 - root / (1 + 2 * root), root / (1 + 10 * root * root)


def toward_the_wall(components: int) -> np.ndarray:
    """Which of those beside a plateau. The others lie toward the axis."""
    return np.arange(components) % 2 == 1


def sides(components: int, like: Array) -> np.ndarray:
    """1 for a plateau's edge toward the axis, -1 for its other one, and 0 for each normal."""
    return np.array([1, -1, *[0] * (components - 2)], like.dtype).reshape(-1, *[1] * like.ndim)


def mixture_at(root: Array, table: Array | np.ndarray, has_plateau: bool) -> Mixture:
    terms = chebyshev_terms((root - MIDDLE) / (root + MIDDLE), table.shape[-1])
    place, width, weight = jnp.tensordot(jnp.asarray(table, root.dtype), terms, 1, precision="highest")
    origin, scale = from_the_axis(root)
    if not has_plateau:
        return Mixture(origin + scale * place, scale * jnp.exp(width), weight / weight.sum(0))
    is_wall, (wall, wall_scale) = (
        toward_the_wall(len(place)).reshape(-1, *[1] * root.ndim),
        from_the_wall(root),
    )
    is_edge = sides(len(place), root) != 0
    weight *= ~is_edge * jnp.where(is_wall, 2 * (1 - wall), 2 * origin)
    origin, scale = jnp.where(is_wall, wall, origin), jnp.where(is_wall, wall_scale, scale)
    return Mixture(
        origin + scale * place, scale * jnp.exp(width), jnp.where(is_edge, 1 - weight.sum(0), weight)
    )
