"""The one description of what a receiver counts: noise, plus a sum of independent bursts.

Each emitter sends one burst in each slot, drawn from its alphabet. The first emitter is the wanted one. Its
burst in the slot itself is the *own* burst, and every other burst is *ISI*. Points are the last axis, and a
stream has one slot.
"""

from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.loops import entry, sum_over_slots
from ...numerics.special import share_of
from .bursts import BurstLaw
from .impulse_response import ImpulseResponse
from .noise import Noise
from .receptors import Receptors
from .taps import Taps

Response = TypeVar("Response", covariant=True)
Other = TypeVar("Other")


class Burst(NamedTuple):
    """One emission, as one slot sees it."""

    tap: Array
    sizes: Array  # `[kinds, symbols, points]`
    probabilities: Array  # `[symbols, points]`
    copies: Array | None = None  # so many like emitters each send one, if there are interferers
    by_sample: Array | None = None  # the terms of the tap, `[samples, points]`, if it has several

    @property
    def dispersion(self) -> Array:
        """The variance of its binomial count, over the mean."""
        return 1 - (self.tap if self.by_sample is None else share_of((self.by_sample**2).sum(-2), self.tap))

    @property
    def greatest_means(self) -> Array:
        return self.tap * self.sizes.max((-3, -2)) * (1 if self.copies is None else self.copies)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Relay:
    """One that amplifies what it hears; see `amplified`."""

    signal: "ReceivedSignal[Taps]"
    gain: Array
    counts_once: bool = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReceivedSignal(Generic[Response]):
    response: Response  # an `ImpulseResponse`, until a solver puts it in the form that it reads
    bursts: Array  # each symbol's, `[emitters, slots or 1, kinds, symbols, points]`
    probabilities: Array  # that each is sent, `[emitters, slots or 1, symbols, points]`
    background: Array  # the mean of a Poisson count beside the bursts, `[kinds, points]`
    noise: Noise | None
    burst_law: BurstLaw = field(metadata={"static": True})
    slots: int = field(metadata={"static": True})
    is_stream: bool = field(metadata={"static": True})
    has_background: bool = field(metadata={"static": True})  # otherwise it is surely 0
    copies: Array | None = None  # of each emitter, if there are interferers; `[emitters, points]`
    relay: Relay | None = None  # then the bursts are only the mean ones
    receptors: Receptors | None = None  # then the count is of those that the mean signal binds

    @property
    def emitters(self) -> int:
        return len(self.bursts)

    def over_emitters(self, terms: Array) -> Array:
        """The sum of `[emitters, ..., points]` over them and their copies."""
        if self.copies is None:
            return terms.sum(0)
        return (terms * self.copies.reshape(len(terms), *[1] * (terms.ndim - 2), -1)).sum(0)

    def without_interferers(self) -> "ReceivedSignal[Response]":
        """Its response is left as it is."""
        return replace(self, bursts=self.bursts[:1], probabilities=self.probabilities[:1], copies=None)

    @property
    def least_variance(self) -> Array:
        """Of all that is counted beside the bursts."""
        background = self.background[0]
        return background if self.noise is None else background + self.noise.variance_beside(0 * background)

    @property
    def noise_mean(self) -> Array | float:
        return 0.0 if self.noise is None else self.noise.mean

    def with_response(self, response: Other) -> "ReceivedSignal[Other]":
        return replace(self, response=response)  # type: ignore[return-value, arg-type]

    def with_taps(self: "ReceivedSignal[ImpulseResponse]", taps: Taps) -> "ReceivedSignal[Taps]":
        if not self.is_stream:
            return self.with_response(taps)
        mean_bursts = (self.probabilities[:, 0, None] * self.bursts[:, 0]).sum(2)
        background = self.background + self.over_emitters(taps.rest[:, None] * mean_bursts)
        return replace(self.with_response(taps), background=background, has_background=True)

    def sent(self, emitter: Array | int, emission: Array | int) -> tuple[Array, Array]:
        """A `Burst`'s sizes and their probabilities."""
        sizes, probabilities = (
            entry(x, emitter, emission if x.shape[1] > 1 else 0) for x in (self.bursts, self.probabilities)
        )
        return sizes, probabilities


