"""The likeliest sequence of symbols, and the information that the counts carry.

A *state* is a pattern of the last few symbols. A *branch* is a state and the next symbol. Each state keeps
what is *pending*: the mean (and variance) that its whole past adds to each coming slot. In each slot:

1. Score each branch by the log probability of the count, given what is pending and its own symbol.
2. Several branches lead to each next state. Viterbi's search keeps the best, and with it that *survivor's*
   past. The forward recursion adds them all, and keeps the mean of their pasts.

Counts are scored by the Poisson law or, where there is Gaussian noise or a binomial burst, by the Gaussian
with their mean and variance. Later symbols, which interfere after a delay, enter by their moments.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import entry, fusion_barrier
from ...numerics.special import LOG2_E, log_ratio
from ..signal.received import ReceivedSignal, SlotSignal
from ..signal.taps import Taps
from .legs import Leg, Observed, by_symbol, in_own_units

_NEVER = -1e30
_LEAST_MEAN, _LEAST_VARIANCE = 1e-12, 1 / 12  # the second is that of rounding to whole molecules


def _log(probability: Array) -> Array:
    return jnp.where(probability > 0, jnp.log(probability), _NEVER)


def _best_state(scores: Array) -> Array:
    """The greatest over the first axis. XLA reduces in scalar code, so this goes by halves."""
    while len(scores) > 1:
        scores = reduce(jnp.maximum, jnp.split(scores, 2))
    return scores


def _unfollowed(signal: ReceivedSignal[Taps]) -> Array:
    """The mean and variance of later symbols, other emitters and the background, `[slots or 1, 2, kinds]`."""
    if not signal.response.ahead and signal.emitters == 1:
        return jnp.stack([signal.background] * 2)[None]
    batch = jax.tree.map(lambda x: x[..., None], signal)

    def one_slot(number: Array) -> Array:
        slot = SlotSignal(batch, number, known_symbols=len(signal.response.lags))
        return jnp.stack(slot.moments(slot.isi()))[..., 0]

    return lax.map(one_slot, jnp.arange(signal.slots))


class Trellis:
    """Scores are relative to the count's own, so float32 holds them, and is twice as quick."""

    def __init__(self, leg: Leg, memory: int) -> None:
        leg, self._in_own_units = in_own_units(leg)
        self._leg: Leg = jax.tree.map(lambda x: x.astype(jnp.float32), leg)
        self._memory, self._symbols, self._states = memory, leg.symbols, leg.symbols**memory
        self._unfollowed = _unfollowed(self._leg.signal)

    @staticmethod
    def _at(by_slot: Array, slot: Array) -> Array:
        return by_slot[0] if len(by_slot) == 1 else entry(by_slot, slot)

    def _adds(self, slot: Array) -> Array:
        """What each symbol adds to this slot and to each after it, `[lags, moments, kinds, symbols]`."""
        leg = self._leg
        both = jnp.stack(
            [self._at(q[leg.ahead :].T, slot) for q in (leg.taps, leg.signal.response.probability[0])]
        )
        taps, each = jnp.pad(both, ((0, 0), (0, int(both.shape[1] == 1))))[..., None, None, None]
        mean, law = taps * self._at(leg.bursts, slot), leg.signal.burst_law
        return mean if law.is_poisson else jnp.concatenate([mean, mean * (1 - each) * law.is_random], 1)

    def _start(self, observed: Observed) -> tuple[Array, Array]:
        """Each state's score, and what is pending: `[lags, moments, kinds, states, lanes]`."""
        first, adds = observed.first_pattern(self._symbols, self._memory), self._adds(jnp.array(0))
        scores = jnp.where(jnp.arange(self._states)[:, None] == first, 0, _NEVER).astype(jnp.float32)
        pending = jnp.zeros((len(adds) - 1, *adds.shape[1:3], len(first)), jnp.float32)

        def send(pending: Array, symbols: Array) -> tuple[Array, None]:
            return self._shifted(pending) + by_symbol(adds[None, 1:], symbols[None])[0], None

        if observed.past is not None:
            pending = lax.scan(send, pending, observed.past[: len(pending)], reverse=True)[0]
        return scores, jnp.broadcast_to(pending[..., None, :], (*pending.shape[:-1], *scores.shape))

    @staticmethod
    def _shifted(pending: Array) -> Array:
        return jnp.concatenate([pending[1:], jnp.zeros_like(pending[:1])])

    @staticmethod
    def _poisson_fit(mean: Array, counts: Array) -> Array:
        counts = counts.astype(mean.dtype)
        mean, near = jnp.broadcast_arrays(mean, jnp.maximum(counts, 1))
        return jnp.maximum(counts, 0) * log_ratio(mean, near, mean - near) + (near - mean)

    @staticmethod
    def _gaussian_fit(mean: Array, variance: Array, counts: Array) -> Array:
        return -0.5 * ((counts.astype(mean.dtype) - mean) ** 2 / variance + jnp.log(variance))

    @staticmethod
    def _survivor(wins: Array, challenger: Array, holder: Array) -> Array:
        return jnp.where(wins, challenger, holder)

    def _fit(self, pending: Array, slot: Array, counts: Array) -> Array:
        """Of each branch to the counts, `[states, symbols, lanes]`."""
        leg, counts = self._leg, self._in_own_units(counts)[:, None, None]
        own = self._adds(slot)[0] + self._at(self._unfollowed, slot)[: pending.shape[1], :, None]
        moments = pending[0, :, :, :, None] + own[:, :, None, :, None]
        if leg.signal.burst_law.is_poisson:
            fits = self._poisson_fit(jnp.maximum(moments[0], _LEAST_MEAN), counts)
        else:
            noise = 0 if leg.noise_variance is None else self._at(leg.noise_variance, slot)[:, None, :, None]
            variance = jnp.maximum(moments[1] + noise, _LEAST_VARIANCE)
            fits = self._gaussian_fit(leg.signal.noise_mean + moments[0], variance, counts)
        return reduce(jnp.add, fits)

    def _arriving(self, branches: Array) -> Array:
        """From `[..., states, symbols, lanes]` to `[..., ways, next state, lanes]`."""
        return branches.reshape(*branches.shape[:-3], self._symbols, self._states, branches.shape[-1])

    def _pending_by_way(self, pending: Array, slot: Array) -> list[Array]:
        """For each way into the next states, what would then be pending."""
        rest, adds = self._shifted(pending), self._adds(slot)[1:]
        if self._states == 1:
            return [rest + adds[..., way, None, None] for way in range(self._symbols)]
        branches = (
            part[..., None, :] + adds[..., None, :, None] for part in jnp.split(rest, self._symbols, -2)
        )
        return [branch.reshape(pending.shape) for branch in branches]

    def likeliest(self, observed: Observed) -> Array:
        """`[slots, lanes]`."""
        priors, lanes = _log(self._leg.probabilities), observed.counts.shape[-1]

        def forward(
            state: tuple[Array, Array], step: tuple[Array, Array]
        ) -> tuple[tuple[Array, Array], Array]:
            (scores, pending), (slot, counts) = state, step
            totals = scores[:, None] + self._fit(pending, slot, counts) + self._at(priors, slot)[:, None]
            totals, pasts = self._arriving(fusion_barrier(totals)), self._pending_by_way(pending, slot)
            best, way, pending = totals[0], jnp.zeros(scores.shape, jnp.int8), pasts[0]
            for other in range(1, self._symbols):
                wins = totals[other] > best
                best, way = jnp.maximum(totals[other], best), jnp.where(wins, other, way)
                pending = self._survivor(wins, pasts[other], pending)
            return (jnp.maximum(best - fusion_barrier(_best_state(best)), _NEVER), pending), way

        def back(state: Array, ways: Array) -> tuple[Array, Array]:
            way = ways.ravel().at[state * lanes + jnp.arange(lanes)].get(mode="promise_in_bounds")
            branch = way.astype(jnp.int32) * self._states + state
            return branch >> (self._symbols.bit_length() - 1), branch & (self._symbols - 1)

        steps = jnp.arange(len(observed.counts)), observed.counts
        (scores, _), ways = lax.scan(forward, self._start(observed), steps)
        return lax.scan(back, jnp.argmax(scores, 0).astype(jnp.int32), ways, reverse=True)[1]

    def information(self, observed: Observed, symbols: Array, prior: Array, matrix: Array) -> Array:
        """Bits in each slot, `[slots, lanes]`, about the source's `symbols`, whose emitter has this `matrix`.

        The recursion runs twice with the same fits: once told the source's symbols, and once not. Their ratio
        is a true law of the symbols given the counts, so its mean is a lower bound, however poor the fits.
        """
        matrix = matrix.astype(jnp.float32)
        unknown, known = (
            _log((prior.astype(jnp.float32)[:, None] * matrix).sum(1)),
            _log(matrix).swapaxes(1, 2),
        )

        def forward(state: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            (scores, pending), (slot, counts, symbol) = state, step
            priors = self._at(unknown, slot)[:, None], by_symbol(self._at(known, slot)[None], symbol[None])[0]
            totals = scores[:, :, None] + self._fit(pending, slot, counts)
            totals = self._arriving(
                fusion_barrier(totals + jnp.stack(jnp.broadcast_arrays(*priors))[:, None])
            )
            scores = jax.nn.logsumexp(totals, 1)
            shares = jax.nn.softmax(totals[0], 0)
            pending = reduce(jnp.add, map(jnp.multiply, shares, self._pending_by_way(pending, slot)))
            sums = jax.nn.logsumexp(scores, 1)
            return (jnp.maximum(scores - sums[:, None], _NEVER), pending), LOG2_E * (sums[1] - sums[0])

        scores, pending = self._start(observed)
        steps = jnp.arange(len(symbols)), observed.counts, symbols
        return lax.scan(forward, (jnp.stack([scores, scores]), pending), steps)[1]


class _ClosedTrellis(Trellis):
    """Its states hold every symbol that interferes, so what is pending is the same in all lanes.

    Then a branch needs one logarithm, and not one for each lane. Scores are not relative to the count's own,
    and so keep the counts' precision.
    """

    def _start(self, observed: Observed) -> tuple[Array, Array]:
        scores, pending = super()._start(observed)
        pending = jnp.zeros_like(pending[..., :1])
        for _ in range(0 if observed.past is None else len(pending)):
            pending = self._pending_by_way(pending, jnp.array(0))[0]
        return scores.astype(jnp.result_type(scores, observed.counts)), pending

    @staticmethod
    def _poisson_fit(mean: Array, counts: Array) -> Array:
        mean = mean.astype(jnp.result_type(mean, counts))
        return jnp.maximum(counts, 0) * fusion_barrier(jnp.log(mean)) - mean

    @staticmethod
    def _survivor(wins: Array, challenger: Array, holder: Array) -> Array:
        return holder


def likeliest(leg: Leg, memory: int, observed: Observed) -> Array:
    """The symbols, `[slots, lanes]`."""
    lags = max(len(leg.taps) - 1 - leg.ahead, 1)
    return (_ClosedTrellis if lags <= memory else Trellis)(leg, memory).likeliest(observed)
