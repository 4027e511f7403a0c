"""Owen's T function, with no branches.

T(h, a) = a/2π · exp(-h²/2) · ∫₀¹ exp(-ut²)/(1 + a²t²) dt, where u = (ah)²/2.

For a ≤ 1, a polynomial stands for 1/(1 + a²t²). What is left are the moments of exp(-ut²), and the highest
gives each of the others in one step. A larger a is reflected to T(ah, 1/a).
"""

import math
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .special import economised, gaussian, horner, scaled_tail_terms

_UNDERFLOW = 40  # deviations at which the normal density is 0


class _Rule(NamedTuple):
    reach: float  # in deviations; the integrand is negligible beyond it
    weights: tuple[float, ...]  # of the moments
    steps: tuple[float, ...]  # from each moment to the one below
    highest: tuple[float, ...]  # the highest moment's polynomial in u


def _reciprocal_series(terms: int) -> list[float]:
    """1/(1 + x) on [0, 1], as (1 - T(x)/T(-1))/(1 + x) for the Chebyshev polynomial T of that range."""
    sizes = [4**n * terms * math.comb(terms + n, 2 * n) // (terms + n) for n in range(terms + 1)]
    return [(-1) ** n * sum(sizes[n + 1 :]) / sum(sizes) for n in range(terms)]


@cache
def _rule(bits: int) -> _Rule:
    """exp(u)·∫₀¹ t²ⁿ exp(-ut²) dt is Σ uᵏ/(2·scale[n + k + 1]), times scale[n] = ½·(½ + 1)⋯(n - ½)."""
    reach, moments, degree = (6.5, 21, 20) if bits == 64 else (4.5, 10, 9)
    scales = list(accumulate(range(moments + 60), lambda scale, n: scale * (n + 0.5), initial=1.0))
    series = [1 / (2 * scale) for scale in scales[1:]]
    weights = (
        c * scale / (2 * math.pi) for c, scale in zip(_reciprocal_series(moments), scales, strict=False)
    )
    highest = economised(series[moments - 1 :], (0, reach**2 / 2), degree)
    return _Rule(reach, tuple(weights), tuple(series[: moments - 1]), highest)


def _scaled_integral(rule: _Rule, u: Array, a_squared: Array) -> Array:
    """Times exp(u)/2π. Going down, every step of a moment adds a positive term, so none loses digits."""
    moment = horner(rule.highest, u)
    total = rule.weights[-1] * moment
    for weight, step in zip(rule.weights[-2::-1], rule.steps[::-1], strict=True):
        moment = moment * u + step
        total = total * a_squared + weight * moment
    return total


def owens_t(h: Array, a: Array) -> Array:
    """For h, a ≥ 0. In float64 it is good to 1e-15, and to 1e-10 relative in the far tail."""
    rule, reflect = _rule(jnp.finfo(h.dtype).bits), a > 1
    near, far = jnp.where(reflect, h, a * h), jnp.where(reflect, a * h, h)
    reached = jnp.minimum(near, rule.reach)
    end = reached / far
    near_density, far_density = gaussian(near), gaussian(far)
    decay = far_density * jnp.maximum(near_density, math.exp(-(rule.reach**2) / 2))
    direct = end * _scaled_integral(rule, reached * reached / 2, end * end) * decay
    # The reflection needs both normal tails. They go over one denominator.
    (near_top, near_bottom), (far_top, far_bottom) = (
        scaled_tail_terms(jnp.minimum(z, _UNDERFLOW)) for z in (near, far)
    )
    near_top, far_top, bottom = near_top * near_density, far_top * far_density, near_bottom * far_bottom
    corner = (near_top * far_bottom + far_top * near_bottom) / 2 - near_top * far_top
    # Dividing last makes XLA store the result, and not repeat these steps wherever it is read.
    return jnp.where(reflect, corner - direct * bottom, direct * bottom) / bottom
