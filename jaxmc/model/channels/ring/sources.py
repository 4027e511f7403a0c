"""What the other spheres change in one sphere's response. Lengths are in radii.

The Laplace transform u of the first-hit density solves ∇²u = k²u, with k² = (s + λ)/D. It is 1 on the sphere
and 0 on the others. Alone, the sphere gives u = exp(-k(L - 1))/L at L from its centre.

1. The *correction* to that is the field of point sources inside all the spheres, whose strengths make u right
   at as many points on each surface. This is the method of fundamental solutions.
2. The ring splits that system into one for each Fourier mode.
3. The correction at a few real k is fitted by Σ w·exp(-kx). Each term is the transform of a first passage
   over x on a line, so time and decay have closed forms, and nothing is inverted.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.joining import as_one_function
from ....numerics.loops import entry, fusion_barrier, part_of
from .geometry import LEAST_GAP, LEAST_PRODUCT

_ON_EACH_LATITUDE = (1, 6, 12, 16, 16)  # points, from the pole to the ring's plane, which mirrors them
_DEPTH = 0.55  # each source's distance from its sphere's centre
# In units of the shortest way that meets two spheres: each x of the fit, and the k but 0 at which it is made.
LENGTHS = 1 + np.append(0, np.geomspace(0.04, 100, 19))
_WAVENUMBERS = np.geomspace(16, 0.003, 23)
_RATIO = float(_WAVENUMBERS[0] / _WAVENUMBERS[1])
_DAMPING = 1e-7  # of the fit's singular values


@cache
def _surface() -> tuple[np.ndarray, np.ndarray]:
    """The points, `[3, points]`; and which is each one's image across the plane through the ring's axis."""
    points, last = [], len(_ON_EACH_LATITUDE) - 1
    for number, count in enumerate(_ON_EACH_LATITUDE):
        polar, around = np.pi / 2 * number / last, 2 * np.pi * (np.arange(count) + number % 2 / 2) / count
        points.append(
            [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar) + 0 * around]
        )
    found = np.concatenate(points, 1)
    mirrored = found * [[1], [-1], [1]]
    return found, np.abs(found[:, :, None] - mirrored[:, None]).sum(0).argmin(0)


@cache
def _fit() -> np.ndarray:
    """From the correction at each k to the weights."""
    left, values, right = np.linalg.svd(np.exp(-np.outer([0, *_WAVENUMBERS], LENGTHS)), full_matrices=False)
    return right.T * (values / (values**2 + _DAMPING**2)) @ left.T


def _fields(angle: Array, ring: Array, emitter: Array, k: Array) -> Array:
    """Of the sphere at this angle round the ring, `[where, of what, k]`.

    They are at the first sphere's points and then at its emitter; and of each source, and then of the sphere
    alone. Places are measured from the first sphere's centre.
    """
    (x, y, z), cos, sin = _surface()[0], jnp.cos(angle), jnp.sin(angle)
    places = jnp.concatenate([_surface()[0], emitter[:, None]], 1)[:, :, None]
    x, y, z = (np.append(_DEPTH * one, 0) for one in (x, y, z))
    across = (places[0] - (ring * (cos - 1) + cos * x - sin * y)) ** 2
    across += (places[1] - (ring * sin + sin * x + cos * y)) ** 2
    is_centre, is_emitter = np.arange(len(z)) == len(z) - 1, np.arange(len(z))[:, None] == len(z) - 1
    # The sphere alone is right on its own surface already. As its own image, it counts by halves.
    size = jnp.where(is_centre, 0.5 * (~is_emitter & (angle > 0)), 1)
    apart = [jnp.sqrt(across + (places[2] - side * z) ** 2) for side in (1, -1)]
    terms = fusion_barrier([(size / r, r - np.where(is_centre, 1, 1 - _DEPTH)) for r in apart])
    return jnp.add(*(height[..., None] * jnp.exp(-way[..., None] * k) for height, way in terms))


def _last_pivot(matrix: Array) -> Array:
    """Of Gauss's elimination on `[rows, columns, k]`. That of [[A, b], [e, 0]] is -e·A⁻¹·b."""

    def eliminate(pivot: Array, rest: Array) -> Array:
        row, column = entry(rest, pivot), part_of(rest, (0, pivot, 0), (len(rest), 1, rest.shape[2]))
        row, column = fusion_barrier((row / entry(row, pivot), column))
        return rest - column * row

    # In a few stages, each without the rows that are done.
    for done in np.diff(np.linspace(0, len(matrix) - 1, 4).astype(int)):
        matrix = lax.fori_loop(0, done, eliminate, matrix)[done:, done:]
    return matrix[0, 0]


