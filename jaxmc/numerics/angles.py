"""Sines, cosines and arc tangents for the hot loops. XLA's own are scalar library calls on a CPU.

Angles are in turns, so that removing whole turns is exact.
"""

import math
from functools import cache

import jax
import jax.numpy as jnp
from jax import Array, lax

from .special import economised, horner

TURN = 2 * math.pi


@cache
def _sine_and_cosine_series(bits: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """sin(2πx)/x and cos(2πx) in powers of x², for |x| up to 1/2."""

    def series(odd: int) -> tuple[float, ...]:
        taylor = [(-1) ** n * TURN ** (2 * n + odd) / math.factorial(2 * n + odd) for n in range(24)]
        return (taylor[0], *economised(taylor[1:], (0, 0.25), 9 if bits == 64 else 5))

    return series(1), series(0)


@cache
def _arctangent_series(bits: int) -> tuple[float, ...]:
    """atan(t)/2πt in powers of t², for |t| up to tan(π/8)."""
    taylor = [(-1) ** n / (2 * n + 1) / TURN for n in range(26)]
    return (taylor[0], *economised(taylor[1:], (0, 0.172), 9 if bits == 64 else 3))


@jax.custom_jvp
def cos_sin(turns: Array) -> tuple[Array, Array]:
    x = turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)
    sine, cosine = _sine_and_cosine_series(jnp.finfo(x.dtype).bits)
    return horner(cosine, x * x), x * horner(sine, x * x)


@cos_sin.defjvp
def _cos_sin_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-TURN * tangents[0] * sin, TURN * tangents[0] * cos)


@jax.custom_jvp
def angle(x: Array, y: Array) -> Array:
    """Of the point (x, y), between -1/2 and 1/2."""
    small, large = jnp.minimum(jnp.abs(x), jnp.abs(y)), jnp.maximum(jnp.abs(x), jnp.abs(y))
    wide = small > math.tan(math.pi / 8) * large
    t = jnp.where(wide, small - large, small) / jnp.where(wide, small + large, large)
    octant = t * horner(_arctangent_series(jnp.finfo(t.dtype).bits), t * t) + jnp.where(wide, 0.125, 0)
    quadrant = jnp.where(jnp.abs(y) > jnp.abs(x), 0.25 - octant, octant)
    return jnp.where(y < 0, -1, 1) * jnp.where(x < 0, 0.5 - quadrant, quadrant)


@angle.defjvp
def _angle_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (x, y), (dx, dy) = primals, tangents
    return angle(x, y), (x * dy - y * dx) / (TURN * (x * x + y * y))
