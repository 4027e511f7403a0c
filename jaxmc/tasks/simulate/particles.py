"""The `particles` level: Brownian paths for both nodes and every molecule. No hitting-time formula is used.

Lengths are in units of the hop's distance. Between steps a Brownian-bridge test decides whether a molecule
touched the receiver, so each molecule's timing is exact at any step size. The step only sets how finely
the molecules share the receiver's own path.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.batch import Batch
from ...model.channels.arrivals import remembered
from ...model.topology.hops import Hop, timed
from . import spheres
from .molecules import GROUP, lifetimes, members, normal, over_groups


def _node_path(key: Array, variance_rate: Array, velocity: Array, durations: Array, frames: int) -> Array:
    """A node's displacement at the end of each duration, `[durations, frames]`."""
    noise = normal(key, (len(durations), frames), durations)
    return jnp.cumsum(velocity * durations + jnp.sqrt(variance_rate * durations) * noise, axis=0)


def _touch_chance(before: Array, after: Array, variance: Array, radius: Array | None) -> Array:
    """The chance that a path touched the receiver between two positions, given relative to its centre."""
    if radius is None:
        return jnp.exp(-2 * jnp.maximum(before[0] * after[0], 0) / variance)
    # The distance from the centre moves as a path on a line that is conditioned never to reach 0.
    start, end = jnp.linalg.norm(before, axis=0), jnp.linalg.norm(after, axis=0)
    on_a_line = 2 * (start - radius) * (end - radius) / variance
    through_centre = 2 * start * end / variance
    chance = jnp.exp(-on_a_line) * jnp.expm1(on_a_line - through_centre) / jnp.expm1(-through_centre)
    return jnp.where((start <= radius) | (end <= radius), 1, chance)


def arrive(
    link: Batch, hop: Hop, bursts: Array, key: Array, node_keys: tuple[Array, Array], steps: int
) -> Array:
    """Molecules absorbed in each slot, from those released: both `[slots, frames]`."""
    medium = link.structure.channel_model.physics().medium(link.values)
    if link.structure.channel_model.samples:
        return spheres.present(link, timed(link, hop), medium, bursts, key)
    if medium.reactivity is not None:
        return spheres.reacted(link, hop, medium, bursts, key)
    frames, dt = bursts.shape[1], link.slot_duration / steps
    velocity = medium.flow / hop.distance
    radius = None if medium.radius is None else medium.radius / hop.distance
    axis = jnp.eye(1 if radius is None else 3, dtype=bursts.dtype)[0][:, None, None]

    def variance_rate(diffusion: Array) -> Array:
        return 2 * diffusion / hop.distance / hop.distance

    durations = jnp.concatenate([link.first_slot * link.slot_duration, jnp.repeat(dt, link.slots * steps)])[
        :, None
    ]
    emitter, receiver = (
        medium.nodes_move * _node_path(node_key, variance_rate(diffusion), velocity, durations, frames)
        for node_key, diffusion in zip(node_keys, (hop.diff_emitter, hop.diff_receiver), strict=True)
    )
    receiver += 1 if radius is None else 1 + radius
    relative_rate = variance_rate(link.diff_molecule + medium.nodes_move * hop.diff_receiver)

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        shape = (GROUP, frames)
        walk_key, luck_key, life_key = jax.random.split(
            jax.random.fold_in(jax.random.fold_in(key, emission), group), 3
        )
        luck = 1 - jax.random.uniform(luck_key, shape, bursts.dtype)
        life = lifetimes(life_key, medium, shape, bursts)

        def move(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            arrived, position, untouched, flying = state
            # A molecule that decays during this step moves only until then.
            duration = jnp.minimum(life - (step - emission * steps) * dt, dt)
            flying &= duration > 0
            duration = jnp.where(flying, duration, dt)
            noise = normal(jax.random.fold_in(walk_key, step), position.shape, position)
            moved = (
                position
                + axis * velocity * duration
                + jnp.sqrt(variance_rate(link.diff_molecule) * duration) * noise
            )
            before, after = position - axis * receiver[step], moved - axis * receiver[step + 1]
            # One uniform number serves a molecule's whole path: it is caught when its odds fall below it.
            untouched *= 1 - _touch_chance(before, after, relative_rate * duration, radius)
            caught = flying & (untouched < luck)
            counted = remembered(link, step // steps - emission, caught.sum(0, dtype=arrived.dtype))
            return (
                arrived.at[step // steps].add(counted),
                moved,
                untouched,
                flying & ~caught,
            )

        released = members(group, bursts[emission])
        position = jnp.broadcast_to(axis * emitter[emission * steps], (len(axis), *shape))
        return lax.fori_loop(
            emission * steps, link.slots * steps, move, (arrived, position, jnp.ones_like(luck), released)
        )[0]

    return over_groups(follow, bursts)
