"""The distance from where a burst was released to where the receiver's centre is at one sample.

With that place held still, only the emitter steps from one burst to the next. All of the receiver's motion
goes into the law of the first distance, which so differs from one slot's sample to the next.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.special import gaussian, safe
from ..mobility import Mobility
from ..passive.physics import share_inside
from ..pulses import rise_over_pulse, smooth_mean_rise


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class InSpace(Mobility):
    radius: Array
    of_the_receiver: Array  # its variance in a slot. As the others, it is along each axis
    sample_time: Array  # these two are in slots
    sample_spacing: Array
    decay: Array  # in a slot

    dimensions = 3

    def tap(self, separation: Array, lag: Array) -> Array:
        def inside(slots: Array) -> Array:
            share = share_inside(separation - self.radius, self.radius, self.travel * slots)
            return share * jnp.exp(-self.decay * slots)

        def between(start: Array, end: Array) -> Array:
            return inside(end) - jnp.where(start == 0, 0, inside(safe(start, start > 0)))

        end = lag + self.sample_time + jnp.zeros_like(separation)
        if self.pulse is None:
            return inside(end)
        return rise_over_pulse(between, partial(smooth_mean_rise, between), 0 * end, end, self.pulse)

    def greatest_tap(self, lag: Array) -> Array:
        return self.tap(jnp.zeros_like(self.distance), lag)

    def step_density(self, here: Array, there: Array, wall: Array) -> Array:
        start, end = here + wall, there + wall
        return -jnp.expm1(-2 * start * end) * end / start * gaussian(here - there)

    def first_variance(self, slot: Array) -> Array:
        """Of the first emission's place, seen from the receiver at this slot's sample."""
        return self.wander * self.age + self.of_the_receiver * (self.age + slot + self.sample_time)

    @property
    def edge(self) -> Array:
        """The width over which a burst's own tap falls away at the surface."""
        youngest = (
            self.sample_time
            if self.pulse is None
            else jnp.maximum(self.sample_time - self.pulse, self.sample_time / 9)
        )
        return jnp.sqrt(2 * self.travel * youngest)
