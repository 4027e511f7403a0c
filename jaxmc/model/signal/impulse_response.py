"""The impulse response of one hop. Its taps q[emission, lag] are worked out only as they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import sum_over_slots
from ...numerics.special import at_least
from ..channels.mobility import Mobility
from ..channels.physics import Physics, Slot
from ..channels.ring.geometry import NEIGHBOUR
from ..channels.timing import DELAY, PULSE, WINDOW, with_timing
from ..core.parameters import Hop, LinkParameters

# What a solver works out of a response once, whatever β is: arrays with points on their last axis.
Arrivals: TypeAlias = Any
# From an emission, a lag and the share counted before it: the tap, and the share counted with it.
Tap = Callable[[Array, Array, Array], tuple[Array, Array]]


def remembered(link: LinkParameters, lag: Array, arrived: Array) -> Array:
    return arrived if link.channel_memory is None else jnp.where(lag <= link.channel_memory, arrived, 0)


@dataclass(frozen=True)
class ImpulseResponse:
    link: LinkParameters
    hop: Hop
    arrivals: Arrivals = ()
    prepared: dict[str, Array] | None = None  # by the channel's physics, once it is `ready`
    # These three are for another emitter than the wanted one.
    offset: Array | None = None
    neighbour: Array | int = 0  # so many places round a ring
    receivers_slot: Slot | None = None
    power: int = 1  # of each sample's probability in a tap; a variance needs the squares

    @property
    def ages(self) -> bool:
        """Whether q depends on the emission as well as the lag."""
        return self.link.structure.channel_model.ages

    @property
    def window(self) -> Array | None:
        """For a receiver that absorbs, and counts for only a part of its slot."""
        return None if self.link.structure.channel_model.is_passive else self.link.counting_window

    @property
    def has_several_samples(self) -> bool:
        return self.link.structure.samples_in_a_slot > 1

    def ahead(self, later: int) -> int:
        """How many of so many later symbols can interfere. After a delay they all can, at negative lags."""
        return 0 if self.link.receiver_delay is None else later

    def _hop_inputs(self, emission: Array | int) -> dict[str, Array]:
        link = self.link
        age = (emission + link.first_slot) * link.slot_duration
        known = link.values | {"age": age, **self.hop._asdict()} | link.own
        inputs = {name: known[name] for name in link.structure.channel_model.inputs}
        return inputs | ({NEIGHBOUR: jnp.asarray(self.neighbour)} if link.structure.has_ring else {})

    def ready(self) -> "ImpulseResponse":
        """With its channel's dear work done. Ask for this before any loop over times."""
        if self.prepared is not None:
            return self
        return replace(
            self, prepared=self.link.structure.channel_model.physics().prepared(self._hop_inputs(0))
        )

    def inputs(self, emission: Array | int) -> dict[str, Array]:
        """What the channel's functions take."""
        return self._hop_inputs(emission) | (self.ready().prepared or {})

    def timed(self, emission: Array | int = 0) -> tuple[Physics, dict[str, Array]]:
        """The channel's formulas and their inputs, with any pulse, and by the receiver's clock."""
        physics, inputs = self.link.structure.channel_model.physics(), self.inputs(emission)
        delay = self.link.receiver_delay
        if self.offset is not None:
            delay = -self.offset if delay is None else delay - self.offset
        timing = {DELAY: delay, PULSE: self.link.pulse_duration, WINDOW: self.window}
        timing = {key: value for key, value in timing.items() if value is not None}
        return (with_timing(physics), inputs | timing) if timing else (physics, inputs)

    def slot(self) -> Slot:
        link = self.link
        if self.receivers_slot is not None:
            return self.receivers_slot
        spacing = link.sample_spacing if self.has_several_samples else 0.0
        if link.sample_time is not None and link.structure.channel_model.is_passive:
            return Slot(link.slot_duration, link.sample_time, spacing)
        physics, inputs = self.timed()
        inputs = dict(link.structure.channel_model.physics().for_the_peak(inputs))
        peak = physics.best_sample_time(link.slot_duration, inputs)
        if peak is not None and self.has_several_samples:
            peak = jnp.minimum(peak, link.slot_duration - (link.samples_taken - 1) * spacing)
        return Slot(link.slot_duration, peak, spacing)

    def sample_times(self, slot: Slot) -> tuple[Array, Array]:
        """In a slot, `[samples, points or 1]`; and which of them each link takes."""
        assert slot.sample_time is not None
        if not self.has_several_samples:
            return slot.sample_time[None], jnp.ones((1, 1), bool)
        number = jnp.arange(self.link.structure.samples)[:, None]
        is_taken = number < self.link.samples_taken
        return slot.sample_time + is_taken * number * slot.sample_spacing, is_taken

    def _share(self, slot: Slot, emission: Array, lag: Array, before: Array) -> tuple[Array, Array]:
        physics, inputs = self.timed(emission)
        share, total = physics.tap(lag, slot, before, inputs)
        return remembered(self.link, lag, at_least(share, 0)), total

    def _in_each_sample(self, slot: Slot, emission: Array, lag: Array, like: Array) -> Array:
        """`[samples, *like.shape]`."""
        times, is_taken = (x[:, None] for x in self.sample_times(slot))
        nothing = jnp.zeros_like(like, shape=(len(times), *like.shape))
        return jnp.where(
            is_taken, self._share(slot._replace(sample_time=times), emission, lag, nothing)[0], 0
        )

    def tap(self, slot: Slot) -> Tap:
        """Of several samples, it is the sum of their probabilities, so it may be above 1."""

        def of_samples(emission: Array, lag: Array, before: Array) -> tuple[Array, Array]:
            return sum_over_slots(self._in_each_sample(slot, emission, lag, before) ** self.power), before

        return of_samples if self.has_several_samples else partial(self._share, slot)

    def _emissions(self) -> tuple[Array, Array]:
        """Their numbers, and zeros for each at every point."""
        emissions, like = jnp.arange(self.link.slots if self.ages else 1)[:, None], self.hop.distance
        return emissions, jnp.zeros_like(like, shape=(len(emissions), len(like)))

    def over_lags(self, lags: Array, slot: Slot | None = None) -> Array:
        """q as `[lag, emission, points]`, with one emission unless it `ages`. Lags count up by one."""
        ready, (emissions, nothing) = self.ready(), self._emissions()
        tap = ready.tap(slot or ready.slot())
        return lax.scan(lambda before, lag: tap(emissions, lag, before)[::-1], nothing, lags)[1]

    def by_sample(self, lags: Array) -> Array:
        """The terms of each q, as `[lag, emission, samples, points]`."""
        slot, (emissions, nothing) = self.slot(), self._emissions()
        return lax.map(lambda lag: self._in_each_sample(slot, emissions, lag, nothing).swapaxes(0, 1), lags)

    def mobility(self) -> Mobility:
        link = self.link
        mobility = link.structure.channel_model.physics().mobility(self.slot(), self.inputs(0))
        pulse, window = (
            None if x is None else x / link.slot_duration for x in (link.pulse_duration, self.window)
        )
        return replace(mobility, pulse=pulse, window=window)
