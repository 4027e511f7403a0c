"""Particles at a passive receiver: a transparent sphere, or a length of a duct. Lengths are in radii.

Nothing stops a molecule, so it moves straight from one sample to the next. It may be counted in several.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.duct.physics import diffusion_in
from ...model.channels.physics import Medium
from ...model.core.parameters import Hop
from ...model.pipeline.batch import Batch
from ...model.signal.impulse_response import ImpulseResponse, remembered
from .molecules import GROUP, departures, end_of_memory, keys_of, lifetimes, members, normal, over_groups

# In units of a²/D: a step across a duct, and a time after which a molecule has forgotten where it was.
_LONGEST_STEP, _MIXED = 0.002, 1.0
_PIECES = 16  # of a slot, at whose ends an emitter's path is drawn for a pulse


class _Fluid(NamedTuple):
    """Positions are `[3, GROUP, frames]`, with the flow along the first axis."""

    released: Callable[[Array, Array], Array]  # from a key, and the times of departure
    moved: Callable[[Array, Array, Array], Array]  # from a key, positions and durations
    is_inside: Callable[[Array, Array], Array]  # from positions, and the number of a sample in the frame


def _path(key: Array, diffusion: Array, times: Array, link: Batch, frames: int) -> Array:
    """A node's displacement at these times since the first emission, `[times, 3, frames]`.

    Both of a relay's hops draw its place at the start of each slot alike, and then bridges between those.
    """
    slots = link.slots + 1
    elapsed = jnp.where(jnp.arange(slots + 1) == 0, link.first_slot, 1)[:, None, None]
    starts = jnp.cumsum(jnp.sqrt(elapsed) * normal(key, (slots + 1, 3, frames), times), 0)

    def onward(before: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (then, place), (now, own_key) = before, step
        slot = jnp.minimum(jnp.floor(now), slots).astype(int)
        then, place = jnp.maximum(then, slot), jnp.where(then < slot, starts[slot], place)
        share = jnp.where(slot < slots, (now - then) / (slot + 1 - then), 0)
        spread = jnp.sqrt(jnp.maximum(now - then, 0) * (1 - share))
        place += share * (starts[jnp.minimum(slot + 1, slots)] - place) + spread * normal(
            own_key, place.shape, place
        )
        return (now, place), place

    steps = times / link.slot_duration[0], jax.random.split(jax.random.fold_in(key, 1), len(times))
    places = lax.scan(onward, (jnp.zeros((), times.dtype), starts[0]), steps)[1]
    return jnp.sqrt(2 * diffusion * link.slot_duration) * places


def _open_fluid(
    link: Batch, hop: Hop, medium: Medium, clock: Array, node_keys: tuple[Array, Array], frames: int
) -> _Fluid:
    radius, axis = medium.radius, jnp.eye(3, dtype=clock.dtype)[0][:, None, None]
    assert radius is not None
    start, delay = (
        -axis * (1 + hop.distance / radius),
        0 if link.receiver_delay is None else link.receiver_delay,
    )

    def moved(key: Array, position: Array, duration: Array) -> Array:
        noise = jnp.sqrt(2 * link.diff_molecule * duration) * normal(key, position.shape, position)
        return position + (axis * medium.flow * duration + noise) / radius

    if not medium.nodes_move:
        return _Fluid(lambda _, left: start + 0 * left, moved, lambda position, _: (position**2).sum(0) <= 1)
    pieces, pulse = (1, 0) if link.pulse_duration is None else (_PIECES, link.pulse_duration)
    span = link.slot_duration + pulse / link.slots
    times = jnp.arange(link.slots * pieces + 1) * span / pieces
    emitter = _path(node_keys[0], hop.diff_emitter / radius**2, times, link, frames)
    receiver = _path(node_keys[1], hop.diff_receiver / radius**2, clock + delay, link, frames)

    def released(_: Array, left: Array) -> Array:
        nearest = jnp.round((left + delay) / span * pieces).astype(int)
        return start + emitter[nearest, jnp.arange(3)[:, None, None], jnp.arange(frames)]

    return _Fluid(
        released, moved, lambda position, sample: ((position - receiver[sample, :, None]) ** 2).sum(0) <= 1
    )


def _in_a_duct(link: Batch, hop: Hop, medium: Medium, steps: int) -> _Fluid:
    assert medium.tube is not None
    radius, length, on_the_axis = medium.tube
    diffusion = diffusion_in(link.values)
    peclet = medium.flow * radius / diffusion

    def released(key: Array, left: Array) -> Array:
        # Only the distance from the axis matters, so all may start on one ray.
        across = 0 * left if on_the_axis else jnp.sqrt(jax.random.uniform(key, left.shape, left.dtype))
        return jnp.stack([0 * left, across, 0 * left])

    def moved(key: Array, position: Array, duration: Array) -> Array:
        theta = diffusion / radius**2 * duration
        followed = jnp.minimum(theta, _MIXED)
        count = jnp.maximum(jnp.ceil(followed.max() / _LONGEST_STEP), 4 * steps).astype(int)
        dt = followed / count

        def step(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            squares, here = state
            there = here + jnp.sqrt(2 * dt) * normal(jax.random.fold_in(key, number + 1), here.shape, here)
            beyond = jnp.sqrt((there**2).sum(0))
            there *= jnp.where(beyond > 1, 2 / beyond - 1, 1)
            # The mean of r² along a Brownian bridge between the two.
            return squares + dt * ((here**2 + here * there + there**2).sum(0) + 2 * dt) / 3, there

        squares, across = lax.fori_loop(0, count, step, (0 * theta, position[1:]))
        # A molecule that has mixed goes on at the mean speed, with Taylor's dispersion.
        rest = theta - followed
        along = position[0] + peclet * (2 * (followed - squares) + rest)
        along += jnp.sqrt(2 * theta + rest * peclet * peclet / 24) * normal(
            jax.random.fold_in(key, 0), along.shape, along
        )
        return jnp.concatenate([along[None], across])

    def is_inside(position: Array, _: Array) -> Array:
        return (position[0] * radius >= hop.distance) & (position[0] * radius <= hop.distance + length)

    return _Fluid(released, moved, is_inside)


def present(
    link: Batch,
    hop: Hop,
    medium: Medium,
    bursts: Array,
    key: Array,
    node_keys: tuple[Array, Array],
    steps: int,
) -> Array:
    """Molecules inside at each slot's samples."""
    response, shape = ImpulseResponse(link, hop), (GROUP, bursts.shape[1])
    times = response.sample_times(response.slot())[0][:, 0]
    samples, clock = len(times), (jnp.arange(link.slots)[:, None] * link.slot_duration + times).ravel()
    fluid = (
        _open_fluid(link, hop, medium, clock, node_keys, shape[1])
        if medium.tube is None
        else _in_a_duct(link, hop, medium, steps)
    )

    def follow(emission: Array, group: Array, arrived: Array) -> Array:
        walk_key, life_key, place_key = keys_of(key, emission, group)
        life, released = lifetimes(life_key, medium, shape, bursts), members(group, bursts[emission])
        left = departures(life_key, link, emission, shape)

        def move(sample: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (arrived, position, before), slot, age = (
                state,
                sample // samples,
                jnp.maximum(clock[sample] - left, 0),
            )
            position = fluid.moved(
                jax.random.fold_in(walk_key, sample - first * samples), position, age - before
            )
            inside = released & fluid.is_inside(position, sample) & (age > 0) & (life > age)
            counted = remembered(link, slot - emission, inside.sum(0, dtype=arrived.dtype))
            return arrived.at[slot].add(counted), position, age

        first = emission
        if link.receiver_delay is not None:
            first = jnp.maximum(
                emission - jnp.ceil(link.receiver_delay / link.slot_duration)[0].astype(int) - 1, 0
            )
        start = arrived, fluid.released(place_key, left), jnp.zeros_like(left)
        return lax.fori_loop(first * samples, end_of_memory(link, emission) * samples, move, start)[0]

    return over_groups(follow, bursts)
