"""What every kind of particle run does with the molecules of a burst."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.physics import Medium
from ...model.pipeline.batch import Batch

GROUP = 16  # molecules of one burst that are followed together; memory does not grow with the burst


def normal(key: Array, shape: tuple[int, ...], like: Array) -> Array:
    # Float32 draws cost half as much, and their rounding is far below any sampling error.
    return jax.random.normal(key, shape, jnp.float32).astype(like.dtype)


def keys_of(key: Array, emission: Array, group: Array) -> Array:
    return jax.random.split(jax.random.fold_in(jax.random.fold_in(key, emission), group), 3)


def lifetimes(key: Array, medium: Medium, shape: tuple[int, ...], like: Array) -> Array:
    return jnp.where(
        medium.decay_rate > 0, jax.random.exponential(key, shape, like.dtype) / medium.decay_rate, jnp.inf
    )


def is_timed(link: Batch) -> bool:
    return link.receiver_delay is not None or link.pulse_duration is not None


def departures(key: Array, link: Batch, emission: Array, shape: tuple[int, ...]) -> Array:
    """When each molecule leaves, by the receiver's clock: its first slot starts at 0."""
    start = emission * link.slot_duration - (0 if link.receiver_delay is None else link.receiver_delay)
    if link.pulse_duration is None:
        return jnp.broadcast_to(start, shape)
    return start + link.pulse_duration * jax.random.uniform(jax.random.fold_in(key, 1), shape, start.dtype)


def members(group: Array, burst: Array) -> Array:
    """Which of a group's places hold a molecule, `[GROUP, frames]`."""
    return group * GROUP + jnp.arange(GROUP)[:, None] < burst


def over_groups(follow: Callable[[Array, Array, Array], Array], bursts: Array) -> Array:
    """The counts after `follow(emission, group, counts)` for every group of every burst."""

    def release(emission: Array, arrived: Array) -> Array:
        groups = jnp.ceil(bursts[emission].max() / GROUP).astype(int)
        return lax.fori_loop(0, groups, lambda group, arrived: follow(emission, group, arrived), arrived)

    return lax.fori_loop(0, len(bursts), release, jnp.zeros_like(bursts))


def end_of_memory(link: Batch, emission: Array) -> Array | int:
    """The first slot in which this burst is no longer counted."""
    if link.channel_memory is None:
        return link.slots
    return jnp.minimum(emission + link.channel_memory[0] + 1, link.slots).astype(int)
