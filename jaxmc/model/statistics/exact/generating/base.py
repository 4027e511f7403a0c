"""A count's generating function, at z = exp(s + iω).

The *tilt* s weights a count n by exp(sn). The function's logarithm at ω = 0 is the *cumulant* function K(s).
Links are the last axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import map_in_batches, while_at_most
from .....numerics.special import divide
from ....signal.bursts import BurstLaw, Frequency, PoissonBurst, Tilt, log, scaled
from ....signal.received import ReceivedSignal


class Transform(NamedTuple):
    """The generating function is exp(scale)·phasor. On the real axis there is no phasor."""

    scale: Array
    phasor: Array | None

    @classmethod
    def of(cls, law: BurstLaw, size: Array, tap: Array, tilt: Tilt, omega: Frequency | None) -> "Transform":
        """Of one burst that is sent."""
        return cls(law.cumulant(size, tap, tilt), omega and law.phasor(size, tap, tilt, omega))

    def times(self, other: "Transform") -> "Transform":
        phasor = None if self.phasor is None or other.phasor is None else self.phasor * other.phasor
        return Transform(self.scale + other.scale, phasor)

    def power(self, copies: Array | None) -> "Transform":
        """By squaring, so that it stays smooth where the phasor is 0."""
        if copies is None or self.phasor is None:
            return self if copies is None else Transform(copies * self.scale, None)

        def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            left, base, product = state
            return left >> 1, base * base, jnp.where(left & 1, product * base, product)

        start = jnp.nan_to_num(copies, posinf=0).astype("uint16"), self.phasor, jnp.ones_like(self.phasor)
        return Transform(
            copies * self.scale, while_at_most(16, lambda state: state[0].any(), square, start)[2]
        )


def quotient(real: Array, imaginary: Array, bottom: Array) -> Array:
    """Not `scaled` by a reciprocal, whose derivative overflows where a steep tilt makes the divisor tiny."""
    return lax.complex(divide(real, bottom), divide(imaginary, bottom))


class Mixture(NamedTuple):
    """A weighted sum of generating functions over exp(scale), on the real axis and at the frequencies."""

    scale: Array
    real: Array
    value: Array | None
    weight: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...], like: Array, omega: Frequency | None) -> "Mixture":
        zero = jnp.zeros(shape, like.dtype)
        value = None if omega is None else 0j * zero * jnp.zeros_like(omega.sine)
        return cls(zero - jnp.finfo(like.dtype).max, zero, value, jnp.zeros(shape[-1], like.dtype))

    def plus(self, weight: Array, term: Transform) -> "Mixture":
        scale = lax.stop_gradient(jnp.where(weight > 0, jnp.maximum(self.scale, term.scale), self.scale))
        old, new = jnp.exp(self.scale - scale), weight * jnp.exp(jnp.minimum(term.scale - scale, 1))
        value = self.value
        if value is not None and term.phasor is not None:
            value = scaled(value, old) + scaled(term.phasor, new)
        return Mixture(scale, self.real * old + new, value, self.weight + weight)

    def mean(self) -> Transform:
        phasor = None if self.value is None else quotient(self.value.real, self.value.imag, self.real)
        return Transform(self.scale + log(self.real / self.weight), phasor)


def of_background(mean: Array, tilt: Tilt, omega: Frequency | None) -> Transform:
    return Transform.of(PoissonBurst(), mean, jnp.ones_like(mean), tilt, omega)


@dataclass(frozen=True)
class GeneratingFunction(ABC):
    """Of the molecules that are counted in each row, under each hypothesis."""

    signal: ReceivedSignal
    rows: int
    last: Array | int  # the slot of its last row
    is_uniform: bool  # each row is the one before with one more earlier burst, so one pass gives them all

    # It needs a quadrature. So it is first tried with no tilt, on a rule that leaves out all that `is_far`.
    is_costly: ClassVar[bool] = False

    @abstractmethod
    def of_last_row(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        """`[hypothesis, n, links]`, at `[hypothesis, n or 1, links]` tilts and `[n, links]` omegas."""

    def of_uniform_rows(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        raise NotImplementedError

    def __call__(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        """With a first axis of rows."""
        if self.is_uniform and self.rows > 1:
            return self.of_uniform_rows(s, omega, is_far)
        return map_in_batches(
            lambda row: self.only(row).of_last_row(s, omega, is_far), jnp.arange(self.rows), 1
        )

    def only(self, row: Array) -> Self:
        return self if self.rows == 1 else replace(self, rows=1, last=self.last - (self.rows - 1) + row)

    def greatest_tap(self) -> Array:
        """No burst's molecules are counted with a greater probability, `[hypothesis, links]`."""
        return jnp.ones((2, self.signal.bursts.shape[-1]), self.signal.bursts.dtype)

    def least_dispersion(self, s: Array, count: Array) -> Array:
        """The variance over the mean, tilted, of any pattern with a mean of up to `[..., 2, n, links]`."""
        sizes = self.signal.bursts.reshape(-1, self.signal.bursts.shape[-1])
        # A small count holds no large share of any burst.
        unspent = 1 - count / jnp.where(sizes > 0, sizes, sizes.max(0)).min(0)
        anywhere = self.signal.burst_law.dispersion(self.greatest_tap(), Tilt.of(s))[:, None]
        return jnp.fmax(anywhere, jnp.clip(unspent, 0, 1))

    def is_affordable(self) -> Array:
        """False for links that need more resolution than it has."""
        return jnp.ones(self.signal.bursts.shape[-1], bool)

    def status(self) -> Array:
        """Why it is not affordable, or cannot reach its far tails."""
        return jnp.zeros(self.signal.bursts.shape[-1], "int8")

    def greatest_mean(self) -> Array:
        """If it is costly: of any pattern, `[hypothesis, links]`."""
        raise NotImplementedError

    def mean(self) -> Array:
        """`[rows, hypothesis, links]`."""
        return self.derivative(1)

    def derivative(self, order: int) -> Array:
        """Of the cumulant function at 0, so the second is the variance."""

        def at(s: Array, order: int) -> Array:
            if order == 0:
                return self(s, None, jnp.array(False)).scale
            return jax.jvp(lambda s: at(s, order - 1), (s,), (jnp.ones_like(s),))[1]

        return at(jnp.zeros((2, 1, self.signal.bursts.shape[-1]), self.signal.bursts.dtype), order)[:, :, 0]


def under_each_hypothesis(probability: Array, is_own: Array | bool) -> Array:
    """That a burst is sent, `[hypothesis, 1, links]`."""
    return jnp.where(is_own, jnp.arange(2, dtype=probability.dtype)[:, None, None], probability)
