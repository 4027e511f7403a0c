"""The separation of two nodes on a line. Only its size matters, so it reflects at 0."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.special import gaussian, inverse_root, safe, tails
from ..mobility import Mobility
from ..pulses import rise_over_pulse, smooth_mean_rise


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OnALine(Mobility):
    def tap(self, separation: Array, lag: Array) -> Array:
        def absorbed(slots: Array) -> Array:
            return 2 * tails(jnp.abs(separation) * inverse_root(self.travel * slots))[0]

        def between(start: Array, end: Array) -> Array:
            return absorbed(end) - jnp.where(start == 0, 0, absorbed(safe(start, start > 0)))

        if self.pulse is None:
            return between(lag, lag + 1)
        start = lag + jnp.zeros_like(separation)
        return rise_over_pulse(between, partial(smooth_mean_rise, between), start, start + 1, self.pulse)

    def step_density(self, here: Array, there: Array, wall: Array) -> Array:
        return gaussian(here - there) + gaussian(here + there + 2 * wall)
