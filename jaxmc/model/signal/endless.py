"""The taps that reach one symbol amid an endless stream.

A sphere's tail falls only as 1/√t, so the stream cannot just be cut.

1. Keep the *near* symbols one by one: the earlier ones, and after a delay the later ones too.
2. *Lump* the rest: all that matters of their many small taps is their sum, and the sum of their squares.
3. Find those two sums over *bins* of lags that grow without end.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.special import at_least
from ..channels.physics import Slot
from ..core.status import Status, first_failure
from ..core.streams import NEAR
from .impulse_response import ImpulseResponse

AHEAD = 64  # later symbols that are kept one by one
_BINS = np.arange(45)
_GROWTH = np.exp(0.08 * _BINS + 0.0137 * _BINS**2)  # of a bin's edge: by 1e13 in all
_TWO_POINTS = (3 + np.array([-1, 1]) * 3**0.5) / 6  # Gauss's rule on [0, 1]


class Stream(NamedTuple):
    """Points are the last axis."""

    q: Array  # from lag `-ahead` on, with zeros after the near ones
    ahead: int
    rest: Array  # Σ q over all other symbols
    rest_squared: Array
    near: Array  # the last earlier lag that is kept
    status: Array


def _lumped(response: ImpulseResponse, slot: Slot, bins: tuple[Array, Array]) -> tuple[Array, Array]:
    """Σ q and Σ q² in each bin. Their ends are `[bins, points]` in slots, and lag m spans m to m + 1."""
    physics, inputs = response.timed()

    def one_bin(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        if not response.link.structure.channel_model.is_passive:
            # A window counts its share of what arrives in the slot that is centred on it.
            share = 1 if response.window is None else response.window / slot.duration
            start, end = ((lag + (share - 1) / 2) * slot.duration for lag in ends)
            mass = share * at_least(physics.between(start, end, inputs), 0)
            return mass, mass * mass / at_least(high - low, 1)
        # A sample is a point of a curve that falls as a power of the lag, so the rule is in its logarithm.
        ratio, (times, is_taken) = jnp.log(high / low), response.sample_times(slot)
        lags = low * jnp.exp(jnp.asarray(_TWO_POINTS, low.dtype)[:, None] * ratio)
        each = physics.response(times[:, None] + (lags - 0.5) * slot.duration, inputs)
        q = jnp.where(is_taken[:, None], each**response.power, 0).sum(0)
        return (q * lags * ratio).mean(0), (q * q * lags * ratio).mean(0)

    return lax.map(one_bin, bins)


def stream_of(response: ImpulseResponse) -> Stream:
    link, slot, ahead = response.link, response.slot(), response.ahead(AHEAD)
    reach, zero = link.structure.reach, jnp.zeros_like(response.hop.distance)
    memory = zero + jnp.inf if link.channel_memory is None else lax.stop_gradient(link.channel_memory)
    # So that a link's results do not depend on the room that other links needed.
    taps = getattr(link.structure.channel, "taps", None) or ()
    near = jnp.where(memory <= reach, memory, min(reach, max(NEAR, len(taps))))
    lags = jnp.arange(-ahead, reach + 1)
    q = jnp.where(lags[:, None] <= near, response.over_lags(lags, slot)[:, 0], 0)

    growth = jnp.asarray(_GROWTH, zero.dtype)[:, None]
    edges = jnp.minimum((near + 1) * growth, memory + 1)
    bins = edges[:-1], edges[1:]
    if ahead:
        edges = -ahead * growth + zero
        bins = jnp.concatenate([edges[1:], bins[0]]), jnp.concatenate([edges[:-1], bins[1]])
    masses, squares = _lumped(response, slot, bins)
    rest, rest_squared = masses.sum(0), squares.sum(0)
    # A sum that has not settled by the last bin has no limit.
    settled = ~(masses[-1] > 1e-4 * (rest + q.sum(0)))
    status = first_failure(
        Status.CHANNEL.unless(jnp.isfinite(q.sum(0))), Status.STREAM.unless(settled & jnp.isfinite(rest))
    )
    return Stream(q, ahead, rest, rest_squared, near, status)
