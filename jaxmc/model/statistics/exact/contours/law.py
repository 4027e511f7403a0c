"""The law of the molecules counted in each slot, as its generating function.

Lanes, one for each link, are the last axis. A *hypothesis* axis of two holds silence and then a burst in the
slot itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.special import divide
from ....signal.bursts import Frequency, PoissonBurst, Tilt, log, scaled
from ....signal.received import ReceivedSignal

State = TypeVar("State")


class Transform(NamedTuple):
    """The generating function is exp(scale)·phasor. On the real axis there is no phasor."""

    scale: Array
    phasor: Array | None

    def times(self, other: "Transform") -> "Transform":
        phasor = None if self.phasor is None or other.phasor is None else self.phasor * other.phasor
        return Transform(self.scale + other.scale, phasor)

    def one(self) -> "Transform":
        """Of no count at all, in this shape."""
        return Transform(jnp.zeros_like(self.scale), jax.tree.map(jnp.ones_like, self.phasor))

    def power(self, copies: Array | None) -> "Transform":
        """By squaring, so that it stays smooth where the phasor is 0."""
        if copies is None or self.phasor is None:
            return self if copies is None else Transform(copies * self.scale, None)

        def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            left, base, product = state
            return left >> 1, base * base, jnp.where(left & 1, product * base, product)

        start = jnp.nan_to_num(copies, posinf=0).astype("uint16"), self.phasor, jnp.ones_like(self.phasor)
        return Transform(copies * self.scale, lax.while_loop(lambda state: state[0].any(), square, start)[2])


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


@dataclass
class Law(ABC):
    signal: ReceivedSignal
    rows: int

    is_costly: ClassVar[bool] = False  # so that an untilted contour is worth a try before a tilt is sought
    window: ClassVar[int] = 48  # how many thresholds to look at for each evaluation of the law
    frequencies: ClassVar[int] = 16  # at a time

    @abstractmethod
    def transform(self, s: Array, omega: Frequency | None, wanted: Array, tilted: Array) -> Transform:
        """`[rows, hypothesis, n, lanes]`, at `[hypothesis, n or 1, lanes]` tilts and `[n, lanes]` omegas.

        Only the rows that are `wanted` hold anything. Unless `tilted`, far tails may be left out.
        """

    @abstractmethod
    def greatest_probability(self) -> Array:
        """No burst's molecules are counted with more than this, `[hypothesis, lanes]`."""

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """Of every burst, `[bursts, lanes]`."""

    @abstractmethod
    def is_always_zero(self) -> Array:
        """Where nothing can be counted, `[rows, hypothesis, lanes]`."""

    @property
    def smallest_burst(self) -> Array:
        return self.sizes.min(0)

    def status(self) -> Array:
        """Whether it can reach its far tails."""
        return jnp.zeros(self.sizes.shape[1], "int8")

    def is_affordable(self) -> Array:
        """False for lanes that need more resolution than it has, `[lanes]`."""
        return jnp.ones(len(self.signal.background[0]), bool)

    def ceiling(self) -> Array:
        """For a costly law: no pattern has a greater mean than this, `[hypothesis, lanes]`."""
        raise NotImplementedError

    def mean(self, wanted: Array) -> Array:
        """`[rows, hypothesis, lanes]`."""
        return self.derivative(1, wanted)

    def derivative(self, order: int, wanted: Array) -> Array:
        """Of the cumulant function at 0, so the second is the variance."""

        def at(s: Array, order: int) -> Array:
            if order == 0:
                return self.cumulants(s, wanted, jnp.array(False))
            return jax.jvp(lambda s: at(s, order - 1), (s,), (jnp.ones_like(s),))[1]

        return at(jnp.zeros_like(self.sizes, shape=(2, 1, self.sizes.shape[1])), order)[:, :, 0]

    def background(self, tilt: Tilt, omega: Frequency | None) -> Transform:
        mean, every = self.signal.background[0], jnp.ones_like(self.signal.background[0])
        phasor = None if omega is None else PoissonBurst().phasor(mean, every, tilt, omega)
        return Transform(PoissonBurst().cumulant(mean, every, tilt), phasor)

    def cumulants(self, s: Array, wanted: Array, tilted: Array) -> Array:
        return self.transform(s, None, wanted, tilted).scale


@dataclass
class FrameLaw(Law):
    """Of on-off keying, with a row for each slot that it reports: all of them, or the last."""

    uniform: Array | bool  # all emissions are alike, derivatives included

    @abstractmethod
    def is_free_of_isi(self, slots: Array) -> Array:
        """Whether no other symbol reaches these slots."""

    @abstractmethod
    def lags(self, slot: Array) -> tuple[Array, Array]:
        """The first and the last that the slot's product runs over."""

    @property
    def sizes(self) -> Array:
        return self.signal.bursts[:, :, 0, 1].reshape(-1, self.signal.bursts.shape[-1])

    def is_always_zero(self) -> Array:
        slots = jnp.arange(self.signal.slots)[-self.rows :, None]
        alone = (self.is_free_of_isi(slots) | (self.greatest_probability()[0] == 0)) & (
            self.signal.background == 0
        )
        return jnp.stack([alone, jnp.zeros_like(alone)], 1)

    def emission(self, emitter: Array | int, slot: Array, lag: Array) -> tuple[Array, Array]:
        """The size of the burst `lag` slots before, and its probability under each hypothesis."""
        sizes, probabilities = self.signal.sent(emitter, slot - lag)
        own = jnp.arange(2, dtype=sizes.dtype)[:, None, None]
        return sizes[0, 1], jnp.where((lag == 0) & (emitter == 0), own, probabilities[1])

    def over_lags(
        self,
        start: State,
        step: Callable[[State, Array, Array], State],
        read: Callable[[State], Transform],
        wanted: Array,
    ) -> Transform:
        """For each wanted slot, `read` after a `step(state, slot, lag)` for each of its `lags`.

        Where all emissions are alike, the last slot's product passes through every earlier slot's, so one
        pass serves them all.
        """
        slots, zero = self.signal.slots, jnp.zeros((), int)
        queue = jnp.nonzero(wanted[::-1], size=self.rows)[0]  # counted back from the last slot

        def one_slot(number: Array, found: Transform) -> Transform:
            back = queue[number]

            def one_lag(lag: Array, carry: tuple[State, Transform]) -> tuple[State, Transform]:
                state = step(carry[0], slots - 1 - back, lag)
                row = jnp.where(self.uniform, lag, slots - 1 - back)
                return state, jax.tree.map(lambda every, one: every.at[row].set(one), carry[1], read(state))

            first, last = self.lags(slots - 1 - back)
            return lax.fori_loop(first, last + 1, one_lag, (start, found))[1]

        first, deepest = self.lags(zero + slots - 1)
        if self.rows == 1:
            end = lax.fori_loop(
                first, deepest + 1, lambda lag, state: step(state, zero + slots - 1, lag), start
            )
            return jax.tree.map(lambda x: x[None], read(end))
        blank = jax.tree.map(lambda x: jnp.zeros((self.rows, *x.shape), x.dtype), jax.eval_shape(read, start))
        found = lax.fori_loop(zero, jnp.where(self.uniform, wanted.any(), wanted.sum()), one_slot, blank)
        row = jnp.arange(slots)
        return jax.tree.map(lambda x: x[jnp.where(self.uniform, jnp.minimum(row, deepest), row)], found)
