"""What a receiver knows of its hop, and what it observes. These are of one link, with no axis of points.

*Lanes* are frames, or stretches of a stream, side by side.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.randomness import Source
from ..channels.walk import Walk
from .signal import Signal


class Leg(NamedTuple):
    signal: Signal
    walk: Walk | None  # if the counts follow the separation of moving nodes
    noise_variance: Array | None  # `[slots, kinds, symbols]`
    thresholds: Array  # `[slots, patterns, symbols - 1]`

    @property
    def symbols(self) -> int:
        return self.signal.chances.shape[1]

    def thresholds_at(self, slot: Array, pattern: Array) -> Array:
        """`[..., symbols - 1, lanes]`, for `[..., lanes]` patterns."""
        slots, patterns, pairs = self.thresholds.shape
        place = (jnp.minimum(slot, slots - 1) * patterns + pattern) * pairs
        places = place[..., None, :] + jnp.arange(pairs)[:, None]
        return self.thresholds.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def leg_of(signal: Signal, walk: Walk | None, thresholds: Array) -> Leg:
    """Here, points are still the last axis."""

    noise_variance = lax.map(lambda slot: signal.scene(slot).noise_variance(), jnp.arange(len(signal.bursts)))
    return Leg(signal, walk, noise_variance, thresholds)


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
    found = jnp.where(symbols == 1, table[..., 1, None], table[..., 0, None])
    for symbol in range(2, table.shape[-1]):
        found = jnp.where(symbols == symbol, table[..., symbol, None], found)
    return found
