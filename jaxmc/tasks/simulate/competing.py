"""Particles among absorbing spheres on a ring. Lengths are in radii.

A molecule jumps to a random point on the largest ball around it that touches no sphere, and takes the time
that a Brownian path takes to leave that ball. So no step can cross a surface. It is absorbed once it is very
near one.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...model.channels.ring.geometry import chord, spheres_on
from ...model.core.parameters import Hop
from ...model.pipeline.batch import Batch
from ...model.signal.impulse_response import remembered
from .molecules import GROUP, departures, end_of_memory, keys_of, lifetimes, members, normal, over_groups

_TOUCHING = 1e-3
_QUANTILES = 4096


@cache
def _exit_times() -> np.ndarray:
    """Equally likely ones, from the centre of a unit ball at a unit diffusion coefficient."""
    times, modes = np.geomspace(5e-3, 2, 4000), np.arange(1, 60)[:, None]
    gone = 1 + 2 * ((-1.0) ** modes * np.exp(-((np.pi * modes) ** 2) * times)).sum(0)
    return np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES, np.maximum.accumulate(gone), times)


def absorbed(
    link: Batch, hop: Hop, bursts: Array, key: Array, emitter: Array | int, receiver: Array | int
) -> Array:
    """At one of the spheres in each slot, from one of the emitters."""
    medium, shape = link.structure.channel_model.physics().medium(link.values), (GROUP, bursts.shape[1])
    spheres, height = spheres_on(link.values, jnp)[0], 1 + hop.distance[0] / link.receiver_radius[0]
    ring = (chord(spheres / 2, link.values, jnp) / (2 * link.receiver_radius))[0]
    # A sphere that is alone has molecules of its own.
    key, receiver = jax.random.fold_in(key, jnp.where(spheres > 1, 0, receiver)), receiver % spheres

    def centre(number: Array | int) -> Array:
        angle = 2 * jnp.pi * number / spheres
        return ring * jnp.stack([jnp.cos(angle), jnp.sin(angle), 0 * angle])[:, None, None]

    up = jnp.eye(3, dtype=bursts.dtype)[2][:, None, None]
    start = (
        centre(emitter) + height * up
        if link.structure.neighbours
        else jnp.sqrt(jnp.maximum(height**2 - ring**2, 0)) * up
    )

    def gap_to(number: Array | int, position: Array) -> Array:
        return jnp.sqrt(((position - centre(number)) ** 2).sum(0)) - 1

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        walk_key, life_key, _ = keys_of(key, emission, group)
        left = departures(life_key, link, jnp.zeros_like(emission), shape)
        end = jnp.minimum(
            left + lifetimes(life_key, medium, shape, bursts),
            (end_of_memory(link, emission) - emission) * link.slot_duration,
        )

        def jump(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            step, flying, position, time = state
            gap = lax.fori_loop(
                1,
                spheres.astype(int),
                lambda n, least: jnp.minimum(least, gap_to(n, position)),
                gap_to(0, position),
            )
            flying &= (gap > _TOUCHING) & (time < end)
            way_key, time_key = jax.random.split(jax.random.fold_in(walk_key, step))
            way, gap = normal(way_key, position.shape, position), jnp.where(flying, gap, 0)
            taken = jnp.asarray(_exit_times(), time.dtype)[
                jax.random.bits(time_key, shape, "uint32") % _QUANTILES
            ]
            time += taken * (gap * link.receiver_radius) ** 2 / link.diff_molecule
            return step + 1, flying, position + gap * way / jnp.sqrt((way**2).sum(0)), time

        released = members(group, bursts[emission])
        first = jnp.array(0), released, jnp.broadcast_to(start, (3, *shape)), left
        _, _, position, time = lax.while_loop(lambda state: state[1].any(), jump, first)
        lag, within = jnp.divmod(time, link.slot_duration)
        is_open = True if link.counting_window is None else within <= link.counting_window
        caught = (
            released
            & (time < end)
            & (gap_to(receiver, position) <= 2 * _TOUCHING)
            & is_open
            & (emission + lag >= 0)
        )
        counted = remembered(link, lag, caught.astype(bursts.dtype))
        return arrived.at[emission + lag.astype(int), jnp.arange(shape[1])].add(counted, mode="drop")

    return over_groups(follow, bursts)