def _corrections(neighbours: int, spheres: Array, ring: Array, emitter: Array, k: Array) -> Array:
    """At the emitter, for the spheres 0, 1 and so on places from the first: `[places, k]`."""
    modes, size = jnp.arange(neighbours + 1), len(_surface()[1]) + 1

    def add(place: Array, total: Array) -> Array:
        angle = 2 * jnp.pi * place / spheres
        fields = fusion_barrier(_fields(angle, ring, emitter, k))
        if not neighbours:
            return total + fields
        # With the sources mirrored in its imaginary part, a mode's complex system becomes a real one.
        cos, sin = (part(angle * modes)[:, None, None, None] for part in (jnp.cos, jnp.sin))
        return total + cos * fields - sin * fields[:, np.append(_surface()[1], size - 1)]

    systems = lax.fori_loop(0, spheres.astype(int), add, jnp.zeros((len(modes), size, size, len(k))))

    def with_mode(mode: Array, total: Array) -> Array:
        twice = jnp.where((mode == 0) | (2 * mode == spheres), 1, 2)
        phase = jnp.cos(2 * jnp.pi * mode * modes / spheres)[:, None]
        return total + twice / spheres * phase * _last_pivot(entry(systems, mode))

    used = jnp.minimum(spheres // 2, neighbours).astype(int) + 1
    return as_one_function(lambda: lax.fori_loop(0, used, with_mode, jnp.zeros((len(modes), len(k)))))


def _most_steps(neighbours: int) -> int:
    """By which the way to the farthest neighbour is longer than the shortest, in steps of `_RATIO`."""
    if not neighbours:
        return 0
    across = (2 + LEAST_GAP) / np.sin(np.pi / (2 * neighbours + 1))
    distance = LEAST_PRODUCT / LEAST_GAP
    return int(np.log(np.hypot(across, 1 + distance) / (LEAST_GAP + distance)) / np.log(_RATIO))


def correction(neighbours: int, spheres: Array, ring: Array, distance: Array) -> tuple[Array, Array]:
    """For the own emitter and each neighbour: the weights, `[places, terms]`, and the unit of `LENGTHS`."""
    places, centre = jnp.arange(neighbours + 1), 1 + distance
    shortest = distance + 2 * ring * jnp.sin(jnp.pi / jnp.maximum(spheres, 2)) - 2
    if neighbours:
        emitter = jnp.array([0, 0, centre])
    else:  # the field is even in its height, so in the ring's own plane that needs no slope
        squared = centre**2 - ring**2
        emitter = jnp.array([-ring, 0, jnp.sqrt(squared + lax.stop_gradient(jnp.maximum(1e-8 - squared, 0)))])
    # A far neighbour's correction starts late, so it is fitted on a longer scale, and at smaller k.
    way, most = jnp.hypot(2 * ring * jnp.sin(jnp.pi * places / spheres), centre) - 1, _most_steps(neighbours)
    steps = jnp.clip(jnp.log(lax.stop_gradient(way / shortest)) / np.log(_RATIO), 0, most).astype(int)
    k = np.append(0, _WAVENUMBERS[0] / _RATIO ** np.arange(len(_WAVENUMBERS) + most))
    found = _corrections(neighbours, spheres, ring, emitter, k / shortest)
    own = np.arange(len(_WAVENUMBERS) + 1)  # k = 0 stays, and the others move on by the steps
    found = jnp.take_along_axis(found, own + (own > 0) * steps[:, None], 1)
    return (found[:, None] * _fit()).sum(-1), shortest * _RATIO**steps
