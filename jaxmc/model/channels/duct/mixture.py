"""The law of Ū, the time average of r²/a² along a molecule's path, as a mixture of a few normal laws.

It depends only on θ = Dt/a² and on the release. From the axis, Ū starts at 0 with a spread of order θ. From
the whole cross-section it starts uniform on [0, 1], and the edges round off: by θ at the axis, and by √θ at
the wall. So there the mixture also has a *plateau* between two soft edges. Both end as one narrow normal.

Each place, width and weight is its known scale times a Chebyshev series in (√θ - c)/(√θ + c).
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


class Normals(NamedTuple):
    """Stacked on a first axis."""

    centre: Array
    deviation: Array
    weight: Array


class Mixture(NamedTuple):
    normals: Normals
    edges: Normals | None  # of the plateau. Both have its weight


@cache
def table_of(release: str) -> np.ndarray:
    """`[centre, deviation or weight, component, term]`."""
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
    return np.arange(components) % 3 == 1


def mixture_at(root: Array, table: Array | np.ndarray, has_plateau: bool) -> Mixture:
    """With a plateau, the first two components are its edges."""
    terms = chebyshev_terms((root - MIDDLE) / (root + MIDDLE), table.shape[-1])
    place, width, weight = jnp.tensordot(jnp.asarray(table, root.dtype), terms, 1, precision="highest")
    origin, scale = from_the_axis(root)
    if not has_plateau:
        return Mixture(Normals(origin + scale * place, scale * width, weight / weight.sum(0)), None)
    is_wall, (wall, wall_scale) = (
        toward_the_wall(len(place)).reshape(-1, *[1] * root.ndim),
        from_the_wall(root),
    )
    weight *= jnp.where(is_wall, 2 * (1 - wall), 2 * origin)
    origin, scale = jnp.where(is_wall, wall, origin), jnp.where(is_wall, wall_scale, scale)
    every = Normals(origin + scale * place, scale * width, weight)
    edges = Normals(every.centre[:2], every.deviation[:2], 1 - weight[2:].sum(0))
    return Mixture(Normals(*(x[2:] for x in every)), edges)
