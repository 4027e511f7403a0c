"""Arrival probabilities q[emission, lag]."""

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.special import at_least
from .batch import Batch
from .hops import Hop, channel_inputs


def slot_mass(link: Batch, hop: Hop, emission: Array, lag: Array, before: Array) -> tuple[Array, Array]:
    """q[emission, lag] and the running total, given the total `before` this lag."""
    physics = link.structure.channel_model.physics()
    mass, total = physics.tap(lag, link.slot_duration, before, channel_inputs(link, hop, emission))
    return at_least(mass, 0), total


def ages(link: Batch) -> bool:
    """Whether q depends on the emission as well as the lag."""
    return "age" in link.structure.channel_model.inputs


def by_lag(link: Batch, hop: Hop, emissions: int) -> Array:
    """q of the first emissions, as `[lag, emission, points]`."""

    def step(before: Array, lag: Array) -> tuple[Array, Array]:
        mass, total = slot_mass(link, hop, jnp.arange(emissions)[:, None], lag, before)
        return total, mass

    nothing = jnp.zeros((emissions, len(hop.distance)), hop.distance.dtype)
    return lax.scan(step, nothing, jnp.arange(link.slots))[1]


def probabilities(link: Batch, hop: Hop) -> Array:
    """The whole table, `[emission, lag, points]`."""
    table = by_lag(link, hop, link.slots if ages(link) else 1).swapaxes(0, 1)
    return jnp.broadcast_to(table, (link.slots, *table.shape[1:]))
