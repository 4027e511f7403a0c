"""The molecules Y that one burst of `size` adds to a count, when each is counted with chance `p`.

With z = exp(s + iω), a burst's generating function is E[z^Y] = exp(cumulant(s)) · phasor(s, ω). The tilt s
weights a count n by exp(sn), and the phasor is the characteristic function of the tilted law.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.angles import TURN, angle, cos_sin
from ....numerics.special import at_least, log_ratio, poisson_chance


class Tilt(NamedTuple):
    s: Array
    growth: Array  # exp(s)
    gain: Array  # exp(s) - 1

    @classmethod
    def of(cls, s: Array) -> "Tilt":
        return cls(s, jnp.exp(s), jnp.expm1(s))


class Frequency(NamedTuple):
    versine: Array  # 1 - cos ω
    sine: Array

    @classmethod
    def of(cls, turns: Array) -> "Frequency":
        cos, sin = cos_sin(turns / 2)
        return cls(2 * sin * sin, 2 * sin * cos)


def polar(magnitude: Array, turns: Array) -> Array:
    cos, sin = cos_sin(turns)
    return lax.complex(magnitude * cos, magnitude * sin)


def scaled(z: Array, factor: Array) -> Array:
    """Complex times real, in two products and not four."""
    return lax.complex(z.real * factor, z.imag * factor)


def log(x: Array, above_one: Array | None = None) -> Array:
    """With a finite value at 0. A caller who knows `x - 1` exactly gets the accuracy of `log1p`."""
    x = at_least(x, jnp.finfo(x.dtype).tiny)
    return log_ratio(x, jnp.ones_like(x), x - 1 if above_one is None else above_one)


def likely_span(mean: Array, depth: Array) -> tuple[Array, Array]:
    """As `Burst.span`, for any sum of independent molecules."""
    reach = jnp.sqrt(2 * depth * mean + depth * depth / 9)
    return jnp.maximum(mean - jnp.sqrt(2 * depth * mean), 0), mean + depth / 3 + reach


@dataclass(frozen=True)
class Burst(ABC):
    @abstractmethod
    def chances(self, counts: Array, size: Array, p: Array) -> Array:
        """That Y is each of these whole numbers."""

    @abstractmethod
    def span(self, size: Array, p: Array, depth: Array) -> tuple[Array, Array]:
        """Y lies below the first, and above the second, with a chance of less than exp(-depth)."""

    @abstractmethod
    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array: ...

    @abstractmethod
    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array: ...

    @abstractmethod
    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        """The tilted variance over the tilted mean. It does not rise with `p`."""


class PoissonBurst(Burst):
    """exp(Qp(z - 1))."""

    def chances(self, counts: Array, size: Array, p: Array) -> Array:
        return poisson_chance(counts, size * p)

    def span(self, size: Array, p: Array, depth: Array) -> tuple[Array, Array]:
        return likely_span(size * p, depth)

    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array:
        return size * p * tilt.gain

    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array:
        mean = size * p * tilt.growth
        return polar(jnp.exp(-mean * omega.versine), mean * omega.sine * (1 / TURN))

    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        return jnp.ones_like(p * tilt.s)


def _one_molecule(p: Array, tilt: Tilt) -> Array:
    return (1 - p) + p * tilt.growth


def _tilted_chance(p: Array, tilt: Tilt) -> Array:
    return p * tilt.growth / _one_molecule(p, tilt)


class BinomialBurst(Burst):
    """(1 + p(z - 1))^n · (1 + fp(z - 1)), for Q = n + f: one more molecule leaves with chance f."""

    def chances(self, counts: Array, size: Array, p: Array) -> Array:
        # A binomial count is a Poisson count of hits beside one of misses, given that they add up to n.
        whole = jnp.floor(size)
        hits, extra = counts - jnp.arange(2)[:, None], (size - whole) * p
        either = poisson_chance(hits, whole * p) * poisson_chance(whole - hits, whole * (1 - p))
        return ((1 - extra) * either[0] + extra * either[1]) / poisson_chance(whole, whole)

    def span(self, size: Array, p: Array, depth: Array) -> tuple[Array, Array]:
        low, high = likely_span(size * p, depth)
        fewest_misses, most_misses = likely_span(size * (1 - p), depth)
        return jnp.maximum(low, size - most_misses - 1), jnp.minimum(high, size - fewest_misses + 1)

    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array:
        whole = jnp.floor(size)
        each, extra = (log(_one_molecule(q, tilt), q * tilt.gain) for q in (p, (size - whole) * p))
        return whole * each + extra

    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array:
        whole = jnp.floor(size)
        each, extra = _tilted_chance(p, tilt), _tilted_chance((size - whole) * p, tilt)
        loss = 2 * each * (1 - each) * omega.versine  # 1 - |1 + p(z - 1)|²
        turns = angle(1 - each * omega.versine, each * omega.sine)
        power = polar(jnp.exp(0.5 * whole * log(1 - loss, -loss)), whole * turns)
        return power * lax.complex(1 - extra * omega.versine, extra * omega.sine)

    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        return (1 - p) / _one_molecule(p, tilt)


def mixture(chance: Array, cumulant: Array) -> tuple[Array, Array, Array]:
    """1 - b + b·exp(cumulant), as exp(scale)·(silent + sent), where neither term can overflow."""
    # Short of overflow by enough for a derivative's factor.
    most, grows = 0.7 * math.log(jnp.finfo(cumulant.dtype).max), cumulant > 0
    gap = jnp.minimum(jnp.where(grows, cumulant, -cumulant), most)
    smaller = jnp.exp(-gap)
    # Beyond `most` the smaller term is negligible, unless it is the only one.
    scale = jnp.where(grows, jnp.where(chance == 0, gap, cumulant), jnp.where(chance == 1, cumulant + gap, 0))
    return scale, (1 - chance) * jnp.where(grows, smaller, 1), chance * jnp.where(grows, 1, smaller)
