"""The probability of each decision given each word, for one link with Poisson counts.

Given all the words, the slots' counts are independent. So each pattern of earlier words is decoded by itself,
and only then averaged. Slots share their ISI, and taking their flips as independent would be far off.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.discrete import poisson_tails
from ...numerics.joining import as_one_function
from ...numerics.loops import fusion_barrier, with_part
from ...numerics.special import divide, poisson_pmf, safe
from . import LARGEST, Code

MOST_COUNTS = 300_000  # that pulse positions sum over: enough for the largest noise
_AT_ONCE = 256  # words that are sent, in all the patterns of a block
_MOST_PROBES = 512
_RESTART = 16  # counts by recurrence, between two whose probability is worked out anew


class Means(NamedTuple):
    """Of the counts in a word's slots."""

    added: Array  # by a word that was sent so many words ago, `[ago, slots, words]`
    background: Array

    @classmethod
    def of(cls, code: Code, burst: Array, background: Array) -> "Means":
        """From what one burst adds at each lag."""
        slot, ago = np.arange(code.length), np.arange(code.most_earlier_words + 1)
        lags = ago[:, None, None] * code.length + slot[:, None] - slot
        taps = jnp.where((lags >= 0) & (lags < len(burst)), burst[np.clip(lags, 0, len(burst) - 1)], 0)
        return cls((taps[:, :, None] * code.table).sum(-1), background)

    def of_patterns(self, patterns: Array, earlier: Array) -> Array:
        """`[slots, own word, patterns]`, where so many earlier words interfere."""
        ago, words = np.arange(1, len(self.added)), self.added.shape[2]
        digits = patterns // (words ** (ago - 1))[:, None] % words
        each = jnp.take_along_axis(self.added[1:], digits[:, None], 2)
        isi = jnp.where((ago <= earlier)[:, None, None], each, 0).sum(0)
        return self.background + self.added[0][..., None] + isi[:, None]

    @property
    def span(self) -> tuple[Array, Array]:
        """The least mean of any slot, or less; and the greatest."""
        added, background = lax.stop_gradient(self)
        return background + added[0].min(), background + added.max(2).sum(0).max()


@cache
def _nearest(code: Code) -> np.ndarray:
    """The probability of each decision for each outcome of the slots, `[outcomes, words]`."""
    outcomes, words = np.arange(2**code.length), np.array([int(word, 2) for word in code.words])
    apart = np.bitwise_count(outcomes[:, None] ^ words)
    is_nearest = apart == apart.min(1, keepdims=True)
    return is_nearest / is_nearest.sum(1, keepdims=True)


def _outcomes(means: Array, weights: Array, threshold: Array) -> Array:
    """Summed over the patterns, `[words, outcomes]`. That sum is a product of the word's two halves."""
    above, below = fusion_barrier(as_one_function(lambda: poisson_tails(jnp.floor(threshold), means)))
    either = jnp.stack([below, above], 1)

    def of(slots: Array, first: Array) -> Array:
        for slot in slots:
            first = (first[:, None] * slot).reshape(-1, *means.shape[1:])
        return first

    half, ones = len(means) // 2, jnp.ones_like(means[:1])
    found = jnp.einsum(
        "awp,bwp->wab", of(either[:half], ones * weights), of(either[half:], ones), precision="highest"
    )
    return found.reshape(len(found), -1)


def likely_counts(least: Array, greatest: Array) -> tuple[Array, Array]:
    """The lowest, and how many. No count lies beyond twelve deviations of these means."""
    low = jnp.floor(jnp.maximum(jnp.sqrt(least) - 6, 0) ** 2)
    return low, (jnp.sqrt(greatest) + 6) ** 2 - low


