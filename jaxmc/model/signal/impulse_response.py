"""The impulse response of one hop. Its taps q[emission, lag] are worked out only as they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import at_least
from ..channels.mobility import Mobility
from ..channels.physics import Physics, Slot
from ..channels.timing import DELAY, PULSE, with_timing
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
    # These two are for an interferer.
    offset: Array | None = None
    receivers_slot: Slot | None = None

    @property
    def ages(self) -> bool:
        """Whether q depends on the emission as well as the lag."""
        return "age" in self.link.structure.channel_model.inputs

    def ahead(self, later: int) -> int:
        """How many of so many later symbols can interfere. After a delay they all can, at negative lags."""
        return 0 if self.link.receiver_delay is None else later

    def inputs(self, emission: Array | int) -> dict[str, Array]:
        """What the channel's functions take."""
        link = self.link
        age = (emission + link.first_slot) * link.slot_duration
        known = link.values | {"age": age, **self.hop._asdict()} | link.own
        return {name: known[name] for name in link.structure.channel_model.inputs}

    def timed(self, emission: Array | int = 0) -> tuple[Physics, dict[str, Array]]:
        """The channel's formulas and their inputs, with any pulse, and by the receiver's clock."""
        physics, inputs = self.link.structure.channel_model.physics(), self.inputs(emission)
        delay = self.link.receiver_delay
        if self.offset is not None:
            delay = -self.offset if delay is None else delay - self.offset
        timing = {DELAY: delay, PULSE: self.link.pulse_duration}
        timing = {key: value for key, value in timing.items() if value is not None}
        return (with_timing(physics), inputs | timing) if timing else (physics, inputs)

    def slot(self) -> Slot:
        link = self.link
        if self.receivers_slot is not None:
            return self.receivers_slot
        if link.sample_time is not None and link.structure.channel_model.samples:
            return Slot(link.slot_duration, link.sample_time)
        physics, inputs = self.timed()
        return Slot(link.slot_duration, physics.best_sample_time(link.slot_duration, inputs))

    def tap(self, slot: Slot) -> Tap:
        def tap(emission: Array, lag: Array, before: Array) -> tuple[Array, Array]:
            physics, inputs = self.timed(emission)
            share, total = physics.tap(lag, slot, before, inputs)
            return remembered(self.link, lag, at_least(share, 0)), total

        return tap

    def over_lags(self, lags: Array, slot: Slot | None = None) -> Array:
        """q as `[lag, emission, points]`, with one emission unless it `ages`. Lags count up by one."""
        tap, emissions = self.tap(slot or self.slot()), jnp.arange(self.link.slots if self.ages else 1)
        nothing = jnp.zeros_like(self.hop.distance, shape=(len(emissions), len(self.hop.distance)))
        return lax.scan(lambda before, lag: tap(emissions[:, None], lag, before)[::-1], nothing, lags)[1]

    def mobility(self) -> Mobility:
        link = self.link
        mobility = link.structure.channel_model.physics().mobility(link.slot_duration, self.inputs(0))
        pulse = None if link.pulse_duration is None else link.pulse_duration / link.slot_duration
        return replace(mobility, pulse=pulse)
