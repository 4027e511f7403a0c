"""Random paths of a hop's two nodes, as the tap that each burst has on them: `[slots, 1, lanes]`."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from ...model.channels.mobile_passive.mobility import InSpace
from ...model.detectors.legs import Leg
from ...numerics.randomness import Source
from ...numerics.special import at_least
from .sources import COIN, COMMON_PATH, EMITTER, OWN_PATH, RECEIVER, Paths

TapAt = Callable[[Array, Array], Array]  # of a lag, and the number of a sample


def _normals(source: Source, paths: Paths, shape: tuple[int, ...], like: Array) -> Array:
    """For the emitter's steps, the receiver's steps, and the receiver's path within each slot."""
    keys = jnp.stack([paths.emitter.key, paths.receiver.key, paths.receiver.key])
    return lax.map(
        lambda path: source._replace(key=path[0]).branch(path[1]).normal(shape, like.dtype),
        (keys, jnp.array([EMITTER, RECEIVER, COMMON_PATH])),
    )


def on_a_line(leg: Leg, bursts: Array, source: Source, paths: Paths) -> TapAt:
    """The copula says what each slot gets from a burst, but not how slots compete."""
    mobility = leg.mobility
    assert mobility is not None
    shape, dtype = (len(bursts), 1, bursts.shape[2]), bursts.dtype
    elapsed = jnp.where(jnp.arange(len(bursts))[:, None, None] == 0, mobility.age, 1)
    variances = jnp.stack([at_least(mobility.wander - mobility.receiver_wander, 0), mobility.receiver_wander])
    emitter, receiver, common = _normals(source, paths, shape, bursts)
    steps = jnp.sqrt(variances[1] * elapsed) * receiver - jnp.sqrt(variances[0] * elapsed) * emitter
    separation = mobility.distance + jnp.cumsum(steps, 0)
    together = paths.receiver.branch(COIN).uniform(shape, dtype) < mobility.together

    def tap_at(lag: Array, _: Array) -> Array:
        own = source.branch(OWN_PATH)._replace(draw=lag).normal(shape, dtype)
        path = jnp.where(jnp.roll(together, -lag, 0), jnp.roll(common, -lag, 0), own)
        return mobility.copula(mobility.tap(separation, lag.astype(dtype)))(path)

    return tap_at


def in_space(leg: Leg, bursts: Array, source: Source, paths: Paths) -> TapAt:
    mobility = leg.mobility
    assert isinstance(mobility, InSpace)
    shape, dtype = (len(bursts) + 1, 3, bursts.shape[2]), bursts.dtype
    elapsed = jnp.where(jnp.arange(shape[0])[:, None, None] == 0, mobility.age, 1)
    emitter, receiver, _ = jnp.cumsum(jnp.sqrt(elapsed) * _normals(source, paths, shape, bursts), 1)
    times = mobility.sample_time + jnp.arange(leg.samples) * mobility.sample_spacing

    def onward(before: tuple[Array, Array], sample: Array) -> tuple[tuple[Array, Array], Array]:
        """A Brownian bridge from the last sample to the slot's end."""
        (then, place), now = before, times[sample]
        share = jnp.minimum((now - then) / (1 - then), 1)
        noise = paths.receiver.branch(OWN_PATH)._replace(draw=sample).normal(place.shape, dtype)
        place += share * (receiver[1:] - place) + jnp.sqrt(share * at_least(1 - now, 0)) * noise
        return (now, place), place

    sampled = lax.scan(onward, (jnp.zeros((), dtype), receiver[:-1]), jnp.arange(leg.samples))[1]
    origin = jnp.sqrt(mobility.wander) * emitter[:-1] - mobility.distance * jnp.eye(3, 1, dtype=dtype)

    def tap_at(lag: Array, sample: Array) -> Array:
        apart = jnp.sqrt(mobility.of_the_receiver) * jnp.roll(sampled[sample], -lag, 0) - origin
        distance = jnp.sqrt((apart * apart).sum(1, keepdims=True))
        return replace(mobility, sample_time=times[sample]).tap(distance, lag.astype(dtype))

    return tap_at
