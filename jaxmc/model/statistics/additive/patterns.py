"""The ISI in one slot of one link, over every pattern of the symbols that it comes from.

Bursts join one at a time, from the weakest up. While there is room, each pattern is kept. After that,
patterns that add nearly the same are merged into narrow bins, which keep their weight, mean and variance.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.loops import part_of, with_part
from ....numerics.special import at_least, divide, safe
from ...signal.received import ReceivedSignal, SlotSignal
from ...signal.taps import Taps

BLOCK = 64  # patterns at a time
_ROOM, _ROOM_IN_A_LONG_FRAME, _LONG_FRAME = 4096, 1024, 256
_BINS_A_DEVIATION = 64  # of the noise
_REACH = 14.0  # deviations of the ISI that the bins cover; what lies beyond joins the last
_FAINT = 1e-9  # bursts are taken as normal while their third moments add up to less, in the noise's units


class Bursts(NamedTuple):
    adds: Array  # for each symbol, `[bursts, symbols]`
    probabilities: Array
    copies: Array  # `[bursts]`


class Patterns(NamedTuple):
    """A mixture of normal laws. Only its first `used` ones have any weight."""

    weight: Array
    mean: Array
    variance: Array
    used: Array

    def block(self, number: Array) -> tuple[Array, ...]:
        return tuple(part_of(x, [number * BLOCK], [BLOCK]) for x in self[:3])

    @property
    def blocks(self) -> Array:
        return -(-self.used // BLOCK)


def room_for(signal: ReceivedSignal[Taps], rows: int) -> int:
    most = _ROOM if rows <= _LONG_FRAME else _ROOM_IN_A_LONG_FRAME
    if signal.emitters > 1 or signal.relay:
        return most
    return min(max(signal.bursts.shape[3] ** min(len(signal.response.lags) - 1, 12), BLOCK), most)


def isi_of(slot: SlotSignal) -> tuple[Bursts, Array]:
    """And the level of each symbol beside it. Of two kinds, they are the second's less the first's."""
    isi, own = jax.tree.map(lambda x: x[..., 0], (slot.isi(), slot.own))
    signs = jnp.array([1] if len(own.sizes) == 1 else [-1, 1], own.tap.dtype)[:, None]
    copies = jnp.ones_like(isi.tap) if isi.copies is None else isi.copies
    level = (signs * (own.tap * own.sizes + slot.signal.background)).sum(0)
    return Bursts(isi.tap[:, None] * (signs * isi.sizes).sum(1), isi.probabilities, copies), level


def _joined(
    old: Patterns, adds: Array, probabilities: Array, ends: Array, bins: Array, most: Array
) -> Patterns:
    """With one more burst. Between its `ends`, the ISI gets so many bins if it would exceed the `most`."""
    is_sent = probabilities > 0
    merges, ranks = old.used * is_sent.sum() > most, jnp.cumsum(is_sent) - 1
    width = safe((ends[1] - ends[0]) / bins, ends[1] > ends[0])

    def origin(place: Array) -> Array:
        return jnp.where(merges, ends[0] + width * place, 0)

    def add(block: Array, sums: Array) -> Array:
        weight, mean, variance = old.block(block)
        mean, weight = mean + adds[:, None], weight * probabilities[:, None]
        own = ranks[:, None] * old.used + block * BLOCK + jnp.arange(BLOCK)
        place = jnp.where(
            merges, jnp.clip(lax.stop_gradient(mean - ends[0]) / width, 0, bins - 1).astype(int), own
        )
        offset = mean - origin(place)
        terms = jnp.stack([weight, weight * offset, weight * (variance + merges * offset**2)], -1)
        return sums.at[place].add(terms, mode="drop")

    used = jnp.where(merges, bins, old.used * is_sent.sum())
    sums = lax.fori_loop(0, old.blocks, add, jnp.zeros((len(old.weight), 3), adds.dtype))

    def finish(block: Array, new: Patterns) -> Patterns:
        weight, *moments = part_of(sums, [block * BLOCK, 0], [BLOCK, 3]).T
        offset, second = (divide(x, safe(weight, weight > jnp.finfo(x.dtype).tiny ** 0.5)) for x in moments)
        found = (
            weight,
            origin(block * BLOCK + jnp.arange(BLOCK)) + offset,
            at_least(second - merges * offset**2, 0),
        )
        return new._replace(
            **{
                n: with_part(getattr(new, n), x, [block * BLOCK])
                for n, x in zip(new._fields, found, strict=False)
            }
        )

    return lax.fori_loop(0, -(-jnp.maximum(used, old.used) // BLOCK), finish, old._replace(used=used))


def patterns_of(bursts: Bursts, noise: Array, room: int) -> Patterns:
    """`noise` is the deviation that will be added."""
    mean = (bursts.probabilities * bursts.adds).sum(1)
    adds = bursts.adds - mean[:, None]
    variance, held = (bursts.probabilities * adds**2).sum(1), lax.stop_gradient(adds)
    low, high = (jnp.where(bursts.probabilities > 0, side * held, 0).max(1) for side in (-1, 1))
    order = jnp.argsort((low + high) * (bursts.copies > 0))
    adds, probabilities, variance, low, high = (
        x[order] for x in (adds, bursts.probabilities, variance, low, high)
    )
    copies, noise = lax.stop_gradient((bursts.copies[order], noise))
    is_faint = jnp.cumsum(copies * (low + high) * variance) <= _FAINT * noise**3
    reach = _REACH * jnp.sqrt(jnp.cumsum(copies * lax.stop_gradient(variance))) + 8 * (low + high)
    ends = jnp.stack(
        [side * jnp.minimum(jnp.cumsum(copies * x), reach) for side, x in ((-1, low), (1, high))], 1
    )
    wanted = jnp.nan_to_num(_BINS_A_DEVIATION * (ends[:, 1] - ends[:, 0]) / noise, nan=room)
    bins, joined = jnp.clip(wanted, BLOCK, room).astype(int), jnp.cumsum(jnp.where(is_faint, 0, copies))
    # If they must be merged at all, doing so early keeps them few.
    bits = jnp.where(is_faint, 0, copies) @ jnp.log2(jnp.maximum((probabilities > 0).sum(1), 1)).astype(
        copies.dtype
    )
    most = jnp.where(bits < math.log2(room) + 0.01, room, jnp.minimum(2 * bins, room))

    def join(number: Array, old: Patterns) -> Patterns:
        place = (joined <= number).sum()
        return _joined(old, adds[place], probabilities[place], ends[place], bins[place], most[place])

    zeros = jnp.zeros(room, adds.dtype)
    start = Patterns(zeros.at[0].set(1), zeros, zeros.at[0].set((copies * is_faint) @ variance), jnp.array(1))
    found = lax.fori_loop(0, jnp.nan_to_num(joined[-1], posinf=0).astype(int), join, start)
    return found._replace(mean=found.mean + bursts.copies @ mean)
