"""A pulse, and a receiver's delay and counting window, applied once to the physics of any channel.

Their values travel among the channel's inputs, under names that no user's function can have.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array

from ...numerics.special import at_least, safe
from .physics import Inputs, Physics, SampledPhysics, Slot, SlotwisePhysics
from .pulses import rise, rise_over_pulse, rough_mean

DELAY, PULSE, WINDOW = "_delay", "_pulse", "_window"


@dataclass
class _Timed(Physics):
    inner: Physics

    def _split(self, inputs: Inputs) -> tuple[Inputs, Array | float, Array | None]:
        own = {name: value for name, value in inputs.items() if name not in (DELAY, PULSE, WINDOW)}
        return own, inputs.get(DELAY, 0.0), inputs.get(PULSE)

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        """By the receiver's clock, on which times before 0 count too."""
        own, delay, pulse = self._split(inputs)
        between = partial(self.inner.between, inputs=own)
        if pulse is None:
            return rise(between, start + delay, end + delay)
        return rise_over_pulse(
            between, partial(self.inner.mean_rise, inputs=own), start + delay, end + delay, pulse
        )

    def response(self, t: Array, inputs: Inputs) -> Array:
        return self.between(jnp.zeros_like(t) - inputs.get(DELAY, 0.0), t, inputs)

    def density(self, t: Array, inputs: Inputs) -> Array:
        own, delay, pulse = self._split(inputs)
        t = t + delay
        if pulse is None:
            return self.inner.density(t, own)
        # A pulse too short to take a difference over shows the density at its middle.
        short = pulse <= 1e-5 * t
        spread = rise(partial(self.inner.between, inputs=own), t - pulse, t) / safe(pulse, ~short)
        return jnp.where(short, self.inner.density(safe(t - pulse / 2, short, t), own), spread)

    def is_probability(self, tap: Array, total: Array) -> Array:
        return self.inner.is_probability(tap, total)


class _Absorbing(_Timed, SlotwisePhysics):
    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        start, end = (jnp.broadcast_to(n * slot.duration, before.shape) for n in (lag, lag + 1))
        mass = self.between(start, start + inputs[WINDOW] if WINDOW in inputs else end, inputs)
        return self.inner.vetted(mass, before + mass), before + mass

    def tap_ending(self, t: Array, duration: Array, inputs: Inputs) -> Array:
        return self.between(t - duration, t - duration + inputs[WINDOW] if WINDOW in inputs else t, inputs)


class _Sampled(_Timed, SampledPhysics):
    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        assert isinstance(self.inner, SampledPhysics)
        own, delay, pulse = self._split(inputs)
        peak = self.inner.near_peak(duration + delay, own) + (0 if pulse is None else pulse / 2)
        return at_least(peak - delay, 1e-9 * duration)

    def rough_response(self, duration: Array, inputs: Inputs) -> Callable[[Array], Array] | None:
        own, delay, pulse = self._split(inputs)
        if pulse is None:
            return None
        peak = self.inner.best_sample_time(at_least(duration + delay, 1e-9 * duration), own)
        assert peak is not None
        return lambda t: rough_mean(partial(self.inner.response, inputs=own), t + delay, pulse, peak)


def with_timing(physics: Physics) -> Physics:
    return _Sampled(physics) if isinstance(physics, SampledPhysics) else _Absorbing(physics)
