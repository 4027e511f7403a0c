"""Elementary functions for the hot loops, accurate to a few units in the last place.

On a CPU, XLA's float64 `log` is a scalar library call and its `erfc` evaluates three branches. These are
branch-free polynomials that vectorise, with exact derivative rules.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

from ..machine import processor
from ..xla import is_before_0_12

LOG2_E = 1 / math.log(2)
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)

# G(z)·exp(z²/2) on [0, ∞) as a ratio of polynomials, lowest power first: a least-squares fit of the relative
# error in 60-digit arithmetic, good to 5e-16 in float64 and 5e-8 in float32. Every coefficient is positive,
# so nothing cancels.
_SCALED_TAIL = {
    64: (
        (0.5, 0.8011945464975233, 0.632806158522277, 0.3174199206768571, 0.11048940430952414,
         0.02758979366484176, 0.004946003898728202, 0.000616620071478837, 4.896580548785968e-05,
         1.9215177088671928e-06),
        (1.0, 2.400273653797871, 2.6807536071132527, 1.8395964491357855, 0.861768040078861,
         0.289108178605366, 0.07069336116378408, 0.012520532291173548, 0.001550453836495258,
         0.00012273907252594555, 4.816530619250686e-06),
    ),
    32: (
        (0.5, 0.4731965581325769, 0.2101514927703922, 0.04999585107003567, 0.00557923651617906),
        (1.0, 1.744279360200911, 1.312016322162676, 0.5407357562520714, 0.12532130568269992,
         0.013985071376801604),
    ),
}  # fmt: skip


def negligible(like: Array) -> float:
    """A floor for divisors: far below anything that matters, and its cube does not underflow."""
    return float(jnp.finfo(like.dtype).tiny) ** (1 / 3)


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def at_least(x: Array, floor: ArrayLike) -> Array:
    """`maximum`, but with the whole derivative (not half of it) where `x` sits on the floor."""
    return jnp.where(x < floor, floor, x)


@jax.custom_jvp
def divide(top: Array, bottom: Array) -> Array:
    """`top / bottom`. JAX's own derivative squares the divisor, which overflows for tiny ones."""
    return top / bottom


@divide.defjvp
def _divide_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    quotient = divide(*primals)
    return quotient, (tangents[0] - quotient * tangents[1]) * divide(jnp.ones_like(quotient), primals[1])


def inverse_root(x: Array) -> Array:
    """1/√x. On an x86 CPU without AVX-512, XLA's own makes the whole loop around it scalar."""
    is_scalar = "avx2" in processor() and "avx512f" not in processor() and jax.default_backend() == "cpu"
    return _root_of_inverse(x) if is_scalar else lax.rsqrt(x)


@jax.custom_jvp
def _root_of_inverse(x: Array) -> Array:
    return jnp.sqrt(1 / x)


_root_of_inverse.defjvps(lambda dx, value, x: dx * (-0.5 * (value / x)))


