"""Which random numbers each part of a hop takes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.randomness import Source

# A hop's branches of its source. Its receiver is the next hop's emitter, and keeps its path there.
BURSTS, MOLECULES, BACKGROUND, NOISE, LOTS, COMMON_PATH, COIN, OWN_PATH, EMITTER, OTHERS, RECEIVERS = range(
    11
)
PER_HOP = 16
RECEIVER = EMITTER + PER_HOP


class Paths(NamedTuple):
    """Where the nodes' walks come from. Several emitters may share a receiver's, and the other way round."""

    emitter: Source
    receiver: Source
    numbers: tuple[Array | int, Array | int] = (0, 0)  # of those two, among several


def keyed(source: Source, branch: int, number: Array | None) -> Source:
    """With a key of its own for each number."""
    return source if number is None else source._replace(key=jnp.stack(source.branch(branch).words(number)))
