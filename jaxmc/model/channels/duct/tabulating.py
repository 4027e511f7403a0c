"""Makes the tables of `mixture`: `python -m jaxmc.model.channels.duct.tabulating` takes a few minutes.

With u = r²/a², the mean of exp(iωŪ) over the paths from u solves ∂c/∂s = 4θ ∂(u ∂c/∂u)/∂u + iωuc at s = 1.
Legendre polynomials make that a small matrix exponential, and a Fourier series gives the density of Ū. The
mixture is then fitted to the densities at many θ at once.
"""

import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre
from scipy import integrate, linalg, special

from ....numerics.special import NORMAL_PEAK, gaussian, tails
from .mixture import MIDDLE, Mixture, from_the_axis, from_the_wall, mixture_at, sides, toward_the_wall

Transform = Callable[[np.ndarray], np.ndarray]
_COMPONENTS, _TERMS = {"axis": 20, "uniform": 26}, 20
_OUT_OF_REACH = 0.012  # below this θ, no molecule from the axis meets the wall
_LAYER = 24  # times √θ: twice as far from the wall as it is felt


def _in_a_ring(theta: float, depth: float, release: str) -> Transform:
    """Between u = 1 - `depth` and the wall."""
    size = int(10 + 3.2 * depth / min(theta, 0.1 * theta**0.5) ** 0.5 / (1 + theta))
    nodes, weights = legendre.leggauss(size + 2)
    u, basis = 1 - depth * (1 - nodes) / 2, np.diag(np.sqrt(2 * np.arange(size) + 1))
    values, slopes = legendre.legval(nodes, basis), legendre.legval(nodes, legendre.legder(basis)) * 2 / depth
    spreading, place = (x * weights * u / 2 @ x.T for x in (slopes, values))
    start = legendre.legval(-1, basis) if release == "axis" else np.eye(size)[0]
    return lambda omega: (
        linalg.expm(1j * omega[:, None, None] * place - 4 * theta * spreading)[:, :, 0] @ start
    )


def _with_no_wall(theta: float, release: str) -> Transform:
    def transform(omega: np.ndarray) -> np.ndarray:
        k = np.sqrt(-4j * theta * omega)
        fall = np.exp(-k)
        return 2 * fall / (1 + fall**2) if release == "axis" else 2j * k * fall / (1 - fall**2) / omega

    return transform


def _inverted(exact: Transform, later: Transform, low: float, high: float, x: np.ndarray) -> np.ndarray:
    """The density of a law between these ends. `later` takes over at the frequencies where it is as good."""
    total, transform = np.zeros(len(x)), exact
    for first in count(0, 16):
        omega = (first + np.arange(16) + 0.5) * 2 * np.pi / (high - low)
        values = transform(omega)
        total += (np.exp(-1j * np.outer(x, omega)) @ values).real
        if np.abs(values).max() < 1e-11:
            break
        transform = later if np.abs(values - later(omega)).max() < 1e-8 else transform
    return np.where((x >= low) & (x <= high), 2 * total / (high - low), 0)


def density(theta: float, release: str, x: np.ndarray) -> np.ndarray:
    """Of Ū."""
    no_wall, depth = _with_no_wall(theta, release), min(_LAYER * theta**0.5, 1)
    if release == "axis" and theta < _OUT_OF_REACH:
        return _inverted(no_wall, no_wall, 0, 45 * theta, x)
    if release == "axis" or depth == 1:
        reach = min(1.5 / theta**0.5, 0.5)
        return _inverted(_in_a_ring(theta, 1, release), no_wall, 0.5 - reach, 0.5 + reach, x)
    n = np.arange(1, 100)[:, None]
    rising = 1 + 2 * ((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * np.maximum(x / theta, 0.01) / 4)).sum(0)
    at_the_wall = depth * _inverted(_in_a_ring(theta, depth, release), np.zeros_like, 1 - depth, 1, x)
    return np.where(x < 1 - depth / 2, rising, at_the_wall)


def places(root: float, release: str) -> np.ndarray:
    """At which to compare the two densities. They are closest at the steep edge toward the axis."""
    (axis, axis_scale), (wall, wall_scale) = (f(root) for f in (from_the_axis, from_the_wall))
    steps, edge = np.sinh(np.linspace(-2.3, 3, 110)), max(axis - 6 * axis_scale, 0)
    near_the_edge = edge + (axis - edge) * np.sinh(np.linspace(-1.5, 3.5, 90)) / 20
    at_the_wall = [wall - wall_scale * steps] * (release != "axis")
    return np.sort(np.concatenate([axis + axis_scale * steps, near_the_edge, *at_the_wall]))


def density_of(mixture: Mixture, has_plateau: bool, x: Array) -> Array:
    (centre, deviation, weight), side = mixture, sides(len(mixture.centre), x[0]) * has_plateau
    z = (x[:, None] - centre) / deviation
    edge = side * tails(z)[1] / (centre[1] - centre[0]) if has_plateau else 0
    return (weight * jnp.where(side == 0, NORMAL_PEAK * gaussian(z) / deviation, edge)).sum(1)


