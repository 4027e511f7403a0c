"""The signal behind an amplifying relay. It is still a sum of the source's independent bursts.

A molecule that the relay counts in some slot adds a *weight* to the destination's mean count: the gain times
a tap of the second hop. A burst reaches the destination's slot through every slot of the relay's, so anything
that is summed over those is a convolution with the first hop's taps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import map_in_batches, part_of, with_part
from ..core.status import first_failure
from .impulse_response import ImpulseResponse
from .received import ReceivedSignal, Relay, SlotSignal
from .taps import Taps, taps_of


def behind_a_relay(
    signal: ReceivedSignal, first: ReceivedSignal[ImpulseResponse], gain: Array, is_second: Array | bool
) -> ReceivedSignal:
    """The second hop's bursts become the relay's mean ones, given the source's symbol."""
    heard = first.with_taps(taps_of(first.response))

    def mean_count(number: Array) -> Array:
        slot = SlotSignal(heard, number)
        return slot.moments(slot.isi())[0][:, None] + heard.noise_mean + slot.own.tap * slot.own.sizes

    bursts = gain * lax.map(mean_count, jnp.arange(heard.slots))[None]
    counts_once = first.response.link.structure.channel_model.physics().counts_once
    return replace(
        signal, bursts=jnp.where(is_second, bursts, signal.bursts), relay=Relay(heard, gain, counts_once)
    )


@dataclass
class AmplifiedSlot:
    """Arrays are `[the second hop's lags, points]`, or `[lags from the source, points]` if so said."""

    signal: ReceivedSignal[Taps]
    slot: Array

    @property
    def relay(self) -> Relay:
        assert self.signal.relay is not None
        return self.signal.relay

    @property
    def lags(self) -> Array:
        """From the source."""
        first, second = self.relay.signal.response, self.signal.response
        return jnp.arange(len(first.lags) + len(second.lags) - 1) - first.ahead - second.ahead

    def _in_the_frame(self, by_slot: Array, lags: Array) -> Array:
        """`[lags or 1, slots or 1, points]` at the slots so long before, and 0 outside the frame."""
        slots = self.slot - lags
        found = by_slot[jnp.arange(len(lags)) % len(by_slot), jnp.clip(slots, 0, by_slot.shape[1] - 1)]
        exists = self.signal.is_stream | ((slots >= 0) & (slots < self.signal.slots))
        return jnp.where(exists[:, None], found, 0)

    @property
    def taps(self) -> Array:
        return self._in_the_frame(self.signal.response.q[0], self.signal.response.lags)

    @property
    def weights(self) -> Array:
        return self.relay.gain * self.taps

    @property
    def dispersions(self) -> Array:
        """Of a binomial count at each of those."""
        return 1 - self._in_the_frame(self.signal.response.probability[0], self.signal.response.lags)

    @property
    def sent(self) -> tuple[Array, Array]:
        """By lag from the source: the size of its burst, and the probability of one."""
        first = self.relay.signal
        return (
            self._in_the_frame(first.bursts[:, :, 0, 1], self.lags),
            self._in_the_frame(first.probabilities[:, :, 1], self.lags),
        )

    def first_taps(self, lag: Array | int, squared: bool = False) -> Array:
        """By the first hop's lag, into the relay's slot that is `lag` before the destination's."""
        first = self.relay.signal.response
        return self._in_the_frame((first.q * first.probability if squared else first.q)[0], lag + first.lags)

    def counted(self, emitter: Array, lag: Array) -> Array:
        """The share of one burst that the relay counts, from an emitter of the `end_to_end` signal."""
        first, lags = self.relay.signal.response, self.signal.response.lags
        place, emission = lag - lags + first.ahead, jnp.clip(self.slot - lag, 0, first.q.shape[2] - 1)
        taps = first.q[0, jnp.clip(place, 0, len(first.lags) - 1), emission]
        taps = jnp.where(((place >= 0) & (place < len(first.lags)))[:, None], taps, 0)
        return jnp.where(emitter == 0, taps, (lags == lag)[:, None])

    def by_lag(self, terms: Array) -> Array:
        """`[lags from the source, ...]`, for what the relay counts beside the bursts."""
        ahead = self.relay.signal.response.ahead
        return jnp.pad(terms, [(ahead, len(self.lags) - len(terms) - ahead), *[(0, 0)] * (terms.ndim - 1)])

    def through_the_relay(self, terms: Array, squared: bool = False) -> Array:
        """By lag from the source, the sum over the relay's slots of these times the first tap (squared)."""
        rest = [0] * (terms.ndim - 1)

        def add(place: Array, sums: Array) -> Array:
            taps = self.first_taps(place - self.signal.response.ahead, squared)
            added = taps.reshape(len(taps), *[1] * (terms.ndim - 2), -1) * terms[place]
            return with_part(sums, part_of(sums, [place, *rest], added.shape) + added, [place, *rest])

        return lax.fori_loop(0, len(terms), add, jnp.zeros((len(self.lags), *terms.shape[1:]), terms.dtype))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class EndToEnd(Taps):
    """By lag from the source. Where taps differ from slot to slot, these are no less than any."""

    second_hop: ReceivedSignal[Taps]

    @property
    def is_stationary(self) -> bool:
        return self.second_hop.response.is_stationary

    @property
    def greatest_weight(self) -> Array:
        return lax.stop_gradient(self.q[1].max((0, 1)))


