"""Particles at a partly absorbing sphere. Lengths are in radii."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.physics import Medium
from ...model.core.parameters import Hop
from ...model.pipeline.batch import Batch
from ...model.signal.impulse_response import remembered
from .molecules import GROUP, departures, end_of_memory, keys_of, lifetimes, members, normal, over_groups

_SHORTEST_STEP = 0.08  # the surface's curvature biases a reflection by less than the square of this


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

    # The end of each slot that is not counted, with room for rounding.
    closed = 0 if link.counting_window is None else link.slot_duration - link.counting_window
    slack = 1e-6 * link.slot_duration * (closed > 0)

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        walk_key, life_key, patience_key = keys_of(key, emission, group)
        life = lifetimes(life_key, medium, shape, bursts)
        # Each molecule's clock is a lag, and the time that is `left` of it.
        offset = departures(life_key, link, jnp.zeros_like(emission), shape)
        first_lag = jnp.floor(offset / link.slot_duration)
        end = jnp.minimum(offset + life, (end_of_memory(link, emission) - emission) * link.slot_duration)

        def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
            step, flying, distance, patience, lag, left, is_open = state
            is_open = jnp.where(flying, left > closed + slack, is_open) | (closed == 0)
            noise_key, dip_key = jax.random.split(jax.random.fold_in(walk_key, step))
            longest = jnp.maximum((distance - 1) / 4, _SHORTEST_STEP) ** 2 / variance_rate
            longest = jnp.minimum(longest, left - closed * is_open)
            to_live = end - ((lag + 1) * link.slot_duration - left)
            duration = jnp.where(flying, jnp.maximum(jnp.minimum(longest, to_live), 0), 0)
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
                is_open,
            )

        patience, zero = jax.random.exponential(patience_key, shape, dtype), jnp.zeros(shape, dtype)
        first: tuple[Array, ...] = (
            jnp.array(0),
            members(group, bursts[emission]),
            zero + start,
            patience,
            first_lag,
            (first_lag + 1) * link.slot_duration - offset,
            zero == 0,
        )
        _, _, _, patience, lag, _, is_open = lax.while_loop(lambda state: state[1].any(), move, first)
        caught = remembered(link, lag, ((patience <= 0) & is_open & (emission + lag >= 0)).astype(dtype))
        return arrived.at[emission + lag.astype(int), jnp.arange(shape[1])].add(caught, mode="drop")

    return over_groups(follow, bursts)
