"""The best threshold of a distribution that is known only by its tails at any one threshold.

The *cost* of a threshold has a part that falls with it, the false alarms, and one that rises, the misses. So
between two thresholds it is at least the higher one's first part plus the lower one's second. That bound
finds the best of many dips without trying every count.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.discrete import Tails
from ...numerics.joining import as_one_function
from ...numerics.loops import implicit_root
from ...numerics.roots import find_root
from ...numerics.special import epsilon
from ..core.results import Decision
from ..core.transitions import Rates
from ..signal.bursts import log
from .distribution import CountDistribution
from .receiver import Receiver

_MOST_PROBES = 256
Costs = Callable[[Array], Array]  # `[decisions, part]`, from a threshold for each decision


class Fusing(Protocol):
    """From what receivers say to what is decided."""

    @property
    def unheeding(self) -> Tails:
        """`fused`, where every receiver says 1, and where none does."""

    def fused(self, above: Array, below: Array) -> Tails: ...


class Alone(NamedTuple):
    """One receiver, which decides for itself."""

    unheeding: Tails

    @classmethod
    def like(cls, array: Array) -> "Alone":
        ones, zeros = jnp.eye(2, dtype=array.dtype)
        return cls((ones, zeros))

    def fused(self, above: Array, below: Array) -> Tails:
        return above, below


class _Spans(NamedTuple):
    """Between thresholds that have been tried, in no order: `[spans, decisions]`."""

    low: Array
    high: Array
    misses: Array  # at the low end
    alarms: Array  # at the high end


def best_half_way(costs: Costs, low: Array, high: Array, floor: Array) -> tuple[Array, Array]:
    """The best threshold between two whole counts, and its cost. `floor` has each part's least."""
    every = jnp.arange(len(low))

    def hopes(spans: _Spans, best: Array) -> Array:
        bound = spans.misses + spans.alarms
        is_open = (spans.high - spans.low > 1) & (bound < best * (1 - epsilon(best) ** 0.6))
        return jnp.where(is_open, bound, jnp.inf)

    def split(state: tuple[Array, _Spans, Array, Array]) -> tuple[Array, _Spans, Array, Array]:
        number, spans, threshold, best = state
        chosen = jnp.argmin(hopes(spans, best), 0)
        old = _Spans(*(x[chosen, every] for x in spans))
        middle = jnp.floor((old.low + old.high) / 2) + 0.5
        alarms, misses = costs(middle).T
        halves = old._replace(high=middle, alarms=alarms), old._replace(low=middle, misses=misses)
        spans = jax.tree.map(lambda x, a, b: x.at[chosen, every].set(a).at[number].set(b), spans, *halves)
        is_better = alarms + misses < best
        return number + 1, spans, jnp.where(is_better, middle, threshold), jnp.minimum(alarms + misses, best)

    whole = _Spans(jnp.floor(low) - 0.5, jnp.ceil(high) + 0.5, floor[:, 1], floor[:, 0])
    spans = _Spans(*(jnp.pad(x[None], ((0, _MOST_PROBES), (0, 0))) for x in whole))
    return lax.while_loop(
        lambda state: (hopes(state[1], state[3]) < jnp.inf).any() & (state[0] <= _MOST_PROBES),
        split,
        (jnp.array(1), spans, low, jnp.full_like(low, jnp.inf)),
    )[2:]


def _slopes(costs: Costs, threshold: Array) -> Array:
    return jax.jvp(costs, (threshold,), (jnp.ones_like(threshold),))[1]


def bottom(costs: Costs, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """Of a smooth dip: its threshold, and its cost. The log of the parts' slopes is nearly linear."""

    def balance(threshold: Array) -> tuple[Array, Array]:
        parts, slopes = jax.jvp(costs, (threshold,), (jnp.ones_like(threshold),))
        return log(slopes[:, 1]) - log(-slopes[:, 0]), parts.sum(1)

    def probe(threshold: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(balance, (threshold,), (jnp.ones_like(threshold),), has_aux=True)

    return find_root(
        probe, bracket, epsilon(bracket[1]) ** 0.7 * (bracket[2] - bracket[0] + jnp.abs(bracket[1]))
    )


@dataclass
class SearchedCounts(CountDistribution):
    """Of one link. Under a vote the rates are the centre's, and all else is each receiver's."""

    receiver: Receiver
    vote: Fusing
    law: Any  # the arrays that `_tails` reads

    @abstractmethod
    def _tails(self, vote: Fusing, law: Any, threshold: Array) -> Tails:
        """Above and below, `[rows, hypothesis]`, at a finite threshold for each row."""

    @abstractmethod
    def _search(self, costs: Costs, floor: Array) -> tuple[Array, Array, Array | bool]:
        """The best finite thresholds, their costs, and whether each is the bottom of a smooth dip."""

    @cached_property
    def _traced_once(self) -> Callable[[Fusing, Any, Array], Tails]:
        return jax.jit(lambda *arguments: self._tails(*arguments))

    def at(self, threshold: Array) -> Decision:
        by_row = self.receiver.by_row(threshold)
        found = self._traced_once(self.vote, self.law, jnp.where(jnp.isinf(by_row), 0, by_row)[:, 0])
        above, below = (
            jnp.where(jnp.isinf(by_row), jnp.where(by_row < 0, ends[0], ends[1]), tail)[..., None]
            for tail, ends in zip(found, self.vote.unheeding, strict=True)
        )
        rates = Rates(above[:, 1], below[:, 1], above[:, 0], below[:, 0])
        jumps = jnp.where(self.is_whole() | jnp.isinf(by_row), jnp.clip(by_row, -1e9, 1e9), 0)
        return Decision(by_row, rates, jnp.isinf(by_row), jumps, jnp.zeros(1, "int8"))

    def _best(self, weights: Array, is_pooled: bool) -> Decision:
        def weighted(weights: Array, alarms: Array, misses: Array) -> Array:
            parts = weights[..., 0] * jnp.stack([alarms, misses], -1)
            return parts.sum(0, keepdims=True) if is_pooled else parts

        def costs_of(weights: Array, vote: Fusing, law: Any) -> Costs:
            def costs(threshold: Array) -> Array:
                above, below = self._traced_once(vote, law, jnp.broadcast_to(threshold, len(weights)))
                return weighted(weights, above[:, 0], below[:, 1])

            return costs

        held = lax.stop_gradient((weights, self.vote, self.law))
        (ones, zeros), always = held[1].unheeding, jnp.array([-jnp.inf, jnp.inf], weights.dtype)
        floor = weighted(held[0], ones[1], zeros[0])

        def probe(threshold: Array) -> Array:
            return as_one_function(partial(costs_of(*held), threshold))

        threshold, cost, is_smooth = lax.stop_gradient(self._search(probe, floor))
        constants = jnp.stack([weighted(held[0], ones[n], zeros[n]).sum(1) for n in (0, 1)])
        is_constant = constants.min(0) <= cost * (1 + 256 * epsilon(cost))  # no threshold wins by rounding
        if self.receiver.signal.noise is not None:
            costs, moves = costs_of(weights, self.vote, self.law), is_smooth & ~is_constant & (cost > 0)
            scale, found = moves / jnp.where(moves, cost, 1), threshold
            threshold = implicit_root(lambda x: _slopes(costs, x).sum(1) * scale, lambda: found, found)
        return self.at(jnp.where(is_constant, always[jnp.argmin(constants, 0)], threshold)[:, None])

    def best(self) -> Decision:
        return self._best(self.receiver.error_weights, is_pooled=False)
