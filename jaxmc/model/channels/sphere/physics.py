"""A point emitter `distance` from the surface of a fixed absorbing sphere, in still 3-D fluid with decay."""

import jax.numpy as jnp
from jax import Array

from ...link import Link
from ..anchored import physics as anchored
from .. import Medium


def _catch(receiver_radius: Array, distance: Array) -> Array:
    """The chance of ever reaching the sphere; given that, the timing is as on a line."""
    return receiver_radius / (receiver_radius + distance)


def density(t: Array, receiver_radius: Array, **hop: Array) -> Array:
    return _catch(receiver_radius, hop["distance"]) * anchored.density(t, flow=jnp.zeros_like(t), **hop)


def slot_mass(start: Array, end: Array, receiver_radius: Array, **hop: Array) -> Array:
    on_a_line = anchored.slot_mass(start, end, flow=jnp.zeros_like(end), **hop)
    return _catch(receiver_radius, hop["distance"]) * on_a_line


def medium(link: Link) -> Medium:
    return Medium(nodes_move=False, decay_rate=link.decay_rate, radius=link.receiver_radius)
