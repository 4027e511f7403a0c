"""Arrival probabilities q[emission, lag]. After a `receiver_delay`, a lag may be negative."""

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import at_least
from ..batch import Batch
from ..topology.hops import Hop, channel_inputs, timed_channel, with_sample_time
from .physics import Slot
from .walk import Walk


def remembered(link: Batch, lag: Array, arrived: Array) -> Array:
    return arrived if link.channel_memory is None else jnp.where(lag <= link.channel_memory, arrived, 0)


def slot_mass(link: Batch, hop: Hop, emission: Array, lag: Array, before: Array) -> tuple[Array, Array]:
    """q[emission, lag] and the running total, given the total `before` it and the hop's sample time."""
    physics, inputs = timed_channel(link, hop, emission)
    mass, total = physics.tap(lag, Slot(link.slot_duration, hop.sample_time), before, inputs)
    return remembered(link, lag, at_least(mass, 0)), total


def ages(link: Batch) -> bool:
    """Whether q depends on the emission as well as the lag."""
    return "age" in link.structure.channel_model.inputs


def over_lags(link: Batch, hop: Hop, emissions: int, lags: Array) -> Array:
    """q of the first emissions, as `[lag, emission, points]`. Unless delayed, lags must count up from 0."""

    def step(before: Array, lag: Array) -> tuple[Array, Array]:
        mass, total = slot_mass(link, hop, jnp.arange(emissions)[:, None], lag, before)
        return total, mass

    nothing = jnp.zeros((emissions, len(hop.distance)), hop.distance.dtype)
    return lax.scan(step, nothing, lags)[1]


def by_lag(link: Batch, hop: Hop, emissions: int) -> Array:
    """`over_lags`, for a frame's lags from 0 on."""
    return over_lags(link, with_sample_time(link, hop), emissions, jnp.arange(link.slots))


def both_ways(link: Batch, hop: Hop, emissions: int) -> Array:
    """`by_lag`, and after it any negative lags, so that those index it from its end."""
    if link.receiver_delay is None:
        return by_lag(link, hop, emissions)
    lags = jnp.roll(jnp.arange(1 - link.slots, link.slots), link.slots)
    return over_lags(link, with_sample_time(link, hop), emissions, lags)


def probabilities(link: Batch, hop: Hop) -> Array:
    """The whole table, `[emission, lag, points]`."""
    table = by_lag(link, hop, link.slots if ages(link) else 1).swapaxes(0, 1)
    return jnp.broadcast_to(table, (link.slots, *table.shape[1:]))


def walk_of(link: Batch, hop: Hop) -> Walk:
    walk = link.structure.channel_model.physics().walk(link.slot_duration, channel_inputs(link, hop, 0))
    return walk._replace(
        pulse=None if link.pulse_duration is None else link.pulse_duration / link.slot_duration
    )


def mean_arrivals(link: Batch, hop: Hop, size: Array, chance: Array) -> Array:
    """Molecules in each slot when its own burst is not sent and when it is, `[slots, 2, points]`."""
    emission = jnp.arange(link.slots)[:, None]

    def add_lag(lag: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, own, late = state
        q, total = slot_mass(link, hop, emission, lag, before)
        arriving = jnp.where((emission >= lag) & (lag > 0), jnp.roll(chance * size * q, lag, 0), 0)
        return total, jnp.where(lag == 0, size * q, own), late + arriving

    _, own, late = lax.fori_loop(0, link.slots, add_lag, (jnp.zeros_like(size),) * 3)
    return jnp.stack([late, late + own], 1)