@dataclass(frozen=True)
class SlotSignal:
    """All that is counted in one slot. The wanted emitter's last few symbols may be *known*."""

    signal: ReceivedSignal[Taps]
    slot: Array
    known_symbols: int = 0

    def burst(self, emitter: Array | int, lag: Array | int) -> Burst:
        taps, emission = self.signal.response, self.slot - lag
        place = emitter, lag + taps.ahead, emission if taps.q.shape[2] > 1 else 0
        tap, by_sample = jax.tree.map(lambda x: entry(x, *place), (taps.q, taps.by_sample))
        copies = None if self.signal.copies is None else entry(self.signal.copies, emitter)
        return Burst(tap, *self.signal.sent(emitter, emission), copies, by_sample)

    @property
    def own(self) -> Burst:
        return self.burst(0, 0)

    def interfering(self) -> tuple[Array, Array]:
        """How many of an emitter's earlier and later symbols reach this slot, `[points]`."""
        signal, earlier, later = self.signal, self.signal.response.earlier, self.signal.response.later
        if signal.is_stream:
            return earlier, later
        return jnp.minimum(earlier, self.slot), jnp.minimum(later, signal.slots - 1 - self.slot)

    def lags(self) -> tuple[Array, Array]:
        """The least and the greatest that any point needs."""
        earlier, later = (x.max().astype(int) for x in self.interfering())
        return -later if self.signal.response.ahead else jnp.zeros_like(later), earlier

    def isi_count(self) -> Array:
        first, last = self.lags()
        return (last - first + 1) * self.signal.emitters - 1

    def isi_place(self, number: Array) -> tuple[Array | int, Array]:
        """The emitter and the lag of one of `isi_count`, for a loop that ends with the channel's memory."""
        first, emitters = self.lags()[0], self.signal.emitters
        place = number + (number >= -first * emitters)  # past the own burst
        return (0, first + place) if emitters == 1 else (place % emitters, first + place // emitters)

    def isi_burst(self, number: Array) -> Burst:
        """With a tap of 0 if it is known."""
        emitter, lag = self.isi_place(number)
        burst, is_known = self.burst(emitter, lag), (emitter == 0) & (lag > 0) & (lag <= self.known_symbols)
        return burst._replace(tap=jnp.where(is_known, 0, burst.tap))

    def isi(self) -> Burst:
        """Every lag's burst at once, stacked. Those that are known, or were never sent, have a tap of 0."""
        signal, lags = self.signal, self.signal.response.lags
        emitter, lag = jnp.repeat(jnp.arange(signal.emitters), len(lags)), jnp.tile(lags, signal.emitters)
        bursts, emission = jax.vmap(self.burst)(emitter, lag), self.slot - lag
        exists = signal.is_stream | ((emission >= 0) & (emission < signal.slots))
        unknown = (emitter > 0) | (lag < 0) | (lag > self.known_symbols)
        return bursts._replace(tap=jnp.where((exists & unknown)[:, None], bursts.tap, 0))

    def moments(self, isi: Burst) -> tuple[Array, Array]:
        """The mean and variance of each kind's count from these bursts, as binomial, and the background."""
        probabilities, q = isi.probabilities[:, None], isi.tap[:, None]
        size = (probabilities * isi.sizes).sum(2)
        spread = (probabilities * (isi.sizes - size[:, :, None]) ** 2).sum(2)
        every = q if isi.copies is None else q * isi.copies[:, None]
        is_random, background = self.signal.burst_law.is_random, self.signal.background
        of_molecules = size * every * isi.dispersion[:, None] * is_random
        mean, variance = map(sum_over_slots, (size * every, of_molecules + spread * every * q))
        return background + mean, background * is_random + variance

    def noise_variance(self) -> Array | None:
        """`[kinds, symbols, points]`. It follows the mean count given the slot's own symbol, and no other."""
        if self.signal.noise is None:
            return None
        mean = self.moments(replace(self, known_symbols=0).isi())[0]
        return self.signal.noise.variance_beside(mean[:, None] + self.own.tap * self.own.sizes)
