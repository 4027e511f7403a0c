"""Integration rules: fixed nodes for a smooth function, and adaptive panels for any other."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .special import epsilon


@cache
def half_gauss_rule(nodes: int) -> list[tuple[float, float]]:
    """The positive half of a Gauss-Legendre rule: on an even integrand it has the order of the whole."""
    return [
        (float(x), float(w))
        for x, w in zip(*np.polynomial.legendre.leggauss(2 * nodes), strict=True)
        if x > 0
    ]


def early_mean(function: Callable[[Array], Array], like: Array, order: int = 40) -> Array:
    """The mean over [0, 1] of a bounded function that is smooth, except on any small scale beside 0."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    v, weights = (x.reshape(-1, *[1] * like.ndim) for x in ((nodes + 1) / 2, weights))
    return (jnp.asarray(2 * v**3 * weights, like.dtype) * function(jnp.asarray(v**4, like.dtype))).sum(0)


def adaptive_mean(function: Callable[[Array], Array], like: Array) -> Array:
    """The same for any function of the kind that `integrate` takes; NaN if that does not converge."""
    area, error = integrate(lambda v: 2 * v * function(v * v), like)
    return jnp.where(has_converged(area, error), area, jnp.nan)


def has_converged(area: Array, error: Array) -> Array:
    return error <= epsilon(area) ** 0.55 * jnp.abs(area) + 8 * epsilon(area)


_PANELS = 128  # to start with; their 2,000 nodes are what finds a narrow peak
_SPLITS = 128
_NODES = (1 - np.cos(np.pi * np.arange(17) / 16)) / 2


def _clenshaw_curtis(nodes: np.ndarray) -> np.ndarray:
    """Weights on [0, 1]. The rule includes its ends, so a step just inside a panel is still seen."""
    moments = [1 / (1 - n * n) if n % 2 == 0 else 0 for n in range(len(nodes))]
    return np.linalg.solve(np.polynomial.chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1).T, moments)


_FINE = _clenshaw_curtis(_NODES)
_COARSE = np.zeros(len(_NODES))
_COARSE[::2] = _clenshaw_curtis(_NODES[::2])


class _Panels(NamedTuple):
    start: Array
    width: Array
    area: Array
    error: Array


def _measure(integrand: Callable[[Array], Array], start: Array, width: Array) -> _Panels:
    def add(sums: tuple[Array, Array], rule: Array) -> tuple[tuple[Array, Array], None]:
        height = integrand(start + rule[0] * width) * width
        return (sums[0] + rule[1] * height, sums[1] + rule[2] * height), None

    rule = jnp.asarray(np.stack([_NODES, _FINE, _FINE - _COARSE], axis=1), start.dtype)
    (area, difference), _ = lax.scan(add, (jnp.zeros_like(start),) * 2, rule)
    return _Panels(start, width, area, jnp.abs(difference))


def integrate(integrand: Callable[[Array], Array], like: Array) -> tuple[Array, Array]:
    """The integral over [0, 1] and an estimate of its error, for each element of `like`.

    `integrand` maps `[panels, *like.shape]` to the same shape. Derivatives hold the panels still.
    """
    number = jnp.arange(_PANELS + _SPLITS).reshape(-1, *[1] * like.ndim)
    width = jnp.full((_PANELS, *like.shape), 1 / _PANELS, like.dtype)

    def frozen(x: Array) -> Array:
        return lax.stop_gradient(integrand(x))

    def unsettled(panels: _Panels) -> Array:
        return (
            panels.error.sum(0) > epsilon(like) ** (2 / 3) * jnp.abs(panels.area.sum(0)) + epsilon(like) ** 4
        )

    def split_worst(state: tuple[Array, _Panels]) -> tuple[Array, _Panels]:
        free, panels = state
        worst, active = jnp.argmax(panels.error, axis=0)[None], unsettled(panels)
        start, half = (
            jnp.take_along_axis(panels.start, worst, 0),
            jnp.take_along_axis(panels.width, worst, 0) / 2,
        )
        halves = _measure(frozen, jnp.concatenate([start, start + half]), jnp.concatenate([half, half]))

        def store(old: Array, new: Array) -> Array:
            return jnp.where(
                active & (number == worst), new[0], jnp.where(active & (number == free), new[1], old)
            )

        return free + 1, jax.tree.map(store, panels, halves)

    panels = _measure(frozen, number[:_PANELS] * width, width)
    panels = jax.tree.map(lambda x: jnp.concatenate([x, jnp.zeros((_SPLITS, *like.shape), x.dtype)]), panels)
    _, panels = lax.while_loop(
        lambda state: (state[0] < len(number)) & unsettled(state[1]).any(),
        split_worst,
        (jnp.array(_PANELS), panels),
    )
    final = _measure(integrand, panels.start, panels.width)
    return final.area.sum(0), panels.error.sum(0)
