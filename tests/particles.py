"""Brownian particles, beside the taps that the formulas give."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmc
from jaxmc.link.link import flattened
from jaxmc.tasks.simulate import particles


def arrivals(link, frames=6000, emission=0):
    """Of one burst of 16, `[slots, frames]`."""
    batch, keys = flattened(link, (1,)), jax.random.split(jax.random.key(0), 3)
    bursts = jnp.zeros((link.slots, frames)).at[emission].set(16)
    return jax.jit(
        lambda: particles.arrive(batch, batch.response().hop, bursts, keys[0], tuple(keys[1:]), 4)
    )()


def assert_particles_give_the_taps(link, frames=6000, emission=0):
    arrived = np.asarray(arrivals(link, frames, emission))[emission:]
    expected = 16 * np.asarray(jaxmc.arrival_probabilities(link))[emission, : len(arrived)]
    assert expected.max() > 0.2
    np.testing.assert_array_less(np.abs(arrived.mean(1) - expected), 4 * arrived.std(1) / frames**0.5 + 1e-3)
