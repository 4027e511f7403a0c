"""The distribution of a count under two neighbouring symbols, as a detector sees it: `[rows, points]`."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ...numerics.loops import implicit_root, sum_over_slots
from ..core.frame import Frame
from ..core.results import Decision, Moments
from ..core.thresholds import Thresholds
from .one_threshold import best_fixed_threshold
from .receiver import Receiver


class CountDistribution(ABC):
    """The first three methods are enough."""

    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def at(self, threshold: Array) -> Decision:
        """The threshold broadcasts to `[slots, points]`."""

    @abstractmethod
    def best(self) -> Decision:
        """At the threshold with the fewest errors in each row."""

    def at_each(self, thresholds: Array) -> Decision:
        """At thresholds for every pattern and pair of symbols, as a `Decision` holds them."""
        return self.at(thresholds[:, 0, 0])

    def best_fixed(self, receiver: Receiver) -> Decision:
        """At the one threshold with the fewest errors over the reported slots."""
        weights, reported = receiver.error_weights, receiver.reported

        def cost(threshold: Array) -> Array:
            rates = self.at(threshold).rates.binary
            errors = weights[:, 1] * receiver.by_row(rates.miss)
            errors += weights[:, 0] * receiver.by_row(rates.false_alarm)
            return sum_over_slots(jnp.where(reported, errors, 0))

        moments = Moments(*map(receiver.by_row, self.moments()))
        each = receiver.by_row(self.best().threshold.reshape(-1, len(receiver.beta)))
        decision = self.at(best_fixed_threshold(cost, moments, each, reported))
        return decision._replace(jumps=decision.is_constant.astype(each.dtype))

    def bracket(self, frame: Frame) -> tuple[Array, Array, Array]:
        """For each point: a threshold below every count, one amid silence, and one above every count."""
        mean0, mean1, _, var1 = self.moments()
        reach = 40 * jnp.sqrt(var1) + 1
        return (mean0 - reach).min(0), frame.mean(mean0), (mean1 + reach).max(0)

    def at_root(
        self, condition: Callable[[Array], Array], search: Callable[[], tuple[Array, Decision]], like: Array
    ) -> Decision:
        """At the root of `condition` that a `search` finds, but never differentiated through that."""
        return self.at(implicit_root(condition, lambda: search()[0], like))

    def smoothed(self, weights: Array, wanted: Thresholds) -> "CountDistribution":
        """Without the scallops of whole counts. The weights are those of a `Receiver`'s errors."""
        return self

    def is_whole(self) -> Array:
        """Whether counts differ by whole numbers only."""
        return jnp.array(False)

    def half_way(self, threshold: Array) -> Array:
        """Where they do, the threshold with the same decisions that lies half-way between two."""
        return threshold
