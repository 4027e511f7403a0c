"""The formulas of a channel, behind one interface. Times are in seconds, and inputs in SI by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.loops import implicit_root
from ...numerics.quadrature import adaptive_mean
from ...numerics.special import epsilon, safe
from .mobility import Mobility
from .pulses import rise

Inputs = Mapping[str, Array]


class Tube(NamedTuple):
    radius: Array
    receiver_length: Array
    releases_on_the_axis: bool


class Medium(NamedTuple):
    """What the particle simulator needs to know about a channel."""

    nodes_move: bool  # whether the nodes wander and ride the flow
    flow: Array | float = 0.0
    decay_rate: Array | float = 0.0
    radius: Array | None = None  # of a sphere in 3-D; None for a point on a line
    reactivity: Array | None = None  # of its surface; None if it absorbs whatever touches it
    tube: Tube | None = None  # that holds the fluid


class Slot(NamedTuple):
    duration: Array
    sample_time: Array | None  # for a receiver that samples
    sample_spacing: Array | float = 0.0  # if it takes several


class Physics(ABC):
    counts_once: ClassVar[bool] = True  # a molecule that one slot counts is gone from the others

    def prepared(self, inputs: Inputs) -> dict[str, Array]:
        """More inputs, which are dear to work out and the same at all times."""
        return {}

    def density(self, t: Array, inputs: Inputs) -> Array:
        """The slope of `response` in time: for an absorbing receiver, the hitting-time density."""
        return jax.jvp(lambda t: self.response(t, inputs), (t,), (jnp.ones_like(t),))[1]

    @abstractmethod
    def response(self, t: Array, inputs: Inputs) -> Array:
        """The share of molecules absorbed by time `t`."""

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        """How much the response rises between two times. The first may be 0."""
        return self.response(end, inputs) - jnp.where(
            start > 0, self.response(safe(start, start > 0, end), inputs), 0
        )

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        """The mean of `between(start, t)` as t runs over the `span` after `start`. Pulses need this."""

        @jax.checkpoint
        def mean(start: Array, span: Array, inputs: Inputs) -> Array:
            return adaptive_mean(
                lambda x: rise(partial(self.between, inputs=inputs), start, start + x * span), start
            )

        return mean(start, span, inputs)

    def vetted(self, tap: Array, total: Array) -> Array:
        """NaN for a tap that cannot be trusted."""
        return tap

    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        """The share counted `lag` slots after release, and the running total given the one `before`."""
        total = self.response(jnp.broadcast_to((lag + 1) * slot.duration, before.shape), inputs)
        return total - before, total

    def tap_ending(self, t: Array, duration: Array, inputs: Inputs) -> Array:
        """The share counted by a slot that ends at time `t`."""
        return self.between(jnp.maximum(t - duration, 0), t, inputs)

    def is_probability(self, tap: Array, total: Array) -> Array:
        slack = epsilon(tap) ** 0.5
        return (tap >= -slack) & (total <= 1 + slack)

    def for_the_peak(self, inputs: Inputs) -> Inputs:
        """Those under which the default sampling time is the response's peak."""
        return inputs

    def best_sample_time(self, duration: Array, inputs: Inputs) -> Array | None:
        return None

    def mobility(self, slot: Slot, inputs: Inputs) -> Mobility:
        """From the first emission's inputs, for a channel that `shares_separation`."""
        raise NotImplementedError

    def medium(self, link: Inputs) -> Medium:
        """From the link's parameters. A channel without one says so in `why_no_particles`."""
        raise NotImplementedError


class SlotwisePhysics(Physics):
    """For a law whose differences in time would lose digits, so it gives each slot's share directly."""

    @abstractmethod
    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        """The share of molecules absorbed between two times."""

    def response(self, t: Array, inputs: Inputs) -> Array:
        return self.between(jnp.zeros_like(t), t, inputs)

    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        start, end = (jnp.broadcast_to(n * slot.duration, before.shape) for n in (lag, lag + 1))
        mass = self.between(start, end, inputs)
        return mass, before + mass


# Shares of a slot at which to look for the peak: every scale, and then evenly.
_TRIALS = np.concatenate([np.geomspace(1e-9, 1 / 32, 48, endpoint=False), np.linspace(1 / 32, 1, 48)])


class SampledPhysics(Physics):
    """A receiver that counts the molecules inside it at one instant. `response` is the share present."""

    counts_once = False

    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        assert slot.sample_time is not None
        return self.response(
            jnp.broadcast_to(slot.sample_time + lag * slot.duration, before.shape), inputs
        ), before

    def tap_ending(self, t: Array, duration: Array, inputs: Inputs) -> Array:
        return self.response(t, inputs)

    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        """A time to try as well, for a peak that may be too narrow for the others to meet."""
        return duration

    def rough_response(self, duration: Array, inputs: Inputs) -> Callable[[Array], Array] | None:
        """A cheap one for the first slot, where the true one is dear though its slope is not."""
        return None

    def best_sample_time(self, duration: Array, inputs: Inputs) -> Array:
        """The response's peak within the first slot: the best of many trials, then bisection on the slope."""
        held, end = lax.stop_gradient((inputs, duration))
        trials = jnp.concatenate(
            [_TRIALS.astype(end.dtype)[:, None] * end, jnp.minimum(self.near_peak(end, held), end)[None]]
        )
        rough = self.rough_response(end, held)
        response = rough or partial(self.response, inputs=held)
        heights = lax.map(response, trials)
        # Where nothing has arrived to the last digit, the latest time is the best.
        start = jnp.where(heights.max(0) > 0, jnp.take_along_axis(trials, heights.argmax(0)[None], 0)[0], end)

        def halve(_: Array, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            low, t, high = bracket
            slope = self.density(t, held)
            rising = (slope > 0) | ((slope == 0) & (t <= start))
            low, high = jnp.where(rising, t, low), jnp.where(rising, high, t)
            return low, (low + high) / 2, high

        before, after = trials < start, trials > start
        if rough:  # its best trial may be off by a few, on a flat top
            slopes = lax.map(lambda t: self.density(t, held), trials)
            before, after = before & (slopes >= 0), after & (slopes <= 0)
        low, high = jnp.where(before, trials, trials[0]).max(0), jnp.where(after, trials, end).min(0)
        peak = lax.fori_loop(0, jnp.finfo(end.dtype).nmant, halve, (low, start, high))[1]
        # A pulse with a sharp edge has no slope to follow.
        peak = jnp.where(response(peak) >= (0.9 if rough else 0.999) * heights.max(0), peak, start)
        scale = peak * peak / jnp.where(heights.max(0) > 0, heights.max(0), 1)
        moving = implicit_root(lambda t: self.density(t, inputs) * scale, lambda: peak, peak)
        # After a delay, the response may be falling from the slot's very start.
        return jnp.where(peak < end, jnp.where(peak > trials[1], moving, peak), duration)
