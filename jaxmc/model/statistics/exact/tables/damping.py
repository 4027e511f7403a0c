"""What is counted beside the bursts damps their high frequencies, so a transform can leave those out.

A Poisson background is part of the count anyway. Of Gaussian noise, the table takes in a share, its *blur*,
sampled at whole counts. The rest is added when the table is read, as all of it is otherwise. The two make up
the noise to within exp(-2π²·v), where 1/v is the sum of the reciprocals of their variances.
"""

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN
from .....numerics.special import gaussian
from ..bursts import Frequency, PoissonBurst, Tilt, polar
from ..lanes import Lanes
from .table import Blur

_LEVELS = (9.5, 19.5)  # of the variance; not round, so that small changes to a round one do not cross them
_LEFT_OVER = 2.0  # of a level, for reading: above `RIPPLE`
_SPARE_DEPTH = 3.0  # a tail sums the frequencies that are left out with weights below exp(-this)


def assumed_noise(lanes: Lanes) -> Array:
    """Noise lets the nodes be fewer. With only a few levels of it, links that differ in it share a law."""
    (low, high), variance = _LEVELS, lanes.least_variance
    if lanes.noise is None:  # a background is part of the law
        return variance
    return jnp.where(variance >= high, high, jnp.where(variance >= low, low, lanes.traffic.background))


def blur_for(lanes: Lanes, depth: Array) -> Blur:
    """Its mean moves it clear of a count of 0."""
    if lanes.noise is None:
        return Blur(0 * depth, 0 * depth)
    level = lax.stop_gradient(assumed_noise(lanes)[0])
    variance = jnp.where(level >= _LEVELS[0], level - _LEFT_OVER, 0)
    return Blur(jnp.ceil(jnp.sqrt(2 * depth * variance)), variance)


def useful_share(lanes: Lanes, blur: Blur, depth: Array) -> Array:
    """Of the frequencies up to half a turn, those that the damping leaves."""
    needed = depth - _SPARE_DEPTH
    if lanes.noise is None:
        highest = jnp.arccos(jnp.maximum(1 - needed / lax.stop_gradient(lanes.traffic.background[0]), -1))
    else:
        highest = jnp.sqrt(2 * needed / blur.variance)
    return jnp.minimum(2 * highest / TURN, 1)


def characteristic(lanes: Lanes, blur: Blur, turns: Array) -> Array:
    """Of the background or the blur, at these frequencies."""
    if lanes.noise is None:
        one, untilted = jnp.ones((), turns.dtype), Tilt.of(jnp.zeros((), turns.dtype))
        return PoissonBurst().phasor(lanes.traffic.background, one, untilted, Frequency.of(turns))
    return polar(gaussian(TURN * turns * jnp.sqrt(blur.variance)), blur.mean * turns)


def less_the_blur(lanes: Lanes, blur: Blur) -> Lanes:
    """With the noise that is still to be added to the table's counts."""
    if (noise := lanes.noise) is None:
        return lanes
    rest = noise._replace(mean=noise.mean - blur.mean, variance=noise.variance - blur.variance)
    return lanes._replace(noise=rest)
