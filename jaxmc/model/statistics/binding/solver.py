"""Decisions on a mixture of binomial laws, one for each pattern of symbols. It takes one link."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.discrete import AtLeast, Tails, binomial_tails
from ....numerics.loops import map_in_batches
from ....numerics.special import root_or_zero
from ...core.results import Decision, Moments
from ...core.transitions import Rates
from ...signal.received import SlotSignal
from ...signal.receptors import Receptors
from ..additive.patterns import BLOCK, Patterns, isi_of, patterns_of, room_for
from ..distribution import CountDistribution
from ..exact.counts import ExactCounts, neighbours
from ..receiver import Receiver
from ..searching import Alone, Costs, Fusing, SearchedCounts, best_half_way
from ..slot_by_slot import ByPattern
from ..solver import CountSolver

_COARSER = 4  # than a sensor's bins. Two points stand for each, and keep its variance


class _Law(NamedTuple):
    """Of the molecules in the receiver, in each row. Rows with one ISI may share it."""

    isi: Patterns
    level: Array  # of all the rest, `[rows, hypothesis]`
    receptors: Receptors
    sides: Array  # points for each pattern: two if any were merged, since those have a variance


def _law_of(slot: SlotSignal, rows: int) -> _Law:
    """With a level for each symbol."""
    (bursts, level), receptors = isi_of(slot), jax.tree.map(lambda x: x[0], slot.signal.receptors)
    # How many more molecules raise a silent slot's usual count by one deviation.
    usual = level[0] + bursts.copies @ (bursts.probabilities * bursts.adds).sum(1)
    deviation = jnp.sqrt(usual / receptors.half_bound / receptors.number) * (usual + receptors.half_bound)
    isi = patterns_of(bursts, _COARSER * lax.stop_gradient(deviation), room_for(slot.signal, rows))
    return _Law(isi, level, receptors, 1 + (isi.variance > 0).any())


def _tails_of(law: _Law, threshold: Array) -> Array:
    """Of one row, `[above or below, hypothesis]`."""
    (isi, level, receptors, sides), hits = law, jnp.floor(threshold) + 1
    event = AtLeast.of(jnp.clip(hits, 1, receptors.number), lax.stop_gradient(receptors.number))

    def add(number: Array, total: Array) -> Array:
        weight, mean, variance = isi.block(number // sides)
        molecules = level[:, None] + mean + jnp.where(number % 2 == 0, 1, -1) * root_or_zero(variance)
        return total + weight * jnp.stack(binomial_tails(event, *receptors.occupancy(molecules)))

    found = lax.fori_loop(0, isi.blocks * sides, add, jnp.zeros((2, 2, BLOCK), level.dtype)).sum(-1) / sides
    return jnp.where((hits < 1) | (hits > receptors.number), jnp.stack([hits < 1, hits >= 1])[:, None], found)


@dataclass
class _BoundCounts(SearchedCounts, ExactCounts):
    law: _Law

    @classmethod
    def of(cls, receiver: Receiver, law: _Law) -> "_BoundCounts":
        return cls(0.0, jnp.array(True), receiver, Alone.like(receiver.beta), law)

    def moments(self) -> Moments:
        (weight, mean, variance, _), level, receptors, _ = self.law
        sides = jnp.array([1, -1])[:, None, None, None] * root_or_zero(variance)[:, None]
        bound, free = jax.tree.map(lambda x: x[0], receptors).occupancy(
            level[..., None] + mean[:, None] + sides
        )
        number, weight = receptors.number[0], weight[:, None] / 2
        usual = (weight * bound).sum((0, 3))[..., None]
        spread = (weight * (bound * free + number * (bound - usual) ** 2)).sum((0, 3))[..., None]
        return self._moments(number * usual, number * spread)

    def _tails(self, vote: Fusing, law: _Law, threshold: Array) -> Tails:
        def of_a_row(row: Array) -> Array:
            return _tails_of(jax.tree.map(lambda x: x[row % len(x)], law), threshold[row])

        found = map_in_batches(of_a_row, jnp.arange(len(threshold)), self.receiver.rows_at_once)
        return found[:, 0], found[:, 1]

    def _search(self, costs: Costs, floor: Array) -> tuple[Array, Array, Array | bool]:
        none = jnp.zeros_like(floor[:, 0])
        return *best_half_way(
            costs, none, none + lax.stop_gradient(self.law.receptors.number[0]), floor
        ), False

    def best_fixed(self, receiver: Receiver) -> Decision:
        return self._best(receiver.only_reported().error_weights, is_pooled=True)


@dataclass(frozen=True)
class BindingSolver(CountSolver):
    has_fixed_loops = False
    needs_float64 = True  # a binomial term's logarithm is a difference of large ones

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        law = _law_of(slot, 1)
        shared, receiver = (
            jax.tree.map(lambda x: x[None], law),
            Receiver.of_one_slot(slot.signal, beta, assumed),
        )
        return lambda taps, sizes: _BoundCounts.of(
            receiver, shared._replace(level=neighbours(law.level) + (taps * sizes).sum())
        )

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if not receiver.is_plain:
            return super().distribution(receiver)
        signal, rows = receiver.signal, receiver.rows
        slots = jnp.arange(signal.slots - rows, signal.slots)
        laws = map_in_batches(
            lambda slot: _law_of(SlotSignal(signal, slot), rows), slots, receiver.rows_at_once
        )
        return _BoundCounts.of(receiver, laws)
