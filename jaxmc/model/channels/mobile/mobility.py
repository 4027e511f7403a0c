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

        window = 1 if self.window is None else self.window
        if self.pulse is None:
            return between(lag, lag + window)
        start = lag + jnp.zeros_like(separation)
        return rise_over_pulse(between, partial(smooth_mean_rise, between), start, start + window, self.pulse)

    def greatest_tap(self, lag: Array) -> Array:
        """It is log(1 + 1/lag)/√(2πe)."""
        since = lag if self.pulse is None else lag - self.pulse  # the pulse's end
        most = 0.243 * jnp.log1p(1 / jnp.maximum(since, 0.02))
        if self.pulse is None:
            return most
        return jnp.minimum(jnp.where(since < 1, 1, most), 1 / jnp.maximum(self.pulse, 1))

    def step_density(self, here: Array, there: Array, wall: Array) -> Array:
        return gaussian(here - there) + gaussian(here + there + 2 * wall)
