"""The threshold with the fewest errors, from a table.

The *cost* of a threshold is B·(false alarms) + A·(misses). A *decision* is one threshold: each row has its
own, or all rows are *pooled* in one.

1. Screen: find the cost at every whole count where the two laws overlap. With no noise, the least is the
   best.
2. With noise the cost is smooth, and may have several dips. Polish the lowest few by Newton's method.
3. Keep the result only if it beats deciding 0 or 1 whatever is counted.

Noise that is narrower than a count leaves a dip beside every count. Then several *phases* between each two
counts are screened as well.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.loops import entry, part_of, sum_of, while_at_most
from ....numerics.roots import find_root
from ....numerics.special import divide, epsilon, normal_between, safe
from ...signal.bursts import log
from .counts import RIPPLE
from .table import BLOCK, MARGIN, STENCIL, Reading, Table, read

_PHASE_STEP = 1 / 8
# As a share of a count, and as deviations of the noise: the best threshold can be just clear of that.
_PHASES = np.array([*((step * _PHASE_STEP, 0) for step in range(8)), (0, 2), (0, 4), (0, 8)])
_MOST_DIPS = 3
_RIVAL = 1.5  # a dip that screens at more than this times the best cost is not polished


def lowest_first(cost: Array, count: Array) -> Array:
    """With a faint rise, so that where the cost is level the lowest threshold wins, and not rounding."""
    rise = log(jnp.maximum(count, 0).astype(cost.dtype) + BLOCK)
    return cost + jnp.abs(cost) * epsilon(cost) ** 0.65 * rise


class Choice(NamedTuple):
    threshold: Array  # `[decisions]`
    above: Array  # `[rows, hypothesis]`
    below: Array


class _Dips(NamedTuple):
    """The two lowest at each place in a block, `[2, decisions, places]`."""

    cost: Array
    threshold: Array

    def with_block(self, cost: Array, threshold: Array) -> "_Dips":
        first, second = cost < self.cost[0], cost < self.cost[1]

        def ranked(old: Array, new: Array) -> Array:
            lower = jnp.where(first, old[0], jnp.where(second, new, old[1]))
            return jnp.where(jnp.arange(2)[:, None, None] == 0, jnp.where(first, new, old[0]), lower)

        return _Dips(ranked(self.cost, cost), ranked(self.threshold, threshold))

    def lowest(self) -> tuple[Array, Array]:
        """Its cost and its threshold. Of equals, the lowest threshold."""
        cost = self.cost.min((0, 2))
        return cost, jnp.where(self.cost == cost[:, None], self.threshold, jnp.inf).min((0, 2))


@dataclass
class Search:
    table: Table
    weights: Array  # B and A, `[rows, hypothesis]`
    deviation: Array | None  # of the noise, `[rows, hypothesis]`
    log_cutoff: Array  # noise that is less likely than exp(-log_cutoff) is left out of the screening
    pooled: bool
    origin: Array | None = None  # the count at the start of each decision's table, if that is only a window

    def _by_decision(self, by_row: Array) -> Array:
        return by_row.sum(0, keepdims=True) if self.pooled else by_row

    def _cost(self, alarms: Array, misses: Array) -> Array:
        weights = lax.stop_gradient(self.weights).reshape(-1, 2, *[1] * (alarms.ndim - 1))
        return self._by_decision(
            weights[:, 0] * lax.stop_gradient(alarms) + weights[:, 1] * lax.stop_gradient(misses)
        )

    def _window(self, first: Array, width: int) -> Array:
        """Of the table's errors, which are constant beyond its ends."""
        start = MARGIN + jnp.minimum(first, self.table.blocks * BLOCK)
        return part_of(self.table.errors, (0, 0, start), (len(self.weights), 2, width))

    def _blurred(self, first: Array, phase: Array, deviation: Array, reach: Array) -> Array:
        """The errors with noise, for a block of thresholds that lie `phase` above whole counts."""

        block = self.table.block

        def weights_of(stencil: Array) -> Array:
            edges = (stencil * STENCIL - reach + jnp.arange(STENCIL + 1)).astype(phase.dtype)
            return normal_between(edges - phase[:, None, None], deviation[..., None], -1)

        def add(stencil: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            total, weights = state  # made a step ahead, or XLA would make them again for every count
            window = self._window(first - reach + stencil * STENCIL, block + STENCIL)
            terms = (weights[..., k, None] * window[..., k : k + block] for k in range(STENCIL))
            return sum_of(terms, total), weights_of(stencil + 1)

        total, weights = (jnp.zeros((*deviation.shape, x), phase.dtype) for x in (block, STENCIL))
        start = total, weights
        return lax.fori_loop(-1, 2 * reach // STENCIL + 1, add, start)[0]

    def _narrowest(self, deviation: Array) -> Array:
        """The noise of each decision."""
        least = jnp.where((self.weights != 0).any(1), deviation.min(1), jnp.inf)
        return least.min(keepdims=True) if self.pooled else least

    def _screen(self, deviation: Array | None, narrow: Array, ceiling: Array) -> _Dips:
        """`narrow` says which decisions need the phases. `ceiling` is the cost of a constant one."""
        dtype, decisions = self.weights.dtype, 1 if self.pooled else len(self.weights)
        reach, block = jnp.zeros((), int), self.table.block
        if deviation is not None:
            reach = jnp.ceil(jnp.sqrt(2 * self.log_cutoff) * deviation.max()).astype(int)
        # In a pool, an error in some row may be a gain, and then the best can lie anywhere.
        has_gains = (self.weights < 0).any() & self.pooled
        ends = jnp.where(has_gains, jnp.array([0, BLOCK]) * self.table.blocks, self.table.overlap)
        beyond = reach + 2 if self.origin is None else 0
        lowest, highest = ends.min() - beyond, ends.max() + beyond
        origin = jnp.zeros(decisions, dtype) if self.origin is None else self.origin

        def costs(first: Array, phases: Array) -> tuple[Array, Array, Array]:
            """The least in each cell, its phase, and what the misses alone cost in the last cell."""
            if deviation is None:
                alarms, misses = self._window(first, block).swapaxes(0, 1)
                return self._cost(alarms, misses), jnp.zeros((1, block), dtype), jnp.zeros(decisions, dtype)

            def try_phase(number: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                share, deviations = entry(jnp.asarray(_PHASES, dtype), number)
                phase = share + jnp.minimum(
                    deviations * jnp.minimum(self._narrowest(deviation), 1), _PHASE_STEP
                )
                alarms, misses = self._blurred(first, phase, deviation, reach).swapaxes(0, 1)
                cost, missed = self._cost(alarms, misses), self._cost(0 * misses[:, 0], misses[:, -3])
                return jnp.minimum(cost, best[0]), jnp.where(cost < best[0], phase[:, None], best[1]), missed

            none = jnp.full((decisions, block), jnp.inf, dtype)
            return lax.fori_loop(0, phases, try_phase, (none, none, none[:, 0]))

        def one_block(state: tuple[Array, Array, _Dips]) -> tuple[Array, Array, _Dips]:
            first, settled, dips = state
            has_steps = (narrow & ~settled).any() & (first > -2 * BLOCK)  # there are none far below 0
            cost, phase, missed = costs(first, jnp.where(has_steps, len(_PHASES), 1))
            cost = lowest_first(cost, origin[:, None] + first + jnp.arange(block))
            inner, counts, onward = cost[:, 1:-1], first + jnp.arange(1, block - 1), first + block - 2
            if deviation is not None:
                # Between two patterns the cost is level, so it may rise from the very first count screened.
                beats_a_guess = inner < ceiling[:, None] - epsilon(inner) ** 0.75 * jnp.abs(ceiling[:, None])
                fell = (inner < cost[:, :-2]) | ((counts == lowest + 1) & beats_a_guess)
                is_rippled = narrow[:, None] & (counts + origin[:, None] >= 0)
                inner = jnp.where(is_rippled | (fell & (inner <= cost[:, 2:])), inner, jnp.inf)
                # Misses only grow, so once they alone cost more than the best so far, the rest is no use.
                hopeless = (missed >= dips.cost[0].min(1)) | (self._by_decision(self.weights).min(1) <= 0)
                settled = hopeless & ~has_gains
                onward = jnp.where(settled.all(), highest + 1, onward)
            return onward, settled, dips.with_block(inner, counts + phase[:, 1:-1])

        none = jnp.full((2, decisions, block - 2), jnp.inf, dtype)
        first = jnp.where(self.table.blocks > 0, lowest, highest + 1)
        start = first, jnp.zeros(decisions, bool), _Dips(none, jnp.zeros_like(none))
        return while_at_most(1, lambda state: state[0] <= highest, one_block, start)[2]

    def _polish(self, bracket: tuple[Array, Array, Array]) -> tuple[Array, Reading]:
        def probe(threshold: Array) -> tuple[Array, Array, Reading]:
            """The slope is what misses add less what false alarms save. Their log ratio is near linear."""
            reading = read(self.table, threshold, self.deviation)
            (saved, added), (d_saved, d_added) = (self._by_decision(self.weights * x).T for x in reading[2:])
            both = (saved > 0) & (added > 0)
            gap, saved, added = added - saved, safe(saved, both), safe(added, both)
            value = jnp.where(both, log(added) - log(saved), jnp.sign(gap))
            slope = jnp.where(both, divide(d_added, added) - divide(d_saved, saved), 0)
            cost = self._cost(reading.above[:, 0], reading.below[:, 1])
            level = (jnp.abs(gap) <= epsilon(gap) * jnp.abs(cost)) & ~(jnp.abs(value) < 1e-3 * slope)
            return jnp.where(level, 0, value), jnp.where(level, 0, slope), reading

        eps = epsilon(self.weights)
        return find_root(probe, bracket, eps**0.65 + 4 * eps * jnp.abs(bracket[1]))

    def _best_with_noise(self, deviation: Array, ceiling: Array) -> tuple[Choice, Array]:
        whole, origin = deviation.max() == 0, 0 if self.origin is None else self.origin
        narrow = (self._narrowest(deviation) ** 2 < RIPPLE) & ~whole
        width = jnp.where(whole, 0, jnp.where(narrow, _PHASE_STEP, 1))
        State = tuple[Array, _Dips, Choice, Array]

        def is_worth(dips: _Dips, best: Array) -> Array:
            screened = dips.lowest()[0]
            return screened - jnp.minimum(best, ceiling) < (_RIVAL - 1) * jnp.abs(screened) + 1e-300

        def try_dip(state: State) -> State:
            number, dips, best, least = state
            screened, start = dips.lowest()
            start, half = safe(start, screened < jnp.inf, 0), jnp.where(is_worth(dips, least), width, 0)
            # Narrow noise leaves a steep step at each count, which no bracket may cross. From the count
            # itself the dip may lie on either side, unless a noiseless silence makes a true step at 0.
            count = jnp.floor(start)
            is_fenced = narrow & (
                (start > count) | ((start + origin == 0) & (self._narrowest(deviation) == 0))
            )
            low = jnp.where(is_fenced, jnp.maximum(start - half, count), start - half)
            threshold, reading = self._polish((low, start, start + half))
            cost = self._cost(reading.above[:, 0], reading.below[:, 1])
            cost = lowest_first(cost, lax.stop_gradient(threshold) + origin)
            better, choice = cost < least, Choice(threshold, *reading[:2])
            best = jax.tree.map(lambda new, old: jnp.where(better, new.T, old.T).T, choice, best)
            others = jnp.where(dips.threshold == start[:, None], jnp.inf, dips.cost)
            return number + 1, dips._replace(cost=others), best, jnp.fmin(cost, least)

        def going(state: State) -> Array:
            number, dips, _, least = state
            return (number == 0) | (
                ~whole & (number < _MOST_DIPS) & (is_worth(dips, least) & (least > 0)).any()
            )

        blank = Choice(jnp.zeros_like(ceiling), *[jnp.zeros_like(self.weights)] * 2)
        start = (
            jnp.zeros((), int),
            self._screen(deviation, narrow, ceiling),
            blank,
            jnp.full_like(ceiling, jnp.inf),
        )
        _, _, best, cost = lax.while_loop(going, try_dip, start)
        return best._replace(threshold=best.threshold + 0.5 * whole), cost

    def best(self) -> Choice:
        one, zero = (
            jnp.ones(len(self.weights), self.weights.dtype),
            jnp.zeros(len(self.weights), self.weights.dtype),
        )
        always_one, always_zero = self._cost(one, zero), self._cost(zero, one)
        ceiling = jnp.minimum(always_one, always_zero)
        if self.deviation is None:
            cost, threshold = self._screen(None, jnp.array(False), ceiling).lowest()
            found = Choice(threshold + 0.5, *read(self.table, threshold, None)[:2])
        else:
            found, cost = self._best_with_noise(lax.stop_gradient(self.deviation), ceiling)
        # A constant decision wins unless another beats it by more than the table can be off.
        error_weights = self._by_decision(jnp.abs(lax.stop_gradient(self.weights)).sum(1))
        beaten = cost + self.table.error_bound * error_weights < ceiling - epsilon(cost) ** 0.75 * jnp.abs(
            ceiling
        )
        if not self.pooled:
            beaten &= ceiling > 0
        says_one = (always_one < always_zero) | ((always_one <= 0) & (not self.pooled))
        constant = says_one[:, None].astype(cost.dtype)
        return Choice(
            jnp.where(beaten, found.threshold, jnp.where(says_one, -jnp.inf, jnp.inf)),
            jnp.where(beaten[:, None], found.above, constant),
            jnp.where(beaten[:, None], found.below, 1 - constant),
        )
