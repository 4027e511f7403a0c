"""An endless stream as a frame whose last slot has the same count.

The order of the other symbols does not matter, so the later ones stand as more earlier ones. The lumped rest
becomes a few equal bursts with its sum of squares, and a Poisson background with what is left of its sum.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...channels.endless import LUMPS, Stream, lumped


class Unrolled(NamedTuple):
    taps: Array  # `[lag, 1, points]`
    memory: Array  # the last lag that holds any
    background: Array  # Σ q that is left over


def unrolled(stream: Stream) -> Unrolled:
    lump, left = lumped(stream)
    taps = jnp.concatenate([stream.earlier, stream.later, jnp.broadcast_to(lump, (LUMPS, len(lump)))])

    def count(q: Array) -> Array:
        """Up to the last that is not 0."""
        return jnp.where(q != 0, jnp.arange(1, len(q) + 1)[:, None], 0).max(0, initial=0)

    # Close the gaps, so that no step is spent on a tap of 0.
    earlier, later, lag = 1 + count(stream.earlier[1:]), count(stream.later), jnp.arange(len(taps))[:, None]
    memory = earlier + later + jnp.where(lump > 0, LUMPS, 0) - 1
    place = jnp.where(
        lag < earlier,
        lag,
        jnp.where(lag < earlier + later, lag - earlier + len(stream.earlier), len(taps) - 1),
    )
    taps = jnp.where(lag <= memory, jnp.take_along_axis(taps, place, 0), 0)
    return Unrolled(taps[:, None], memory.astype(taps.dtype), left)
