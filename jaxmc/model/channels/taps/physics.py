"""Taps as a response in time: each is spread evenly over its slot."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....numerics.special import epsilon, safe
from ..physics import Inputs, Physics, Slot


@dataclass
class TapsPhysics(Physics):
    taps: list[float]

    counts_once = False  # they may come from a passive receiver, and add up to more than 1

    def _at(self, lag: Array, like: Array) -> Array:
        return jnp.asarray([*self.taps, 0], like.dtype)[jnp.clip(lag, 0, len(self.taps)).astype(int)]

    def _place(self, t: Array, inputs: Inputs) -> tuple[Array, Array]:
        """The lag of the slot that holds `t`, its end included, and how far through that slot `t` is."""
        slots = t / inputs["slot_duration"]
        lag = jnp.clip(jnp.ceil(slots * (1 - 4 * epsilon(t))) - 1, 0, len(self.taps))
        return lag, slots - lag

    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        mass = jnp.broadcast_to(self._at(lag, before), before.shape)
        return mass, before + mass

    def response(self, t: Array, inputs: Inputs) -> Array:
        lag, share = self._place(t, inputs)
        return jnp.asarray(np.cumsum([0, *self.taps]), t.dtype)[lag.astype(int)] + share * self._at(lag, t)

    def _area(self, t: Array, inputs: Inputs) -> Array:
        """Under the response up to `t`, in slots."""
        lag, share = self._place(t, inputs)
        totals = np.cumsum([0, *self.taps])
        areas = np.cumsum([0, *(totals[:-1] + totals[1:]) / 2])
        area, total = (jnp.asarray(x, t.dtype)[lag.astype(int)] for x in (areas, totals))
        return area + share * (total + share * self._at(lag, t) / 2)

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        slots = span / inputs["slot_duration"]
        short = slots < epsilon(span) ** 0.4  # a difference would cancel, and the response is straight
        mean = (self._area(start + span, inputs) - self._area(start, inputs)) / safe(slots, ~short)
        return jnp.where(short, self.response(start + span / 2, inputs), mean) - self.response(start, inputs)

    def is_probability(self, tap: Array, total: Array) -> Array:
        return super().is_probability(tap, tap)
