"""The `particles` level: Brownian paths for both nodes and every molecule. No hitting-time formula is used.

Lengths are in units of the hop's distance. Between steps a Brownian-bridge test decides whether a molecule
touched the receiver, so each molecule's timing is exact at any step size. The step only sets how finely
the molecules share the receiver's own path.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.core.parameters import Hop
from ...model.pipeline.batch import Batch
from ...model.signal.impulse_response import remembered
from ...numerics.special import safe
from . import passive, spheres
from .molecules import (
    GROUP,
    departures,
    end_of_memory,
    is_timed,
    keys_of,
    lifetimes,
    members,
    normal,
    over_groups,
)


def _node_path(key: Array, variance_rate: Array, velocity: Array, durations: Array, frames: int) -> Array:
    """A node's displacement at the end of each duration, `[durations, frames]`."""
    noise = normal(key, (len(durations), frames), durations)
    return jnp.cumsum(velocity * durations + jnp.sqrt(variance_rate * durations) * noise, axis=0)


def _touch_probability(before: Array, after: Array, variance: Array, radius: Array | None) -> Array:
    """That a path touched the receiver between two positions, given relative to its centre."""
    if radius is None:
        return jnp.exp(-2 * jnp.maximum(before[0] * after[0], 0) / variance)
    # The distance from the centre moves as a path on a line that is conditioned never to reach 0.
    start, end = jnp.linalg.norm(before, axis=0), jnp.linalg.norm(after, axis=0)
    on_a_line = 2 * (start - radius) * (end - radius) / variance
    through_centre = 2 * start * end / variance
    probability = jnp.exp(-on_a_line) * jnp.expm1(on_a_line - through_centre) / jnp.expm1(-through_centre)
    return jnp.where((start <= radius) | (end <= radius), 1, probability)


def arrive(
    link: Batch, hop: Hop, bursts: Array, key: Array, node_keys: tuple[Array, Array], steps: int
) -> Array:
    """Molecules absorbed in each slot, from those released: both `[slots, frames]`."""
    medium = link.structure.channel_model.physics().medium(link.values)
    if link.structure.channel_model.is_passive:
        return passive.present(link, hop, medium, bursts, key, node_keys, steps)
    if medium.reactivity is not None:
        return spheres.reacted(link, hop, medium, bursts, key)
    frames, dt, counting = bursts.shape[1], link.slot_duration / steps, steps
    lengths = jnp.repeat(dt, steps)
    if link.counting_window is not None:  # so that a step ends where the window does
        parts = jnp.concatenate(
            [link.counting_window, jnp.maximum(link.slot_duration - link.counting_window, 0)]
        )
        lengths, steps = jnp.repeat(parts / steps, steps), 2 * steps
    starts = jnp.cumsum(lengths) - lengths
    velocity = medium.flow / hop.distance
    radius = None if medium.radius is None else medium.radius / hop.distance
    axis = jnp.eye(1 if radius is None else 3, dtype=bursts.dtype)[0][:, None, None]

    def variance_rate(diffusion: Array) -> Array:
        return 2 * diffusion / hop.distance / hop.distance

    # The nodes' paths start with the first emission's age. After a delay, some steps come before the first
    # slot.
    early = 0 if link.receiver_delay is None else link.slots * steps
    early_dt = dt if link.receiver_delay is None else link.receiver_delay / early
    spans = [
        link.first_slot * link.slot_duration,
        jnp.repeat(early_dt, early),
        jnp.tile(lengths, link.slots),
    ]
    durations = jnp.concatenate(spans)[:, None]
    emitter, receiver = (
        medium.nodes_move * _node_path(node_key, variance_rate(diffusion), velocity, durations, frames)
        for node_key, diffusion in zip(node_keys, (hop.diff_emitter, hop.diff_receiver), strict=True)
    )
    receiver += 1 if radius is None else 1 + radius
    relative_rate = variance_rate(link.diff_molecule + medium.nodes_move * hop.diff_receiver)

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        shape = (GROUP, frames)
        walk_key, luck_key, life_key = keys_of(key, emission, group)
        luck = 1 - jax.random.uniform(luck_key, shape, bursts.dtype)
        life = lifetimes(life_key, medium, shape, bursts)

        left = departures(life_key, link, emission, shape)

        def at_departure(
            path: Array, diffusion: Array, key: Array, step: Array, share: Array, length: Array
        ) -> Array:
            """A node's place so far through a step. A burst's molecules share the bridge's draw."""
            spread = jnp.sqrt(medium.nodes_move * variance_rate(diffusion) * length * share * (1 - share))
            noise = normal(jax.random.fold_in(jax.random.fold_in(key, 1), step), (frames,), path)
            return path[step] + share * (path[step + 1] - path[step]) + spread * noise

        def move(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            arrived, position, untouched, flying = state
            (slot, within), here = jnp.divmod(step - early, steps), receiver[step]
            length = jnp.where(step < early, early_dt, lengths[within])
            start = jnp.where(
                step < early, (step - early) * early_dt, slot * link.slot_duration + starts[within]
            )
            age = start - emission * link.slot_duration
            if is_timed(link):
                # A molecule waits at its emitter, and moves for what is left of the step in which it leaves.
                waited, age = jnp.clip(left - start, 0, length), jnp.maximum(start - left, 0)
                share = waited / safe(length, length > 0)
                leaving = at_departure(emitter, hop.diff_emitter, node_keys[0], step, share, length)
                position = jnp.where(left >= start, axis * leaving, position)
                here, length = (
                    at_departure(receiver, hop.diff_receiver, node_keys[1], step, share, length),
                    length - waited,
                )
            # A molecule that decays during this step moves only until then.
            duration = jnp.minimum(life - age, length)
            moving = flying & (duration > 0)
            duration = jnp.where(moving, duration, dt)
            noise = normal(jax.random.fold_in(walk_key, step), position.shape, position)
            moved = (
                position
                + axis * velocity * duration
                + jnp.sqrt(variance_rate(link.diff_molecule) * duration) * noise
            )
            before, after = position - axis * here, moved - axis * receiver[step + 1]
            # One uniform number serves a molecule's whole path: it is caught when its odds fall below it.
            untouched *= 1 - jnp.where(
                moving, _touch_probability(before, after, relative_rate * duration, radius), 0
            )
            caught, is_open = moving & (untouched < luck), (slot >= 0) & (within < counting)
            counted = remembered(link, slot - emission, is_open * caught.sum(0, dtype=arrived.dtype))
            position = jnp.where(moving, moved, position) if is_timed(link) else moved
            return arrived.at[jnp.maximum(slot, 0)].add(counted), position, untouched, flying & ~caught

        first = emission * steps
        if link.receiver_delay is not None:
            earliest = left.min()
            first = jnp.where(
                earliest < 0, earliest / early_dt, jnp.floor(earliest / link.slot_duration) * steps
            )
            first = early + jnp.floor(first)[0].astype(int) - 1
            first = jnp.maximum(first, 0)
        position = jnp.broadcast_to(axis * emitter[first], (len(axis), *shape))
        start = arrived, position, jnp.ones_like(luck), members(group, bursts[emission])
        return lax.fori_loop(first, early + end_of_memory(link, emission) * steps, move, start)[0]

    return over_groups(follow, bursts)