def horner(coefficients: Sequence[float], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def economised(taylor: list[float], domain: tuple[float, float], degree: int) -> tuple[float, ...]:
    """A long Taylor series cut to `degree` in the Chebyshev basis, which is close to minimax."""
    chebyshev = Polynomial(taylor).convert(domain=domain, kind=Chebyshev).truncate(degree + 1)
    return tuple(float(c) for c in chebyshev.convert(kind=Polynomial).coef)


@cache
def _exp2_series(bits: int) -> tuple[float, ...]:
    taylor = [math.log(2) ** n / math.factorial(n) for n in range(1, 20)]
    return (1.0, *economised(taylor, (-0.5, 0.5), 10 if bits == 64 else 5))


@cache
def _atanh_series(bits: int) -> tuple[float, ...]:
    """2·atanh(s)/s in powers of s², for |s| up to 0.202."""
    return (2.0, *economised([2 / (2 * n + 1) for n in range(1, 16)], (0, 0.041), 6 if bits == 64 else 2))


def exp2_negative(x: Array) -> Array:
    """2**x for x ≤ 0; exactly 0 where that would be subnormal. It has no derivative rule of its own."""
    info = jnp.finfo(x.dtype)
    bias = info.maxexp - 1
    x = at_least(x, -bias)
    whole = lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
    # Adding 2**nmant leaves the biased exponent in the low bits, with no float-to-integer conversion.
    low_bits = lax.bitcast_convert_type(whole + (2.0**info.nmant + bias), np.dtype(f"int{info.bits}"))
    return horner(_exp2_series(info.bits), x - whole) * lax.bitcast_convert_type(
        low_bits << info.nmant, x.dtype
    )


@jax.custom_jvp
def gaussian(z: Array) -> Array:
    """exp(-z²/2)."""
    return exp2_negative(z * z * (-0.5 * LOG2_E))


gaussian.defjvps(lambda dz, value, z: -z * value * dz)


def scaled_tail_terms(z: Array) -> tuple[Array, Array]:
    bits = jnp.finfo(z.dtype).bits
    z = jnp.minimum(z, 1e25 if bits == 64 else 1e7)  # beyond this the highest power overflows
    top, bottom = _SCALED_TAIL[bits]
    return horner(top, z), horner(bottom, z)


@jax.custom_jvp
def scaled_tail(z: Array) -> Array:
    """G(z)·exp(z²/2) for z ≥ 0, where G is the upper tail of the standard normal."""
    top, bottom = scaled_tail_terms(z)
    return top / bottom


scaled_tail.defjvps(lambda dz, value, z: (z * value - NORMAL_PEAK) * dz)


@jax.custom_jvp
def tails(z: Array) -> tuple[Array, Array]:
    """G(z) and G(-z), each to full relative accuracy."""
    top, bottom = scaled_tail_terms(jnp.abs(z))
    small = gaussian(z) * top / bottom
    return jnp.where(z > 0, small, 1 - small), jnp.where(z > 0, 1 - small, small)


@tails.defjvp
def _tails_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    slope = NORMAL_PEAK * gaussian(primals[0]) * tangents[0]
    return tails(primals[0]), (-slope, slope)


def _reciprocal(x: Array) -> Array:
    """1/x of a positive normal number.

    Where XLA would end a loop at a division and store the quotient, Newton's method stays inside the loop.
    """
    if not is_before_0_12():
        return 1 / x
    bits = jnp.finfo(x.dtype).bits
    magic = 0x7FDE623822FC16E6 if bits == 64 else 0x7EF311C7  # makes the first guess good to 5%
    guess = lax.bitcast_convert_type(magic - lax.bitcast_convert_type(x, np.dtype(f"int{bits}")), x.dtype)
    for _ in range(2 if bits == 64 else 1):
        error = 1 - x * guess
        guess += guess * (error + error * error)
    return guess + guess * (1 - x * guess)


def _top_bits(bits: Array, dtype: np.dtype) -> Array:
    """The signed number in those above the mantissa, as a float. AVX2 can neither shift nor convert it."""
    info = jnp.finfo(dtype)
    # In the last places of this float, whole numbers count as they are. The flipped sign bit adds 2**nexp.
    zero = np.array(2**info.nmant + 2**info.nexp, dtype)
    placed = lax.shift_right_logical(bits, np.array(info.nmant, bits.dtype)) ^ zero.view(bits.dtype)
    return lax.bitcast_convert_type(placed, dtype) - zero


@jax.custom_jvp
def log_ratio(top: Array, bottom: Array, gap: Array) -> Array:
    """log(top / bottom) of positive normal numbers, in one division.

    `gap` is `top - bottom`. A caller who knows it exactly gets the accuracy of `log1p`.
    """
    info = jnp.finfo(top.dtype)
    top_bits, bottom_bits = (lax.bitcast_convert_type(x, np.dtype(f"int{info.bits}")) for x in (top, bottom))
    # A float's bits are nearly its logarithm, so their difference finds the nearest power of two.
    octaves = (top_bits - bottom_bits + (1 << (info.nmant - 1))) & -(1 << info.nmant)
    aligned = lax.bitcast_convert_type(bottom_bits + octaves, top.dtype)
    s = jnp.where(octaves == 0, gap, top - aligned) * _reciprocal(top + aligned)
    return _top_bits(octaves, top.dtype) * math.log(2) + s * horner(_atanh_series(info.bits), s * s)


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    top, bottom, gap = primals
    # Each form cancels where the other does not: near a ratio of 1, and near a ratio of 0.
    near = 2 * top > bottom
    change = (
        jnp.where(near, tangents[2], tangents[0]) - divide(jnp.where(near, gap, top), bottom) * tangents[1]
    )
    return log_ratio(*primals), divide(change, top)


def stored_quotient(top: Array, bottom: Array, special: Array, instead: Array | float) -> Array:
    """`top / bottom`, or `instead` where `special`.

    The choice goes in before the division: XLA stores a quotient once, but would repeat a later `where`, and
    all that feeds it, in every kernel that reads the result.
    """
    return divide(jnp.where(special, instead, top), jnp.where(special, 1, bottom))


def safe(x: Array, usable: Array, otherwise: Array | float = 1) -> Array:
    """`x` with a harmless value wherever it will not be used, or the unused branch makes a NaN gradient."""
    return jnp.where(usable, x, otherwise)


@jax.custom_jvp
def growth_of(log: Array) -> Array:
    """exp(log) over its own value: 1, with derivatives. Where none are taken, `log` is never computed."""
    # XLA drops the choice. Without it, `vmap` would batch the derivative and not the value, and fail.
    return lax.select(jnp.ones_like(log, bool), jnp.ones_like(log), log)


growth_of.defjvps(lambda d_log, one, log: one * d_log)


_SHIFT = 8  # from here on, Stirling's series has every digit
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@jax.custom_jvp
def poisson_pmf(count: Array, mean: Array) -> Array:
    """Of a whole `count`. Its large terms cancel by hand, so it keeps its digits at any mean."""
    shifted = jnp.maximum(count, 0) + _SHIFT
    inverse, floored = _reciprocal(shifted), at_least(mean, jnp.finfo(mean.dtype).tiny)
    exponent = (
        count * log_ratio(*jnp.broadcast_arrays(floored, shifted, floored - shifted))
        + (shifted - mean - _SHIFT)
        - inverse * horner(_STIRLING, inverse * inverse)
    )
    rising = reduce(jnp.multiply, (1 - step * inverse for step in range(1, _SHIFT)))
    top = exp2_negative(LOG2_E * exponent) * rising * (math.exp(_SHIFT) * NORMAL_PEAK)
    return jnp.where((count < 0) | ((count > 0) & (mean <= 0)), 0, top) * inverse_root(shifted)


poisson_pmf.defjvps(
    None, lambda d_mean, probability, count, mean: (poisson_pmf(count - 1, mean) - probability) * d_mean
)


def deviations_to(gap: Array, deviation: Array) -> Array:
    """`gap / deviation`. With no deviation at all, a gap that is not above 0 lies infinitely far below."""
    sharp = deviation == 0
    return jnp.where(sharp, jnp.where(gap > 0, 1e3, -1e3), jnp.clip(gap / safe(deviation, ~sharp), -1e3, 1e3))


def normal_between(edges: Array, deviation: Array, axis: int) -> Array:
    """The probability that centred Gaussian noise lies between each two neighbouring edges."""
    z = deviations_to(edges, deviation)
    above, below = tails(z)
    # Whichever difference keeps its digits.
    beyond = lax.slice_in_dim(z, 0, -1, axis=axis) > 0
    return jnp.where(beyond, -jnp.diff(above, axis=axis), jnp.diff(below, axis=axis))


def root_or_zero(variance: Array) -> Array:
    return jnp.where(variance > 0, jnp.sqrt(safe(variance, variance > 0)), 0)


def share_of(part: Array, whole: Array) -> Array:
    """`part / whole`, where the part vanishes sooner than the whole."""
    return divide(part, safe(whole, whole > negligible(whole)))
