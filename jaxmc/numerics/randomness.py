"""Random numbers that depend only on a key and on their place, so any split of the work gives the same.

They are Threefry-2x32 (Salmon, Moraes, Dror and Shaw, 2011), as JAX's own are. On a CPU, JAX runs its rounds
as a loop over whole arrays. Written out, they join the loop that uses them, and take a tenth of the time.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from .angles import cos_sin
from .special import log_ratio

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def threefry(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    first, second = jnp.broadcast_arrays(first + keys[0], second + keys[1])
    for group in range(1, 6):
        for bits in _ROTATIONS[1 - group % 2]:
            first = lax.add(first, second)
            left, right = (
                lax.shift_left(second, np.uint32(bits)),
                lax.shift_right_logical(second, np.uint32(32 - bits)),
            )
            second = lax.bitwise_xor(lax.bitwise_or(left, right), first)
        first, second = first + keys[group % 3], second + keys[(group + 1) % 3] + np.uint32(group)
    return first, second


def _below_one(share: Array) -> Array:
    return share if share.dtype.itemsize == 8 else jnp.minimum(share, 1 - jnp.finfo(share.dtype).epsneg)


def fraction(word: Array, dtype: DTypeLike) -> Array:
    """Strictly between 0 and 1. Near 0, every bit counts in float32 too."""
    return _below_one((word.astype(dtype) + 0.5) * 2.0**-32)


def _long_fraction(high: Array, low: Array, dtype: DTypeLike) -> Array:
    return _below_one((high.astype(dtype) + ((low >> 12).astype(dtype) + 0.5) * 2.0**-20) * 2.0**-32)


class Source(NamedTuple):
    """An endless array of random numbers. Another key, `stream` or `draw` gives an independent one."""

    key: Array  # two 32-bit words
    stream: Array | int = 0  # below 2,048
    draw: Array | int = 0  # below 32,768
    skipped: Array | int = 0  # places, so that a part of an array can be drawn alone

    def branch(self, number: Array | int) -> "Source":
        """Numbers add up along branches of branches, so the caller keeps their sums apart."""
        return Source(self.key, self.stream + number)

    def words(self, places: Array, attempt: Array | int = 0) -> tuple[Array, Array]:
        stream, draw, skipped, attempt = (
            jnp.asarray(x).astype(np.uint32) for x in (self.stream, self.draw, self.skipped, attempt)
        )
        return threefry(self.key, places.astype(np.uint32) + skipped, (stream << 21) + (draw << 6) + attempt)

    def uniform(self, shape: tuple[int, ...], dtype: DTypeLike, attempt: int = 0) -> Array:
        """Strictly between 0 and 1, with every digit random."""
        high, low = self.words(jnp.arange(math.prod(shape), dtype=np.uint32), attempt)
        return _long_fraction(high, low, dtype).reshape(shape)

    def choice(self, shape: tuple[int, ...], probabilities: Sequence[Array]) -> Array:
        """The number of an outcome, by inversion from whichever end is nearer.

        From below alone, float32 would lose any late outcome that is rarer than its rounding of 1.
        """
        high, low = self.words(jnp.arange(math.prod(shape), dtype=np.uint32).reshape(shape))
        is_late = high >= np.uint32(1 << 31)
        high, low = (jnp.where(is_late, ~word, word) for word in (high, low))
        from_the_end = _long_fraction(high, low, probabilities[0].dtype)
        early, late = (
            reduce(jnp.add, ((from_the_end > edge).astype(np.int32) for edge in accumulate(order[:-1])))
            for order in (probabilities, probabilities[::-1])
        )
        return jnp.where(is_late, len(probabilities) - 1 - late, early)

    def normal(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """By Box and Muller's method. It reaches 6.7 deviations."""
        size, turns = (fraction(w, dtype) for w in self.words(jnp.arange(math.prod(shape), dtype=np.uint32)))
        radius = jnp.sqrt(-2 * log_ratio(size, jnp.ones_like(size), size - 1))
        return (radius * cos_sin(turns)[0]).reshape(shape)
