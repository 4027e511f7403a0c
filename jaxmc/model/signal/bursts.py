"""The molecules Y that one burst of `size` adds to a count, when each is counted with probability `p`.

With z = exp(s + iω), a burst's generating function is E[z^Y] = exp(cumulant(s)) · phasor(s, ω). The tilt s
weights a count n by exp(sn), and the phasor is the characteristic function of the tilted law.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.angles import TURN, angle, cos_sin
from ...numerics.special import at_least, log_ratio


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


def likely_span(mean: Array, log_cutoff: Array) -> tuple[Array, Array]:
    """As `BurstLaw.span`, for any sum of independent molecules."""
    reach = jnp.sqrt(2 * log_cutoff * mean + log_cutoff * log_cutoff / 9)
    return jnp.maximum(mean - jnp.sqrt(2 * log_cutoff * mean), 0), mean + log_cutoff / 3 + reach


@dataclass(frozen=True)
class BurstLaw(ABC):
    is_poisson: ClassVar[bool] = False  # so that all the bursts in a slot add up to one Poisson count
    is_random: ClassVar[bool] = True  # otherwise Y is its mean, in any unit

    def trials(self, size: Array) -> Array:
        """The molecules that surely leave."""
        return size

    @abstractmethod
    def span(self, size: Array, p: Array, log_cutoff: Array) -> tuple[Array, Array]:
        """Y lies below the first, and above the second, with a probability of less than exp(-log_cutoff)."""

    @abstractmethod
    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array: ...

    @abstractmethod
    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array: ...

    @abstractmethod
    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        """The tilted variance over the tilted mean. It does not rise with `p`."""


class PoissonBurst(BurstLaw):
    """exp(Qp(z - 1))."""

    is_poisson = True

    def span(self, size: Array, p: Array, log_cutoff: Array) -> tuple[Array, Array]:
        return likely_span(size * p, log_cutoff)

    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array:
        return size * p * tilt.gain

    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array:
        mean = size * p * tilt.growth
        return polar(jnp.exp(-mean * omega.versine), mean * omega.sine * (1 / TURN))

    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        return jnp.ones_like(p * tilt.s)


def _one_molecule(p: Array, tilt: Tilt) -> Array:
    return (1 - p) + p * tilt.growth


def _tilted_probability(p: Array, tilt: Tilt) -> Array:
    return p * tilt.growth / _one_molecule(p, tilt)


class BinomialBurst(BurstLaw):
    """(1 + p(z - 1))^n · (1 + fp(z - 1)), for Q = n + f: one more molecule leaves with probability f."""

    def trials(self, size: Array) -> Array:
        return jnp.floor(size)

    def span(self, size: Array, p: Array, log_cutoff: Array) -> tuple[Array, Array]:
        low, high = likely_span(size * p, log_cutoff)
        fewest_misses, most_misses = likely_span(size * (1 - p), log_cutoff)
        return jnp.maximum(low, size - most_misses - 1), jnp.minimum(high, size - fewest_misses + 1)

    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array:
        whole = self.trials(size)
        each, extra = (log(_one_molecule(q, tilt), q * tilt.gain) for q in (p, (size - whole) * p))
        return whole * each + extra

    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array:
        whole = self.trials(size)
        each, extra = _tilted_probability(p, tilt), _tilted_probability((size - whole) * p, tilt)
        loss = 2 * each * (1 - each) * omega.versine  # 1 - |1 + p(z - 1)|²
        turns = angle(1 - each * omega.versine, each * omega.sine)
        power = polar(jnp.exp(0.5 * whole * log(1 - loss, -loss)), whole * turns)
        return power * lax.complex(1 - extra * omega.versine, extra * omega.sine)

    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        return (1 - p) / _one_molecule(p, tilt)


class RealBinomialBurst(BinomialBurst):
    """(1 + p(z - 1))^Q. It is a true law only for a whole Q, but it has no kink there."""

    def trials(self, size: Array) -> Array:
        return size


class MeanBurst(BurstLaw):
    """z^(Qp)."""

    is_random = False

    def span(self, size: Array, p: Array, log_cutoff: Array) -> tuple[Array, Array]:
        return size * p, size * p

    def cumulant(self, size: Array, p: Array, tilt: Tilt) -> Array:
        return size * p * tilt.s

    def phasor(self, size: Array, p: Array, tilt: Tilt, omega: Frequency) -> Array:
        return polar(jnp.ones_like(tilt.s), size * p * angle(1 - omega.versine, omega.sine))

    def dispersion(self, p: Array, tilt: Tilt) -> Array:
        return jnp.zeros_like(p * tilt.s)


BURST_LAWS = {"binomial": BinomialBurst(), "poisson": PoissonBurst(), "mean": MeanBurst()}


def mixture(probability: Array, cumulant: Array) -> tuple[Array, Array, Array]:
    """1 - b + b·exp(cumulant), as exp(scale)·(silent + sent), where neither term can overflow."""
    # Short of overflow by enough for a derivative's factor.
    most, grows = 0.7 * math.log(jnp.finfo(cumulant.dtype).max), cumulant > 0
    gap = jnp.minimum(jnp.where(grows, cumulant, -cumulant), most)
    smaller = jnp.exp(-gap)
    # Beyond `most` the smaller term is negligible, unless it is the only one.
    scale = jnp.where(
        grows, jnp.where(probability == 0, gap, cumulant), jnp.where(probability == 1, cumulant + gap, 0)
    )
    return scale, (1 - probability) * jnp.where(grows, smaller, 1), probability * jnp.where(grows, 1, smaller)
