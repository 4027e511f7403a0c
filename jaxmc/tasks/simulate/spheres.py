"""Particles at a transparent sphere and at a partly absorbing one. Lengths are in radii."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.physics import Medium
from ...model.core.parameters import Hop
from ...model.pipeline.batch import Batch
from ...model.signal.impulse_response import ImpulseResponse, remembered
from .molecules import GROUP, departures, end_of_memory, lifetimes, members, normal, over_groups

_SHORTEST_STEP = 0.08  # the surface's curvature biases a reflection by less than the square of this


def _keys(key: Array, emission: Array, group: Array) -> Array:
    return jax.random.split(jax.random.fold_in(jax.random.fold_in(key, emission), group), 3)


def present(link: Batch, hop: Hop, medium: Medium, bursts: Array, key: Array) -> Array:
    """Molecules inside at each slot's sampling time. Nothing stops them, so one step a slot is exact."""
    radius, sample_time = medium.radius, ImpulseResponse(link, hop).slot().sample_time
    assert radius is not None and sample_time is not None
    shape = (GROUP, bursts.shape[1])
    axis = jnp.eye(3, dtype=bursts.dtype)[0][:, None, None]

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        walk_key, life_key, _ = _keys(key, emission, group)
        life, released = lifetimes(life_key, medium, shape, bursts), members(group, bursts[emission])

        left = departures(life_key, link, emission, shape)

        def move(slot: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            arrived, position = state
            age = sample_time + slot * link.slot_duration - left
            duration = jnp.maximum(jnp.where(slot == 0, age, jnp.minimum(age, link.slot_duration)), 0)
            noise = normal(jax.random.fold_in(walk_key, slot - first), position.shape, position)
            position += (
                axis * medium.flow * duration + jnp.sqrt(2 * link.diff_molecule * duration) * noise
            ) / radius
            inside = released & ((position**2).sum(0) <= 1) & (life > age)
            counted = remembered(link, slot - emission, inside.sum(0, dtype=arrived.dtype))
            return arrived.at[slot].add(counted), position

        first = emission
        if link.receiver_delay is not None:
            first = jnp.maximum(
                emission - jnp.ceil(link.receiver_delay / link.slot_duration)[0].astype(int) - 1, 0
            )
        start = jnp.broadcast_to(-axis * (1 + hop.distance / radius), (3, *shape))
        return lax.fori_loop(first, end_of_memory(link, emission), move, (arrived, start))[0]

    return over_groups(follow, bursts)


def reacted(link: Batch, hop: Hop, medium: Medium, bursts: Array, key: Array) -> Array:
    """Molecules that react in each slot.

    A molecule reflects: it is pushed out by as far as its step's path dipped into the sphere. It reacts once
    those pushes add up to an exponential length of mean D/w. Each keeps its own clock, and takes steps of a
    quarter of its distance from the surface.
    """
    assert medium.radius is not None and medium.reactivity is not None
    shape, dtype = (GROUP, bursts.shape[1]), bursts.dtype
    variance_rate, start = 2 * link.diff_molecule / medium.radius**2, 1 + hop.distance / medium.radius
    uptake = medium.reactivity * medium.radius / link.diff_molecule

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        walk_key, life_key, patience_key = _keys(key, emission, group)
        life = lifetimes(life_key, medium, shape, bursts)
        # Each molecule's clock is a lag, and the time that is `left` of it.
        offset = departures(life_key, link, jnp.zeros_like(emission), shape)
        first_lag = jnp.floor(offset / link.slot_duration)
        end = jnp.minimum(offset + life, (end_of_memory(link, emission) - emission) * link.slot_duration)

        def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
            step, flying, distance, patience, lag, left = state
            noise_key, dip_key = jax.random.split(jax.random.fold_in(walk_key, step))
            longest = jnp.maximum((distance - 1) / 4, _SHORTEST_STEP) ** 2 / variance_rate
            to_live = end - ((lag + 1) * link.slot_duration - left)
            duration = jnp.where(flying, jnp.maximum(jnp.minimum(jnp.minimum(longest, left), to_live), 0), 0)
            variance = variance_rate * duration
            along, *across = jnp.sqrt(variance) * normal(noise_key, (3, *shape), distance)
            free = jnp.sqrt((distance + along) ** 2 + across[0] ** 2 + across[1] ** 2)
            # The lowest point of a Brownian bridge between the two distances.
            spread = (distance - free) ** 2 + 2 * variance * jax.random.exponential(dip_key, shape, dtype)
            push = jnp.maximum(1 - (distance + free - jnp.sqrt(spread)) / 2, 0)
            patience -= jnp.where(flying & (push > 0), uptake * push, 0)
            flying &= (patience > 0) & (duration < to_live)
            onward = flying & (duration >= left)
            return (
                step + 1,
                flying,
                free + push,
                patience,
                lag + onward,
                jnp.where(onward, link.slot_duration, left - duration),
            )

        patience, zero = jax.random.exponential(patience_key, shape, dtype), jnp.zeros(shape, dtype)
        first: tuple[Array, ...] = (
            jnp.array(0),
            members(group, bursts[emission]),
            zero + start,
            patience,
            first_lag,
            (first_lag + 1) * link.slot_duration - offset,
        )
        _, _, _, patience, lag, _ = lax.while_loop(lambda state: state[1].any(), move, first)
        caught = remembered(link, lag, ((patience <= 0) & (emission + lag >= 0)).astype(dtype))
        return arrived.at[emission + lag.astype(int), jnp.arange(shape[1])].add(caught, mode="drop")

    return over_groups(follow, bursts)
