"""The steps of a table behind an amplifying relay, where each burst is compound Poisson.

The relay counts a Poisson number of a burst's molecules in each of its slots, and each adds a Poisson *jump*
to the destination's count. If jumps of j come at the rate r(j), the burst's pmf follows from Panjer's
recursion, n·p(n) = Σ j·r(j)·p(n - j). Its terms are all positive, so the tails keep their digits.
"""

import math
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .....numerics.loops import entry, fusion_barrier, part_of, with_part
from .....numerics.special import poisson_pmf
from ....signal.amplified import AmplifiedSlot, EndToEnd
from ....signal.bursts import likely_span
from ....signal.received import ReceivedSignal
from ..table import BLOCK, MARGIN
from .convolving import TERMS, AddTerms, Convolved, Convolver, Progress, Step

_LONGEST_JUMP, _WIDEST_BURST = 1024, 10_240  # counts
_TILTS = np.geomspace(2e-3, 24, 32)  # for Chernoff bounds
_SMALL_MEAN = 1e-3  # stands in for 0, since a burst that adds nothing still has a derivative
_LOG_UNIT = 16.0  # p(0) may underflow, so the recursion starts from 1 and is scaled down in steps of this


@dataclass(frozen=True)
class CompoundConvolver(Convolver):
    """It knows the spans of a frame's counts. Steps are taken by the one that `in_slot` gives."""

    signal: ReceivedSignal[EndToEnd]

    @property
    def _weight(self) -> Array:
        return self.signal.response.greatest_weight[0]

    @property
    def _jump_blocks(self) -> Array:
        """Each of the molecules that the relay counts has a chance of a longer jump."""
        counted = lax.stop_gradient(self.signal.bursts.max()) * len(self.signal.response.lags)
        longest = likely_span(self._weight, self.log_cutoff + jnp.log1p(counted))[1]
        return jnp.ceil(jnp.minimum(longest, 2 * _LONGEST_JUMP) / BLOCK).astype(int)

    @property
    def has_room(self) -> Array:
        return self._jump_blocks * BLOCK <= _LONGEST_JUMP

    def holds(self, mean: Array) -> Array:
        low, high = self.likely_span(mean)
        return self.has_room & (jnp.minimum(high - low, self.end) < _WIDEST_BURST - 2 * MARGIN)

    def start(self, pmf: Array, sums: Array, origin: Array | int = 0) -> Progress:
        return super().start(pmf, sums)._replace(stored=jnp.zeros(_WIDEST_BURST, pmf.dtype))

    def likely_span(self, mean: Array) -> tuple[Array, Array]:
        return self._span_of(mean, self._weight)

    def _span_of(self, mean: Array, weight: Array) -> tuple[Array, Array]:
        """For a count whose jumps have means of at most `weight`."""
        tilts, gains = (jnp.asarray(x, mean.dtype) for x in (_TILTS, np.expm1(_TILTS)))
        weight = jnp.maximum(weight, _SMALL_MEAN)
        cumulants = (mean + _SMALL_MEAN) / weight * jnp.expm1(weight * gains)
        high = ((cumulants + self.log_cutoff) / tilts).min()
        low = jnp.maximum(mean - jnp.sqrt(2 * self.log_cutoff * mean * (1 + weight)), 0)
        return low * self.signal.response.is_stationary, high  # otherwise the mean is only a ceiling

    def in_slot(self, slot: Array) -> "_InSlot":
        here = AmplifiedSlot(self.signal.response.second_hop, slot)
        weights, blocks = here.weights[:, 0], self._jump_blocks * self.has_room

        def one_block(number: Array, jumps: Array) -> Array:
            lag, start = lax.div(number, blocks), lax.rem(number, blocks) * BLOCK
            sizes = (start + 1 + jnp.arange(BLOCK)).astype(weights.dtype)
            return with_part(jumps, poisson_pmf(sizes, entry(weights, lag)), (lag, start))

        nothing = jnp.zeros((len(weights), _LONGEST_JUMP), weights.dtype)
        jumps = lax.fori_loop(0, len(weights) * blocks, one_block, nothing)
        return _InSlot(self.signal, self.log_cutoff, self.end, slot=here, jumps=jumps)


