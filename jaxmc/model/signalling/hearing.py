"""One hop by formula, under any count model.

1. In each slot, take the law of what the receiver is not told of.
2. For each pattern that it may be told, add those bursts, and then each symbol's own.
3. Put the best threshold between each two neighbouring symbols, and read the chance of each decision.
4. Average those over the patterns.

Two kinds of molecule have no threshold: the decision is the sign of the difference of their counts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import at_least
from ..topology.rates import Rates
from .signal import Scene, Signal


class Hearing(NamedTuple):
    thresholds: Array  # `[slots, patterns, symbols - 1, points]`
    table: Array  # the chance of each decision, `[slots, sent, decided, points]`


class Receiving(NamedTuple):
    """A signal, and what its receiver goes by."""

    signal: Signal
    beta: Array  # of the higher of two neighbouring symbols
    upstream: Rates  # `[slots, points]`
    told: Array  # how many symbols, `[points]`


class Tails(NamedTuple):
    thresholds: Array  # rising, `[symbols - 1, points]`
    above: Array  # `[threshold, sent, points]`
    below: Array


# From the taps and sizes of the bursts that the receiver is told of, `[lags, points]`.
ByPattern = Callable[[Array, Array], Tails]


class Laws(ABC):
    """The laws of the counts in a scene, as a count model has them."""

    @abstractmethod
    def of_sizes(self, scene: Scene, untold: Array, beta: Array, upstream: Rates) -> ByPattern:
        """For one kind of molecule. `untold` is the scene's taps, less those of the pattern."""

    @abstractmethod
    def of_two_kinds(self, scene: Scene) -> Tails:
        """Of the second kind's count less the first's, about 0. Half of a tie lies on each side."""


def _table(tails: Tails) -> Array:
    """Each chance is a difference of whichever two tails keep their digits."""
    zero = jnp.zeros_like(tails.above[:1])
    from_here = jnp.concatenate([1 + zero, tails.above, zero])
    short = jnp.concatenate([zero, tails.below, 1 + zero])
    chances = jnp.where(from_here[:-1] < short[1:], -jnp.diff(from_here, axis=0), jnp.diff(short, axis=0))
    return at_least(chances, 0).swapaxes(0, 1)


def digits_of(pattern: Array, symbols: int, memory: int) -> Array:
    """On a new first axis, the latest first."""
    places = (symbols ** jnp.arange(memory)).reshape(-1, *[1] * jnp.ndim(pattern))
    return pattern // places % symbols


def _over_patterns(laws: Laws, receiving: Receiving, slot: Array, memory: int) -> Hearing:
    signal, told = receiving.signal, receiving.told[0]
    scene, symbols, points = signal.scene(slot), *signal.chances.shape[1:]
    is_told = ((signal.lags > 0) & (signal.lags <= told))[:, None]
    upstream = jax.tree.map(lambda rate: rate[slot], receiving.upstream)
    by_pattern = laws.of_sizes(scene, jnp.where(is_told, 0, scene.taps), receiving.beta, upstream)
    places = signal.ahead + 1 + jnp.arange(memory)
    # Early in a frame, there are fewer symbols to be told of.
    known = told if signal.is_stream else jnp.minimum(told, slot)
    matters = (jnp.arange(memory) < known)[:, None]

    def weighted(pattern: Array) -> Hearing:
        digits = digits_of(pattern, symbols, memory)
        tails = by_pattern(jnp.where(matters, scene.taps[places], 0), scene.bursts[places, 0, digits])
        chance = jnp.where(matters, scene.chances[places, digits], 1).prod(0)
        return Hearing(tails.thresholds, chance * _table(tails))

    if not memory:
        thresholds, table = weighted(jnp.array(0))
        return Hearing(thresholds[None], table)
    blank = Hearing(
        *(jnp.zeros((*shape, points), scene.taps.dtype) for shape in ([symbols - 1], [symbols] * 2))
    )

    def add(total: Array, pattern: Array) -> tuple[Array, Array]:
        found = lax.cond(pattern < symbols**known, weighted, lambda _: blank, pattern)
        return total + found.table, found.thresholds

    table, thresholds = lax.scan(add, blank.table, jnp.arange(symbols**memory))
    return Hearing(thresholds[jnp.arange(symbols**memory) % symbols**known], table)


def hearing(laws: Laws, receiving: Receiving, memory: int, only_last: bool) -> Hearing:
    """With room for the patterns of `memory` symbols. With `only_last`, the last slot stands for all."""
    slots, kinds = receiving.signal.bursts.shape[:2]

    def one_slot(slot: Array) -> Hearing:
        if kinds == 1:
            return _over_patterns(laws, receiving, slot, memory)
        tails = laws.of_two_kinds(receiving.signal.scene(slot))
        return Hearing(tails.thresholds[None], _table(tails))

    found = lax.map(one_slot, jnp.arange(slots - 1 if only_last else 0, slots))
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (slots, *x.shape[1:])), found)