def end_to_end(signal: ReceivedSignal[Taps]) -> ReceivedSignal[EndToEnd]:
    """With two emitters: the source, and the relay's background, which is sure to send in every slot."""
    assert signal.relay is not None
    source = signal.relay.signal
    first, second = source.response, signal.response

    def greatest(hop: ReceivedSignal[Taps]) -> ReceivedSignal[Taps]:
        taps = hop.response.changed(lambda q: q.max(2, keepdims=True))
        return replace(hop, response=taps, is_stream=True)

    relay, ahead = replace(signal.relay, signal=greatest(source)), first.ahead + second.ahead
    slot = AmplifiedSlot(replace(greatest(signal), relay=relay), jnp.array(0))
    q = jnp.stack([slot.through_the_relay(slot.weights), slot.by_lag(slot.weights)])
    q = q[:, : None if signal.is_stream else ahead + signal.slots, None]
    status = first_failure(first.status, second.status)
    earlier, later = first.earlier + second.earlier, first.later + second.later
    # Nothing reads the relay's mean bursts from here on, and they are slow to compile.
    hop = replace(signal, bursts=jnp.zeros_like(signal.bursts))
    taps = EndToEnd(q, 0 * q[:, 0, 0], earlier, earlier, later, status, ahead, second_hop=hop)
    on, sent = jnp.arange(2, dtype=q.dtype)[:, None], source.probabilities[0, :1]
    return replace(
        signal.with_response(taps),
        bursts=jnp.stack(jnp.broadcast_arrays(source.bursts[0], on * source.background[0])),
        probabilities=jnp.stack(jnp.broadcast_arrays(sent, on)),
        relay=None,
    )


def has_like_emissions(signal: ReceivedSignal[Taps]) -> bool:
    """Whether each slot's terms are those of the slot before, and one more."""
    assert signal.relay is not None
    return signal.response.is_stationary and signal.relay.signal.bursts.shape[1] == 1


def over_lags(
    signal: ReceivedSignal[Taps],
    rows: int,
    terms: Callable[[AmplifiedSlot], Any],
    join: Callable[[Any, Any], Any],
) -> Any:
    """For each row, its `terms` by lag from the source, all joined."""

    def running(slot: Array) -> Any:
        return lax.associative_scan(join, terms(AmplifiedSlot(signal, slot)))

    if rows > 1 and has_like_emissions(signal):
        return jax.tree.map(lambda x: x[:rows], running(jnp.array(rows - 1)))
    slots = jnp.arange(signal.slots - rows, signal.slots)
    return map_in_batches(lambda slot: jax.tree.map(lambda x: x[-1], running(slot)), slots, 1)
