"""What reaches one hop's receiver. Points are the last axis, and a stream has one slot."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.loops import sum_over_slots
from ..batch import Batch, per_symbol
from ..channels.arrivals import ages, over_lags
from ..channels.endless import LUMPS, lumped, stream_of
from ..modulations import MODULATIONS
from ..topology.hops import Hop, with_sample_time
from ..topology.noise import Noise

_REMEMBERED = 12  # lags that a detector may be told of, so no lump may stand there


class Scene(NamedTuple):
    """All that is counted in one slot."""

    own_tap: Array
    own: Array  # its own bursts, `[kinds, symbols, points]`
    taps: Array  # of the other symbols, `[lags, points]`
    bursts: Array  # theirs, `[lags, kinds, symbols, points]`
    chances: Array  # `[lags, symbols, points]`
    background: Array
    noise: Noise | None

    def others(self, taps: Array) -> tuple[Array, Array]:
        """The mean and variance of each kind's count from these of the other symbols, and the background."""
        chances, q = self.chances[:, None], taps[:, None]
        size = (chances * self.bursts).sum(2)
        spread = (chances * (self.bursts - size[:, :, None]) ** 2).sum(2)
        terms = size * q, size * q * (1 - q) + spread * q * q
        return self.background + sum_over_slots(terms[0]), self.background + sum_over_slots(terms[1])

    def noise_variance(self) -> Array | None:
        """`[kinds, symbols, points]`. It follows the mean count given the slot's own symbol, and no other."""
        if self.noise is None:
            return None
        return self.noise.variance_beside(self.others(self.taps)[0][:, None] + self.own_tap * self.own)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Signal:
    taps: Array  # q from lag `-ahead` on, `[lags, emissions or 1, points]`
    last_lag: Array  # that may hold any
    bursts: Array  # `[slots, kinds, symbols, points]`
    chances: Array  # that each symbol is sent, `[slots, symbols, points]`
    background: Array  # the mean of a Poisson count beside the bursts, `[kinds, points]`
    noise: Noise | None
    ahead: int = field(metadata={"static": True})
    is_stream: bool = field(metadata={"static": True})

    @property
    def lags(self) -> Array:
        return jnp.arange(len(self.taps)) - self.ahead

    def scene(self, slot: Array) -> Scene:
        emission = slot - self.lags
        exists = self.is_stream | ((emission >= 0) & (emission < len(self.bursts)))
        emission = jnp.clip(emission, 0, len(self.bursts) - 1)
        taps = self.taps[:, 0] if self.taps.shape[1] == 1 else self.taps[self.lags + self.ahead, emission]
        others = jnp.where((exists & (self.lags != 0))[:, None], taps, 0)
        sent = self.bursts[emission], self.chances[emission]
        return Scene(taps[self.ahead], self.bursts[slot], others, *sent, self.background, self.noise)


def _stream_taps(link: Batch, hop: Hop) -> tuple[Array, Array, int, Array]:
    """With the lumps as further lags. Then the last of those, the later lags, and the Σ q that is left."""
    stream = stream_of(link, hop)
    (lump, left), first = lumped(stream), jnp.maximum(stream.near, _REMEMBERED) + 1
    earlier = jnp.pad(stream.earlier, ((0, _REMEMBERED + LUMPS), (0, 0)))
    lag = jnp.arange(len(earlier))[:, None]
    earlier = jnp.where((lag >= first) & (lag < first + LUMPS), lump, earlier)
    last = jnp.where(lump > 0, first + LUMPS - 1, stream.near)
    return jnp.concatenate([stream.later[::-1], earlier])[:, None], last, len(stream.later), left


def frame_taps(link: Batch, hop: Hop, earlier: int, later: int) -> tuple[Array, Array, int]:
    """For so many lags each way. Then the last that may hold any, and how many are later."""
    ahead, memory = 0 if link.receiver_delay is None else later, link.channel_memory
    emissions, lags = link.slots if ages(link) else 1, jnp.arange(-ahead, earlier + 1)
    last = jnp.minimum(jnp.inf + link.beta if memory is None else memory, earlier)
    return over_lags(link, with_sample_time(link, hop), emissions, lags), last, ahead


def signal_of(link: Batch, hop: Hop, chances: Array, beside: tuple[Array, Noise | None]) -> Signal:
    """`beside` the bursts are a Poisson background and any Gaussian noise."""
    structure, (background, noise) = link.structure, beside
    molecules = jnp.broadcast_to(per_symbol(hop.molecules), (link.slots, len(link.beta)))
    bursts = MODULATIONS[structure.modulation].bursts(molecules, link.least_molecules, structure.symbols)
    if structure.is_steady:
        taps, last_lag, ahead, left = _stream_taps(link, hop)
    else:
        (taps, last_lag, ahead), left = frame_taps(link, hop, link.slots - 1, link.slots - 1), 0 * background
    background += left * (chances[0] * bursts[0]).sum(1)
    return Signal(taps, last_lag, bursts, chances, background, noise, ahead, structure.is_steady)
