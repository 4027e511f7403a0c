"""The distribution of a frame's counts under any scheme, from that of one slot.

1. In each slot, take the distribution of what the receiver does not know.
2. For each pattern that it may know, add those bursts, and then each symbol's own.
3. Put the best threshold between each two neighbouring symbols, and read the probability of each decision.
4. Average those over the patterns.

Two kinds of molecule have no threshold: the decision is the sign of the difference of their counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import map_in_batches
from ...numerics.special import at_least
from ..core.results import Decision, Moments
from ..core.status import first_failure
from ..core.thresholds import Thresholds
from ..core.transitions import Rates, error_weights, transitions_of
from ..signal.received import SlotSignal
from ..signal.taps import Taps
from .distribution import CountDistribution
from .receiver import Receiver

Found = TypeVar("Found")
# From the taps and the sizes of the known bursts, `[lags, points]`. It has a row for each two neighbouring
# symbols. With two kinds of molecule, it is that of the second kind's count less the first's.
ByPattern = Callable[[Array, Array], CountDistribution]
InSlot = Callable[[SlotSignal, Array, Rates], ByPattern]  # with β and the emitter's rates


class _Decided(NamedTuple):
    thresholds: Array  # rising, `[symbols - 1, points]`
    matrix: Array  # `[sent, decided, points]`
    status: Array


def digits_of(pattern: Array, symbols: int, memory: int) -> Array:
    """On a new first axis, the latest first."""
    places = (symbols ** jnp.arange(memory)).reshape(-1, *[1] * jnp.ndim(pattern))
    return pattern // places % symbols


def _by_sign(counts: CountDistribution, like: Array) -> _Decided:
    """With no noise, a tie lies above one of two thresholds and below the other."""
    gap = jnp.where(counts.is_whole(), 0.5, 0) + jnp.zeros_like(like)
    both = lax.map(counts.at, jnp.stack([-gap, gap]))
    return _Decided(jnp.zeros_like(like)[None], both.rates.entries.mean(0)[0], both.status.max(0))


def _sorted(few: Array) -> Array:
    """Along the first axis, by rank. XLA's own sort would keep the loop around it from being one function."""
    place = jnp.arange(len(few))[:, None, None]
    rank = ((few < few[:, None]) | ((few == few[:, None]) & (place[:, 0] < place))).sum(1)
    return jnp.where(rank == place, few, 0).sum(1)


def _by_size(counts: CountDistribution, given: Array | None) -> _Decided:
    best = counts.best() if given is None else counts.at(given)
    if len(best.threshold) == 1:
        return _Decided(best.threshold, best.rates.entries[0], best.status)
    thresholds = _sorted(best.threshold)
    at_each = lax.map(lambda threshold: ((one := counts.at(threshold)).rates.binary, one.status), thresholds)
    rates, status = at_each[0], first_failure(best.status, at_each[1].max(0))
    above = jnp.concatenate([rates.false_alarm, rates.detect[:, -1:]], 1)  # `[threshold, sent, points]`
    below, zero = jnp.concatenate([rates.reject, rates.miss[:, -1:]], 1), jnp.zeros_like(above[:1])
    above, below = jnp.concatenate([1 + zero, above, zero]), jnp.concatenate([zero, below, 1 + zero])
    # Each probability is a difference of whichever two tails keep their digits.
    matrix = jnp.where(above[:-1] < below[1:], -jnp.diff(above, axis=0), jnp.diff(below, axis=0))
    return _Decided(thresholds, at_least(matrix, 0).swapaxes(0, 1), status)


