"""What a receiver knows of its hop, and what it observes. These are of one link, with no axis of points.

*Lanes* are frames, or stretches of a stream, side by side.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.randomness import Source
from ..channels.mobility import Mobility
from ..signal.received import ReceivedSignal, SlotSignal
from ..signal.taps import Taps

_MOST_SELECTED = 4  # symbols; a longer chain of selections takes LLVM minutes to compile


class Leg(NamedTuple):
    signal: ReceivedSignal[Taps]
    mobility: (
        Mobility | None
    )  # if the counts follow the separation of moving nodes; with each emitter's distance
    noise_variance: Array | None  # `[slots, kinds, symbols]`
    thresholds: Array  # `[slots, patterns, symbols - 1]`

    @property
    def symbols(self) -> int:
        return self.signal.probabilities.shape[2]

    @property
    def taps(self) -> Array:
        """Of the first emitter, as are the next two: `[lags, emissions or 1]`, from lag `-ahead` on."""
        return self.signal.response.q[0]

    @property
    def bursts(self) -> Array:
        return self.signal.bursts[0]

    @property
    def probabilities(self) -> Array:
        return self.signal.probabilities[0]

    @property
    def ahead(self) -> int:
        return self.signal.response.ahead

    @property
    def samples(self) -> int:
        by_sample = self.signal.response.by_sample
        return 1 if by_sample is None else by_sample.shape[-1]

    def with_taps(self, change: Callable[[Array], Array], ahead: int | None = None) -> "Leg":
        return self._replace(signal=self.signal.with_response(self.signal.response.changed(change, ahead)))

    def of_sample(self, number: Array) -> "Leg":
        """As if it were the only one."""
        taps = self.signal.response
        alone = (
            taps if taps.by_sample is None else replace(taps, q=taps.by_sample[..., number], by_sample=None)
        )
        return self._replace(signal=self.signal.with_response(alone))

    def of_emitter(self, number: Array | int) -> "Leg":
        """As if it were the only one."""
        signal = self.signal
        bursts, probabilities = (x[number, None] for x in (signal.bursts, signal.probabilities))
        mobility = self.mobility and replace(self.mobility, distance=self.mobility.distance[number])
        alone = self._replace(
            signal=replace(signal, bursts=bursts, probabilities=probabilities, copies=None), mobility=mobility
        )
        return alone.with_taps(lambda q: q[number, None])

    def thresholds_at(self, slot: Array, pattern: Array) -> Array:
        """`[..., symbols - 1, lanes]`, for `[..., lanes]` patterns."""
        slots, patterns, pairs = self.thresholds.shape
        place = (jnp.minimum(slot, slots - 1) * patterns + pattern) * pairs
        places = place[..., None, :] + jnp.arange(pairs)[:, None]
        return self.thresholds.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def leg_of(signal: ReceivedSignal[Taps], mobility: Mobility | None, thresholds: Array) -> Leg:
    """Here, points are still the last axis."""
    bursts, probabilities = (
        jnp.broadcast_to(x, (len(x), signal.slots, *x.shape[2:]))
        for x in (signal.bursts, signal.probabilities)
    )
    noise_variance = lax.map(lambda slot: SlotSignal(signal, slot).noise_variance(), jnp.arange(signal.slots))
    signal = replace(signal, bursts=bursts, probabilities=probabilities, relay=None)
    return Leg(signal, mobility, noise_variance, thresholds)


def in_own_units(leg: Leg) -> tuple[Leg, Callable[[Array], Array]]:
    """A sensor's signal in a unit that is small beside its noise, from its baseline on; and its counts so."""
    signal, noise = leg.signal, leg.signal.noise
    if signal.burst_law.is_random or noise is None:
        return leg, lambda counts: counts
    unit = jnp.maximum(jnp.sqrt(noise.variance) / 10, 1e-4 * signal.bursts.max() * leg.taps.max())
    unit = jnp.where(unit > 0, unit, 1)
    scaled = noise._replace(mean=0 * noise.mean, variance=noise.variance / unit / unit)
    signal = replace(signal, bursts=signal.bursts / unit, background=signal.background / unit, noise=scaled)
    variance = jnp.full_like(leg.bursts, scaled.variance)
    return leg._replace(signal=signal, noise_variance=variance), lambda counts: (counts - noise.mean) / unit


class Observed(NamedTuple):
    counts: Array  # `[slots, kinds, lanes]`
    lots: Source  # for ties
    sent: Array | None = None  # by the emitter, `[slots, lanes]`
    past: Array | None = None  # what it sent before, the latest first; None after silence

    def before(self, memory: int) -> Array:
        """The last few of the `past`. Silence counts as symbols of 0."""
        return (
            jnp.zeros((memory, self.counts.shape[-1]), jnp.int32) if self.past is None else self.past[:memory]
        )

    def first_pattern(self, symbols: int, memory: int) -> Array:
        return (self.before(memory) * symbols ** jnp.arange(memory)[:, None]).sum(0).astype(jnp.int32)


def by_symbol(table: Array, symbols: Array) -> Array:
    """`[slots, ..., lanes]`, from `[slots or 1, ..., symbols]` and `[slots, lanes]`."""
    symbols = symbols.reshape(len(symbols), *[1] * (table.ndim - 2), -1)
    if table.shape[-1] > _MOST_SELECTED:
        return jnp.take_along_axis(table, symbols, -1, mode="clip")
    found = jnp.where(symbols == 1, table[..., 1, None], table[..., 0, None])
    for symbol in range(2, table.shape[-1]):
        found = jnp.where(symbols == symbol, table[..., symbol, None], found)
    return found
