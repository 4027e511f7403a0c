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


def over_lags(
    signal: ReceivedSignal[Taps],
    rows: int,
    terms: Callable[[AmplifiedSlot], Any],
    join: Callable[[Any, Any], Any],
) -> Any:
    """For each row, its `terms` by lag from the source, all joined.

    Where all emissions are alike, the last slot's terms begin with every earlier slot's.
    """
    assert signal.relay is not None
    first = signal.relay.signal

    def running(slot: Array) -> Any:
        return lax.associative_scan(join, terms(AmplifiedSlot(signal, slot)))

    if rows > 1 and signal.response.is_stationary and first.bursts.shape[1] == 1:
        return jax.tree.map(lambda x: x[:rows], running(jnp.array(rows - 1)))
    slots = jnp.arange(signal.slots - rows, signal.slots)
    return map_in_batches(lambda slot: jax.tree.map(lambda x: x[-1], running(slot)), slots, 1)