@dataclass(frozen=True, kw_only=True)
class _InSlot(CompoundConvolver):
    slot: AmplifiedSlot
    jumps: Array  # their pmf from 1 on, for each lag of the second hop

    def in_slot(self, slot: Array) -> "_InSlot":
        if self.signal.response.is_stationary:  # so the jumps are the same
            return replace(self, slot=replace(self.slot, slot=slot))
        return super().in_slot(slot)

    def _counted(self, step: Step) -> Array:
        """The mean number of the step's molecules that the relay counts, at each lag of the second hop."""
        assert step.burst is not None
        return jnp.where(step.is_background, 0, step.size * self.slot.counted(*step.burst)[:, 0])

    def _span(self, step: Step) -> Array:
        assert step.burst is not None
        emitter, mean = step.burst[0], lax.stop_gradient(step.size * step.tap)
        weight = jnp.where(emitter == 0, self._weight, lax.stop_gradient(step.tap))
        return jnp.floor(jnp.stack(self._span_of(mean, jnp.where(step.is_background, 0, weight))))

    def _weighted_rates(self, step: Step, blocks: Array) -> Array:
        """j·r(j), from j = 1 on. The destination's own background comes in jumps of 1."""
        jumps, counted, background = self.jumps, self._counted(step), step.is_background * step.size

        def one_block(block: Array, weighted: Array) -> Array:
            def add(lag: Array, total: Array) -> Array:
                return total + entry(counted, lag) * part_of(jumps, (lag, block * BLOCK), (1, BLOCK))[0]

            sizes = (block * BLOCK + 1 + jnp.arange(BLOCK)).astype(jumps.dtype)
            rates = lax.fori_loop(0, len(jumps), add, jnp.where(sizes == 1, background, 0))
            return with_part(weighted, sizes * rates, [block * BLOCK])

        return lax.fori_loop(0, blocks, one_block, jnp.zeros(_LONGEST_JUMP + BLOCK, jumps.dtype))

    def _log_of_none(self, step: Step) -> Array:
        """log p(0), which is minus the rate of all jumps."""
        relayed = (self._counted(step) * jnp.expm1(-self.slot.weights[:, 0])).sum()
        return relayed - step.is_background * step.size

    def _pmf(self, step: Step, span: Array, kernel: Array) -> Array:
        first, last = span[0].astype(int), jnp.minimum(span[1], self.end + MARGIN).astype(int)
        counts = jnp.where(step.is_repeat | (first > last), 0, last + TERMS + 1)
        blocks = jnp.minimum(self._jump_blocks, lax.div(counts + BLOCK - 1, BLOCK))
        weighted = self._weighted_rates(step, blocks)

        def one_count(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """`sums` has the terms of the recursion so far, for this count and the next ones."""
            sums, log_scale, kernel = state
            scaled = sums[0] / jnp.maximum(count, 1)
            # Counts before the first all land in its place, and it writes over them.
            kernel = with_part(kernel, scaled * jnp.exp(log_scale), [count - first])
            is_large = scaled > 1
            shrink = jnp.where(is_large, math.exp(-_LOG_UNIT), 1).astype(span.dtype)

            def one_block(block: Array, sums: Array) -> Array:
                later = part_of(sums, [block * BLOCK + 1], [BLOCK])
                added = scaled * part_of(weighted, [block * BLOCK], [BLOCK])
                return with_part(sums, fusion_barrier((later + added) * shrink), [block * BLOCK])

            return lax.fori_loop(0, blocks, one_block, sums), log_scale + _LOG_UNIT * is_large, kernel

        start = (jnp.arange(len(weighted)) == 0).astype(weighted.dtype), self._log_of_none(step), kernel
        return lax.fori_loop(0, counts, one_count, start)[2]

    def convolved(self, step: Step, add_terms: AddTerms, state: Progress, cutoff: Array) -> Convolved:
        assert state.stored is not None
        pmf, one = self._pmf(step, span := self._span(step), state.stored), jnp.ones_like(cutoff)
        least, greatest = jnp.minimum(span, self.end).astype(int)
        parts = jnp.where(span[0] < self.end, lax.div(greatest - least, TERMS) + 1, 0)

        def add(part: Array, sums: Array) -> Array:
            return add_terms(sums, least + part * TERMS, part_of(pmf, [part * TERMS], [TERMS]))

        sums = lax.fori_loop(0, parts, add, state.sums)
        return Convolved(sums, one, least, least + parts * TERMS, 0 * one, pmf)