def _first_guess(root: float, release: str) -> np.ndarray:
    """Toward the axis, the normals stand on the quantiles of a release there."""
    x, (origin, scale) = places(root, "axis"), from_the_axis(root)
    shares = integrate.cumulative_trapezoid(np.abs(density(root**2, "axis", x)) + 1e-9, x, initial=0)
    count = _COMPONENTS[release]
    is_wall = toward_the_wall(count) & (release != "axis")
    z, step = np.linspace(-3.9, 3 if release == "axis" else 0.6, (~is_wall).sum(), retstep=True)
    steps, weight = np.full(len(z), step), np.exp(-z * z / 2) * (release == "axis")
    if release != "axis":  # the plateau's edge
        z, steps[0] = np.append(-1, np.linspace(z[0], z[-1], len(z) - 1)), 0.8
    low, middle, high = (
        (np.interp(special.ndtr(z + side * steps), shares / shares[-1], x) - origin) / scale
        for side in (-0.5, 0, 0.5)
    )
    guess, rank, late = (
        np.zeros((3, count)),
        np.append(3, np.arange(is_wall.sum() - 1)),
        root / (root + MIDDLE),
    )
    guess[:, ~is_wall] = middle, 0.9 * (high - low), weight / max(weight.sum(), 1)
    if is_wall.any():
        guess[0, is_wall] = (1 - late) * (1 - 0.16 * 1.32**rank) + late * (0.3 - 0.4 * rank)
        guess[1, is_wall] = (1 - late) * 0.04 * 1.32**rank + late * 0.55
    guess[1] = np.log(guess[1])
    return guess


def fitted(release: str, steps: int = 200) -> np.ndarray:
    """By Levenberg and Marquardt's method, with a penalty on rough changes that fades away."""
    y = np.cos(np.pi * (np.arange(56) + 0.5) / 56)
    roots = MIDDLE * (1 + y) / (1 - y)
    x = np.array([places(root, release) for root in roots])
    wanted = np.array([density(root**2, release, at) for root, at in zip(roots, x, strict=True)])
    terms = np.polynomial.chebyshev.chebvander(y, _TERMS - 1)

    def errors(values: Array, root: Array, at: Array, exact: Array) -> Array:
        constant = jnp.stack([values, 0 * values], -1)
        return (
            density_of(mixture_at(root, constant, release != "axis"), release != "axis", at) - exact
        ) / exact.max()

    at_every, slopes_at_every = (jax.jit(jax.vmap(f)) for f in (errors, jax.jacfwd(errors)))
    guesses = np.array([_first_guess(root, release).ravel() for root in roots])
    table = guess = np.linalg.lstsq(terms, guesses)[0].T.reshape(3, -1, _TERMS)
    roughness, damping = np.broadcast_to(1 + np.arange(_TERMS) ** 3.0, table.shape).ravel(), 1e-2

    def misfit(table: np.ndarray, function: Callable[..., Array] = at_every) -> np.ndarray:
        return np.asarray(function(np.moveaxis(table @ terms.T, -1, 0), roots, x, wanted))

    def stepped(table: np.ndarray, damping: float, penalty: np.ndarray) -> tuple[np.ndarray, float]:
        now, slopes = misfit(table), misfit(table, slopes_at_every).reshape(*x.shape, -1)
        curvature = np.einsum("tab,ti,tj->aibj", slopes.swapaxes(1, 2) @ slopes, terms, terms, optimize=True)
        curvature = curvature.reshape(table.size, -1) + np.diag(penalty)

        def cost(trial: np.ndarray) -> float:
            return (misfit(trial) ** 2).sum() + penalty @ (trial - guess).ravel() ** 2

        def pull(errors: np.ndarray) -> np.ndarray:
            return -(np.einsum("txa,tx->at", slopes, errors) @ terms).ravel()

        while damping < 1:
            factors = linalg.cho_factor(curvature + damping * np.diag(np.diag(curvature) + 1e-3))
            move = linalg.cho_solve(factors, pull(now) - penalty * (table - guess).ravel()).reshape(
                table.shape
            )
            # The valleys are long and curved, so the step bends with them.
            bend = 100 * (misfit(table + move / 10) + misfit(table - move / 10) - 2 * now)
            trial = table + move + linalg.cho_solve(factors, pull(bend)).reshape(table.shape) / 2
            if cost(trial) < cost(table):
                return trial, max(damping / 3, 1e-12)
            damping *= 3
        return table, 1e-3

    for step in range(steps):
        table, damping = stepped(table, damping, 1e-6 * 1e-4 ** (step / steps) * roughness)
    print(f"{release}: the density is within {np.abs(misfit(table)).max():.1e} of its peak")
    return table


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:] or _COMPONENTS:
        rows = fitted(name).reshape(-1, _TERMS)
        np.savetxt(Path(__file__).with_name(f"{name}.csv"), rows, "%.9f", ",", header="Made by tabulating.py")
