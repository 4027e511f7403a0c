"""95% intervals for a share of symbols, when frames are independent but a frame's symbols are not."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

_Z = 1.959963984540054


class Tally(NamedTuple):
    """Sums over frames, of a frame's events x among its n chances."""

    x: Array
    n: Array
    xx: Array
    xn: Array
    nn: Array
    frames: Array  # those with any chance


def tally(events: Array, chances: Array, dtype: DTypeLike) -> Tally:
    """Frames are the last axis."""
    x, n = events.astype(dtype), chances.astype(dtype)
    return Tally(*(term.sum(-1) for term in (x, n, x * x, x * n, n * n, jnp.minimum(n, 1))))


def estimate(sums: Tally) -> Array:
    """The share and its interval's two ends, stacked.

    This is Wilson's interval at the effective sample size, which comes from the spread between frames.
    With no events that spread is unknown, so each frame counts once. With no chances at all (no 1 was
    sent, say) nothing is known: the interval is [0, 1] and the share its middle.
    """
    seen = sums.n > 0
    share = jnp.where(seen, sums.x / jnp.where(seen, sums.n, 1), 0.5)
    scatter = (
        (sums.xx - 2 * share * sums.xn + share**2 * sums.nn) * sums.frames / jnp.maximum(sums.frames - 1, 1)
    )
    spread = share * (1 - share)
    informative = (spread > 0) & (sums.frames > 1)
    effective = jnp.minimum(spread * sums.n**2 / jnp.maximum(scatter, 1e-9), sums.n)
    size = jnp.where(informative, effective, sums.frames)
    centre = (size * share + _Z**2 / 2) / (size + _Z**2)
    half = _Z * jnp.sqrt(size * spread + _Z**2 / 4) / (size + _Z**2)
    return jnp.stack([share, jnp.clip(centre - half, 0, share), jnp.clip(centre + half, share, 1)])
