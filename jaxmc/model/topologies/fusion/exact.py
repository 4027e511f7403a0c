"""Votes under exact statistics: the centre's tails given each pattern, and then their mean."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.discrete import Tails, poisson_tails
from ....numerics.loops import map_in_batches, part_of
from ...core.parameters import LinkParameters
from ...core.results import Decision, Moments
from ...signal.bursts import Tilt
from ...signal.received import SlotSignal
from ...statistics.additive.solver import AdditiveCounts
from ...statistics.distribution import CountDistribution
from ...statistics.exact.counts import ExactCounts, counts_are_whole
from ...statistics.receiver import Receiver
from ...statistics.searching import Costs, Fusing, SearchedCounts, best_half_way, bottom
from . import binomial
from .patterns import EXACT, Bursts, bits_of, by_strength, merged, strongest, weights_of
from .votes import Vote, VoteSolver

_BLOCK = binomial.NODES  # patterns at a time
_BINS, _BINS_BESIDE_SIX = 320, 64  # where a binomial count keeps six symbols apart


class _Row(NamedTuple):
    symbols: Array  # that interfere
    strongest: Bursts
    nodes: Bursts
    own: Bursts  # under each hypothesis
    background: Array
    noise_variance: Array  # these three are `[hypothesis]`
    mean: Array
    variance: Array
    most: Array  # the greatest mean of any pattern
    cumulants: Array | None


def _row(slot: SlotSignal) -> _Row:
    every, own, noise = jax.tree.map(lambda x: x[..., 0], (slot.isi(), slot.own, slot.noise_variance()))
    copies = jnp.ones_like(every.tap) if every.copies is None else every.copies
    isi = by_strength(Bursts(every.sizes[:, 0, 1], every.tap, every.probabilities[:, 1], copies))
    background, is_poisson = slot.signal.background[0, 0], slot.signal.burst_law.is_poisson
    own, kept = Bursts(own.sizes[0], own.tap, *jnp.ones((2, 2), own.tap.dtype)), strongest(isi)
    nodes = merged(isi, 0, _BINS) if is_poisson else merged(isi, binomial.HALF, _BINS_BESIDE_SIX)
    sent, noise = (
        isi.copies * isi.probability * isi.mean,
        jnp.zeros_like(own.size) if noise is None else noise[0],
    )
    mean = background + sent.sum() + own.mean
    variance = mean + sent @ ((1 - isi.probability) * isi.mean) + noise
    variance -= 0 if is_poisson else sent @ isi.tap + own.mean * own.tap
    most = background + own.mean[1] + kept.mean.sum() + jnp.where(nodes.probability > 0, nodes.mean, 0).max()
    cumulants = None if is_poisson else lax.stop_gradient(binomial.cumulants(isi, own, background))
    return _Row(isi.copies.sum(), kept, nodes, own, background, noise, mean, variance, most, cumulants)


def _block_of(nodes: Bursts, block: Array) -> Bursts:
    return Bursts(*(part_of(x, [block * _BLOCK], [_BLOCK]) for x in nodes))


def _poisson_tails(vote: Fusing, row: _Row, threshold: Array) -> Array:
    """`[above or below, hypothesis]`."""
    is_merged = row.symbols > EXACT

    def add(block: Array, total: Array) -> Array:
        bits, nodes = bits_of(block * _BLOCK + jnp.arange(_BLOCK), EXACT), _block_of(row.nodes, block)
        weights = jnp.where(is_merged, nodes.probability, weights_of(bits, row.strongest.probability))
        isi = jnp.where(is_merged, nodes.mean, jnp.where(bits, row.strongest.mean, 0).sum(1))
        means = row.background + row.own.mean[:, None] + isi
        return total + (jnp.stack(vote.fused(*poisson_tails(jnp.floor(threshold), means))) * weights).sum(-1)

    patterns = jnp.where(is_merged, len(row.nodes.size), 1 << jnp.minimum(row.symbols, EXACT).astype(int))
    return lax.fori_loop(0, -(-patterns // _BLOCK), add, jnp.zeros((2, 2), threshold.dtype))


def _binomial_tails(vote: Fusing, row: _Row, threshold: Array) -> Array:
    assert row.cumulants is not None
    is_merged, bits = row.symbols > EXACT, bits_of(jnp.arange(_BLOCK), binomial.HALF)
    first, second = (Bursts(*(x.reshape(2, -1)[half] for x in row.strongest)) for half in (0, 1))

    def of_hypothesis(given: tuple[Array, Array, Array, Array]) -> Array:
        size, variance, trials, cumulants = given
        s = binomial.best_tilt(trials, cumulants, *lax.stop_gradient((threshold, variance)))
        tilt, own = Tilt.of(s), row.own._replace(size=size)
        most = jnp.minimum(row.most * jnp.maximum(tilt.growth, 1), 4 * jnp.maximum(row.most, threshold))

        def add(block: Array, total: Array) -> Array:
            nodes = _block_of(row.nodes, block)
            either = binomial.of_nodes(nodes, tilt), binomial.of_patterns(second, tilt)
            rest = (
                jnp.where(is_merged, either[0][0], either[1][0]),
                partial(lax.cond, is_merged, either[0][1], either[1][1]),
            )
            pair = binomial.of_patterns(first, tilt), rest
            found = binomial.tails_of_pairs(pair, own, (row.background, variance), threshold, s, most)
            weights = jnp.where(is_merged, nodes.probability, weights_of(bits, second.probability))
            return total + (
                jnp.stack(vote.fused(*found)) * weights_of(bits, first.probability)[:, None] * weights
            ).sum((1, 2))

        return lax.fori_loop(
            0, jnp.where(is_merged, len(row.nodes.size) // _BLOCK, 1), add, jnp.zeros(2, s.dtype)
        )

    return lax.map(
        of_hypothesis, (row.own.size, row.noise_variance, binomial.tilts(threshold), row.cumulants)
    ).T


@dataclass
class _ExactCentre(SearchedCounts, ExactCounts):
    law: _Row  # stacked

    def moments(self) -> Moments:
        return self._moments(self.law.mean[..., None], self.law.variance[..., None])

    @staticmethod
    def _reach(law: _Row, deviations: float) -> tuple[Array, Array]:
        noise = law.noise_variance.max(-1)
        low, high = (
            -deviations * jnp.sqrt(noise) - 1,
            law.most + deviations * (jnp.sqrt(law.most + noise) + 2),
        )
        return lax.stop_gradient((low, high))

    def _tails(self, vote: Fusing, law: _Row, threshold: Array) -> Tails:
        of_a_row = _poisson_tails if self.receiver.signal.burst_law.is_poisson else _binomial_tails
        molecules = jnp.clip(self._without_offset(threshold[:, None])[:, 0], *self._reach(law, 60))
        found = map_in_batches(
            lambda row: of_a_row(vote, jax.tree.map(lambda x: x[row], law), molecules[row]),
            jnp.arange(len(threshold)),
            self.receiver.rows_at_once,
        )
        return found[:, 0], found[:, 1]

    def _search(self, costs: Costs, floor: Array) -> tuple[Array, Array, Array | bool]:
        (low, high), offset = self._reach(self.law, 8), lax.stop_gradient(jnp.ravel(self.offset)[0])
        noise = lax.stop_gradient(self.law.noise_variance).min(1)
        if len(floor) == 1:
            low, high, noise = low.min(keepdims=True), high.max(keepdims=True), noise.min(keepdims=True)
        screened, cost = best_half_way(lambda x: costs(x + offset), low, high, floor)
        screened += offset
        if self.receiver.signal.noise is None:
            return screened, cost, False
        # Narrow noise leaves a dip between each two counts.
        room = jnp.where(self.whole, 0, jnp.where(noise > 0.4, 1, 0.5))
        polished, least = bottom(costs, (screened - room, screened, screened + room))
        return jnp.where(least < cost, polished, screened), jnp.minimum(least, cost), least < cost

    def best_fixed(self, receiver: Receiver) -> Decision:
        return self._best(receiver.only_reported().error_weights, is_pooled=True)


@dataclass(frozen=True)
class ExactVotes(VoteSolver):
    def distribution_at(self, link: LinkParameters, receiver: Receiver) -> CountDistribution:
        signal = receiver.signal
        if not signal.burst_law.is_random:
            return AdditiveCounts.of_a_frame(receiver, Vote.of(link))
        slots = jnp.arange(signal.slots - receiver.rows, signal.slots)
        rows = map_in_batches(lambda slot: _row(SlotSignal(signal, slot)), slots, receiver.rows_at_once)
        return _ExactCentre(signal.noise_mean, counts_are_whole(signal), receiver, Vote.of(link), rows)