@dataclass
class SlotBySlot(CountDistribution):
    receiver: Receiver[Taps]
    in_slot: InSlot

    @property
    def _at_once(self) -> tuple[int, int]:
        """How many slots, and how many patterns of each."""
        symbols, points = self.receiver.signal.bursts.shape[3:]
        room = max(self.receiver.lanes // (points * (symbols - 1)), 1)
        patterns = min(symbols**self.receiver.known_symbols, 1 << room.bit_length() - 1)
        return room // patterns, patterns

    def smoothed(self, weights: Array, wanted: Thresholds) -> CountDistribution:
        def in_slot(slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
            by_pattern, own = self.in_slot(slot, beta, assumed), jnp.stack(error_weights(beta, assumed))[None]
            return lambda taps, sizes: by_pattern(taps, sizes).smoothed(own, wanted)

        has_thresholds = self.receiver.signal.bursts.shape[2] == 1
        return SlotBySlot(self.receiver, in_slot) if has_thresholds else self

    def _each_slot(self, function: Callable[[SlotSignal, ByPattern], Found]) -> Found:
        receiver, signal = self.receiver, self.receiver.signal

        def one_slot(number: Array) -> Found:
            slot = SlotSignal(signal, number, receiver.known_symbols)
            assumed = jax.tree.map(lambda rate: rate[jnp.minimum(number, len(rate) - 1)], receiver.assumed)
            return function(slot, self.in_slot(slot, receiver.beta, assumed))

        return map_in_batches(
            one_slot, jnp.arange(signal.slots - receiver.rows, signal.slots), self._at_once[0]
        )

    def _nothing_known(self, by_pattern: ByPattern) -> CountDistribution:
        return by_pattern(*jnp.zeros_like(self.receiver.beta, shape=(2, 0, len(self.receiver.beta))))

    def moments(self) -> Moments:
        found = self._each_slot(lambda _, by_pattern: self._nothing_known(by_pattern).moments())
        return jax.tree.map(lambda x: x[:, 0], found)

    def at(self, threshold: Array) -> Decision:
        by_row, first = self.receiver.by_row(threshold), self.receiver.signal.slots - self.receiver.rows
        found = self._each_slot(lambda slot, given: self._nothing_known(given).at(by_row[slot.slot - first]))
        return jax.tree.map(lambda x: x[:, 0], found)._replace(status=found.status.max(0))

    def _over_patterns(self, given: Array | None, slot: SlotSignal, by_pattern: ByPattern) -> _Decided:
        """Its thresholds have a first axis of patterns."""
        (kinds, symbols, points), memory = slot.signal.bursts.shape[2:], slot.known_symbols

        def own(pattern: Array | int) -> Array | None:
            return None if given is None else given[slot.slot, pattern]

        if not memory:
            counts = self._nothing_known(by_pattern)
            found = _by_size(counts, own(0)) if kinds == 1 else _by_sign(counts, self.receiver.beta)
            return found._replace(thresholds=found.thresholds[None])
        lags = jnp.arange(1, memory + 1)
        taps, sizes, probabilities, *_ = jax.vmap(slot.burst, (None, 0))(0, lags)
        # Early in a frame, there are fewer symbols to know.
        known = memory if slot.signal.is_stream else jnp.minimum(memory, slot.slot)
        exists = (lags <= known)[:, None]

        def weighted(pattern: Array) -> _Decided:
            digits = digits_of(pattern, symbols, memory)
            found = _by_size(by_pattern(jnp.where(exists, taps, 0), sizes[lags - 1, 0, digits]), own(pattern))
            weight = jnp.where(exists, probabilities[lags - 1, digits], 1).prod(0)
            return found._replace(matrix=weight * found.matrix)

        thresholds, matrix = (jnp.zeros((*x, points), taps.dtype) for x in ([symbols - 1], [symbols] * 2))
        blank = _Decided(thresholds, matrix, jnp.zeros(points, "int8"))

        def if_possible(pattern: Array) -> _Decided:
            return lax.cond(pattern < symbols**known, weighted, lambda _: blank, pattern)

        def add(total: _Decided, patterns: Array) -> tuple[_Decided, Array]:
            found = map_in_batches(if_possible, patterns, len(patterns))
            status = jnp.maximum(total.status, found.status.max(0))
            return total._replace(matrix=total.matrix + found.matrix.sum(0), status=status), found.thresholds

        total, thresholds = lax.scan(add, blank, jnp.arange(symbols**memory).reshape(-1, self._at_once[1]))
        thresholds = thresholds.reshape(-1, symbols - 1, points)
        return total._replace(thresholds=thresholds[jnp.arange(symbols**memory) % symbols**known])

    def best(self) -> Decision:
        return self.at_each(None)

    def at_each(self, thresholds: Array | None) -> Decision:
        thresholds, matrix, status = self._each_slot(partial(self._over_patterns, thresholds))
        is_constant = (thresholds == thresholds[:, :1, :1]).all((1, 2)) & jnp.isinf(thresholds[:, 0, 0])
        jumps = jnp.clip(thresholds, -1e9, 1e9).sum((1, 2))
        return Decision(thresholds, transitions_of(matrix), is_constant, jumps, status.max(0))
