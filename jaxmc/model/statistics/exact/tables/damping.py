"""What is counted beside the bursts damps their high frequencies, so a transform can leave those out.

A Poisson background is part of the count anyway. With none, the table takes in a share of the Gaussian noise,
its *blur*, sampled at whole counts. The rest is added when the table is read, as all of it is otherwise. The
two make up the noise to within exp(-2π²·v), where 1/v is the sum of the reciprocals of their variances.
"""

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import TURN
from .....numerics.special import gaussian
from ....signal.bursts import Frequency, PoissonBurst, Tilt, polar
from ....signal.noise import Noise
from ....signal.received import ReceivedSignal
from ..table import Blur

_LEVELS = (9.5, 19.5)  # of the variance; not round, so that small changes to a round one do not cross them
_LEFT_OVER = 2.0  # of a level, for reading: above `RIPPLE`
_SPARE_LOG_CUTOFF = 3.0  # a tail sums the frequencies that are left out with weights below exp(-this)


def assumed_noise(signal: ReceivedSignal) -> Array:
    """Noise lets the nodes be fewer. With only a few levels of it, links that differ in it share a law."""
    (low, high), variance = _LEVELS, signal.least_variance
    if signal.has_background:  # which is part of the law
        return signal.background[0]
    return jnp.where(variance >= high, high, jnp.where(variance >= low, low, 0))


def blur_for(signal: ReceivedSignal, log_cutoff: Array) -> Blur:
    """Its mean moves it clear of a count of 0."""
    if signal.has_background:
        return Blur(0 * log_cutoff, 0 * log_cutoff)
    level = lax.stop_gradient(assumed_noise(signal)[0])
    variance = jnp.where(level >= _LEVELS[0], level - _LEFT_OVER, 0)
    return Blur(jnp.ceil(jnp.sqrt(2 * log_cutoff * variance)), variance)


def useful_share(signal: ReceivedSignal, blur: Blur, log_cutoff: Array) -> Array:
    """Of the frequencies up to half a turn, those that the damping leaves."""
    needed = log_cutoff - _SPARE_LOG_CUTOFF
    if signal.has_background:
        highest = jnp.arccos(jnp.maximum(1 - needed / lax.stop_gradient(signal.background[0][0]), -1))
    else:
        highest = jnp.sqrt(2 * needed / blur.variance)
    return jnp.minimum(2 * highest / TURN, 1)


def characteristic(signal: ReceivedSignal, blur: Blur, turns: Array) -> Array:
    """Of the background or the blur, at these frequencies."""
    if signal.has_background:
        one, untilted = jnp.ones((), turns.dtype), Tilt.of(jnp.zeros((), turns.dtype))
        return PoissonBurst().phasor(signal.background[0], one, untilted, Frequency.of(turns))
    return polar(gaussian(TURN * turns * jnp.sqrt(blur.variance)), blur.mean * turns)


def less_the_blur(noise: Noise | None, blur: Blur) -> Noise | None:
    """What is still to be added to the table's counts."""
    return noise and noise._replace(mean=noise.mean - blur.mean, variance=noise.variance - blur.variance)