def _largest(means: Array, weights: Array) -> Array:
    """Summed over the patterns, `[words, decided]`.

    A lot is a uniform number beside each count. So a slot with k molecules and the lot x wins if each other
    slot has fewer, or k and a lower lot. That is a polynomial in x, which a Gauss rule integrates exactly.
    """
    nodes, weights_of_nodes = np.polynomial.legendre.leggauss(len(means) // 2)
    lots, shares = ((x / 2).reshape(-1, 1, 1, 1) for x in (nodes + 1, weights_of_nodes))
    low, counts = likely_counts(*lax.stop_gradient((means.min(), means.max())))
    counts = jnp.where(counts <= MOST_COUNTS, counts, 0)  # the caller refuses such a link

    def with_count(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        exactly, fewer, wins = state
        loses = fewer + lots * exactly
        others = divide(loses.prod(1, keepdims=True), safe(loses, loses > 1e-300))
        return (
            exactly * means * (1 / (low + count + 1)),
            fewer + exactly,
            wins + exactly * (shares * others).sum(0),
        )

    def with_run(run: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        first = run * _RESTART
        return lax.fori_loop(first, first + _RESTART, with_count, (poisson_pmf(low + first, means), *sums))[
            1:
        ]

    runs, zeros = (counts // _RESTART).astype(int) + 1, jnp.zeros_like(means)
    wins = as_one_function(lambda: lax.fori_loop(0, runs, with_run, (zeros, zeros)))[1]
    return (wins * weights).sum(-1).T


def transitions(code: Code, means: Means, earlier: Array, threshold: Array) -> Array:
    """`[sent, decided]`, over every pattern of so many earlier words."""
    words, by_position = len(code.words), code.decoder == LARGEST
    block, patterns = max(_AT_ONCE // words // (4 if by_position else 1), 1), 1 << code.bits * earlier

    def add(number: Array, total: Array) -> Array:
        some = number * block + jnp.arange(block)
        given = fusion_barrier(means.of_patterns(some, earlier)), (some < patterns) / patterns
        return total + (_largest(*given) if by_position else _outcomes(*given, threshold))

    found = lax.fori_loop(
        0, -(-patterns // block), add, jnp.zeros((words, words if by_position else 2**code.length))
    )
    return found if by_position else jnp.matmul(found, _nearest(code), precision="highest")


class _Spans(NamedTuple):
    """Between thresholds that have been tried, in no order."""

    low: Array
    high: Array
    at_low: Array  # the log of the cost there
    at_high: Array


def best_threshold(code: Code, cost: Callable[[Array], Array], least: Array, greatest: Array) -> Array:
    """Half-way between two counts, for Poisson means between these. Outside them, the cost is a half.

    The cost may have several dips, so any span that could hide a better threshold is halved. Two things limit
    how far it can fall within it. Its log bends by no more than about its own size over a count's deviation.
    And downward, misses fall no faster than a normal tail in √f deviations, where f flips make an error.
    These are estimates with a margin, and no proof; the tests hold the search to a scan of every threshold.
    """
    slope = 1.2 * math.sqrt(code.fewest_flips)

    def hopes(spans: _Spans, best: Array) -> Array:
        """The least log of the cost in each span, or infinity if that cannot beat the `best` so far."""
        width = 2 * (jnp.sqrt(spans.high + 0.5) - jnp.sqrt(spans.low + 0.5))  # in Poisson deviations
        bent = jnp.minimum(spans.at_low, spans.at_high) - width**2 * (1 - best) / 2
        deviations = jnp.sqrt(-2 * spans.at_high) + slope * width
        bound = jnp.maximum(bent, -(deviations**2) / 2)
        return jnp.where((spans.high - spans.low > 1) & (bound < best) & (best > -jnp.inf), bound, jnp.inf)

    def split(state: tuple[Array, _Spans, Array, Array]) -> tuple[Array, _Spans, Array, Array]:
        number, spans, threshold, best = state
        chosen = jnp.argmin(hopes(spans, best))
        old = _Spans(*(x[chosen] for x in spans))
        middle = jnp.floor((jnp.sqrt(old.low + 0.5) + jnp.sqrt(old.high + 0.5)) ** 2 / 4) + 0.5
        middle = jnp.clip(middle, old.low + 1, old.high - 1)
        found = jnp.log(cost(middle))
        halves = old._replace(high=middle, at_high=found), old._replace(low=middle, at_low=found)
        spans = jax.tree.map(
            lambda x, a, b: with_part(with_part(x, a, [chosen]), b, [number]), spans, *halves
        )
        return number + 1, spans, jnp.where(found < best, middle, threshold), jnp.minimum(found, best)

    low, high = (
        jnp.floor(jnp.maximum(jnp.sqrt(least) - 3, 0) ** 2) - 0.5,
        jnp.ceil((jnp.sqrt(greatest) + 4) ** 2) + 0.5,
    )
    half = jnp.log(0.5 + 0 * low)
    spans = jax.tree.map(
        partial(jnp.pad, pad_width=(0, _MOST_PROBES)), _Spans(*jnp.stack([low, high, half, half])[:, None])
    )
    return lax.while_loop(
        lambda state: (hopes(state[1], state[3]) < jnp.inf).any() & (state[0] <= _MOST_PROBES),
        split,
        (jnp.array(1), spans, high, half),
    )[2]
