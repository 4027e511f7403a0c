"""Decisions on a mixture of normal laws, for a batch of one link."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.discrete import Tails
from ....numerics.loops import map_in_batches
from ....numerics.special import deviations_to, epsilon, root_or_zero, safe, tails
from ...core.results import Decision, Moments
from ...core.transitions import Rates
from ...signal.amplified import AmplifiedSlot
from ...signal.received import SlotSignal
from ...signal.taps import Taps
from ..distribution import CountDistribution
from ..receiver import Receiver
from ..searching import Alone, Costs, Fusing, SearchedCounts, best_half_way, bottom
from ..slot_by_slot import ByPattern
from ..solver import CountSolver
from .patterns import BLOCK, Bursts, Patterns, isi_of, patterns_of, room_for


class _Law(NamedTuple):
    """Of each row. Rows with one ISI may share it."""

    isi: Patterns
    level: Array  # of all the rest, `[rows, hypothesis]`
    noise: Array  # its variance


def _of_one_hop(slot: SlotSignal) -> tuple[Bursts, Array, Array]:
    """The ISI, each symbol's level and the noise's variance."""
    (bursts, level), noise, kinds = isi_of(slot), slot.signal.noise, len(slot.own.sizes)
    assert noise is not None
    return bursts, level + (noise.mean if kinds == 1 else 0), kinds * noise.variance[0]


def _behind_a_relay(slot: AmplifiedSlot) -> tuple[Bursts, Array, Array]:
    """Two hops in a row are one linear channel, and the relay's noise passes through the second."""
    noise, weights, is_own = slot.signal.noise, slot.relay.gain * slot.taps, slot.lags[:, None] == 0
    assert noise is not None
    size, sent = slot.sent
    adds, beside = size * slot.through_the_relay(weights) * jnp.arange(2), slot.relay.signal.background[0]
    level = (
        (is_own * adds).sum(0)
        + slot.signal.background[0]
        + noise.mean
        + weights.sum() * (beside + noise.mean)
    )
    bursts = Bursts(~is_own * adds, jnp.concatenate([1 - sent, sent], 1), jnp.ones_like(sent[:, 0]))
    return bursts, level, noise.variance[0] * (1 + (weights**2).sum())


def _law_of(slot: SlotSignal, rows: int) -> _Law:
    """With a level for each symbol."""
    bursts, level, noise = (
        _behind_a_relay(AmplifiedSlot(slot.signal, slot.slot)) if slot.signal.relay else _of_one_hop(slot)
    )
    return _Law(
        patterns_of(bursts, jnp.sqrt(lax.stop_gradient(noise)), room_for(slot.signal, rows)), level, noise
    )


@dataclass
class AdditiveCounts(SearchedCounts):
    law: _Law

    @classmethod
    def of_a_frame(cls, receiver: Receiver[Taps], vote: Fusing) -> "AdditiveCounts":
        signal, rows = receiver.signal, receiver.rows
        slots = jnp.arange(signal.slots - rows, signal.slots)
        return cls(
            receiver,
            vote,
            map_in_batches(
                lambda slot: _law_of(SlotSignal(signal, slot), rows), slots, receiver.rows_at_once
            ),
        )

    def moments(self) -> Moments:
        (weight, mean, variance, _), level, noise = self.law
        centre = (weight * mean).sum(1, keepdims=True)
        spread = (weight * (variance + (mean - centre) ** 2)).sum(1, keepdims=True) + noise[:, None]
        spread = jnp.broadcast_to(spread, (len(level), 1))
        return Moments(centre + level[:, :1], centre + level[:, 1:], spread, spread)

    def _tails(self, vote: Fusing, law: _Law, threshold: Array) -> Tails:
        def of_a_row(row: Array) -> Array:
            isi, level, noise = jax.tree.map(lambda x: x[row % len(x)], law)

            def add(block: Array, total: Array) -> Array:
                weight, mean, variance = isi.block(block)
                z = deviations_to(mean + (level[:, None] - threshold[row]), root_or_zero(variance + noise))
                return total + weight * jnp.stack(vote.fused(*tails(-z)))

            return lax.fori_loop(0, isi.blocks, add, jnp.zeros((2, 2, BLOCK), level.dtype)).sum(-1)

        found = map_in_batches(of_a_row, jnp.arange(len(threshold)), self.receiver.rows_at_once)
        return found[:, 0], found[:, 1]

    def _extremes(self) -> tuple[Array, Array, Array]:
        """The least and the greatest level of any pattern, `[rows, hypothesis]`; and their deviation."""
        (weight, mean, variance, _), level, noise = lax.stop_gradient(self.law)
        low, high = (side * jnp.where(weight > 0, side * mean, -jnp.inf).max(1)[:, None] for side in (-1, 1))
        return level + low, level + high, jnp.sqrt(noise + jnp.where(weight > 0, variance, 0).max(1))[:, None]

    def bracket(self, frame: object) -> tuple[Array, Array, Array]:
        low, high, deviation = self._extremes()
        reach = (
            40 * deviation
            + 1e-3 * (high - low).max()
            + 1e-3 * jnp.abs(high).max()
            + jnp.finfo(low.dtype).tiny
        )
        return (low - reach).min()[None], (low + high)[:, 0].mean()[None] / 2, (high + reach).max()[None]

    def _search(self, costs: Costs, floor: Array) -> tuple[Array, Array, Array | bool]:
        """In steps of half the noise's deviation, since no dip is narrower. So the unit drops out."""
        low, high, deviation = self._extremes()
        if len(floor) == 1:
            low, high, deviation = low.min(0)[None], high.max(0)[None], deviation.min(0)[None]
        origin, deviation = (high[:, 0] + low[:, 1]) / 2, jnp.broadcast_to(deviation[:, 0], len(floor))
        reach = jnp.maximum(high[:, 1] - origin, origin - low[:, 0]) + 40 * deviation
        step = jnp.maximum(deviation / 2, epsilon(reach) ** 0.45 * reach)
        steps = jnp.ceil(reach / safe(step, step > 0)) + 1
        # The first probe is the middle of the eye, so that it stands where nothing can err.
        found, cost = best_half_way(lambda x: costs(origin + (x - 0.5) * step), -steps + 1, steps, floor)
        screened = origin + (found - 0.5) * step
        polished, least = bottom(costs, (screened - step, screened, screened + step))
        is_smooth = (deviation > 0) & (least > 0) & (least <= cost * (1 + 64 * epsilon(cost)))
        return jnp.where(is_smooth, polished, screened), jnp.minimum(least, cost), is_smooth

    def best_fixed(self, receiver: Receiver) -> Decision:
        return self._best(receiver.only_reported().error_weights, is_pooled=True)


@dataclass(frozen=True)
class AdditiveSolver(CountSolver):
    has_fixed_loops = False

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        isi, level, noise = _law_of(slot, 1)
        isi, noise = jax.tree.map(lambda x: x[None], (isi, noise))
        if len(slot.own.sizes) == 2:  # a sure tie is drawn by lot
            noise = safe(noise, (noise > 0) | (level[0] != level[1]))
        receiver = Receiver.of_one_slot(slot.signal, beta, assumed)

        def counts(taps: Array, sizes: Array) -> CountDistribution:
            levels = jnp.stack([level[:-1], level[1:]], 1) + (taps * sizes).sum()
            return AdditiveCounts(receiver, Alone.like(beta), _Law(isi, levels, noise))

        return counts

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if not receiver.is_plain:
            return super().distribution(receiver)
        return AdditiveCounts.of_a_frame(receiver, Alone.like(receiver.beta))
