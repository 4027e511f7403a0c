"""Decisions from contours, a few links at a time, each with a check on its own error."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from .....numerics.loops import in_lanes, on_a_cpu
from ...counter import Decision, Moments
from ..lanes import ExactCounts, Lanes, Wandering
from .contour import Count, precision
from .fixed_nodes import FixedNodes
from .law import Law
from .moving_nodes import MovingNodes
from .search import at_threshold, best_threshold
from .window import Choice, Stakes

Found = TypeVar("Found")
_QUADRATURE = 1e-3  # the accuracy of moving nodes


class ContourCounts(ExactCounts):
    def _law(self, lanes: Lanes) -> Law:
        common = (self.burst, lanes.traffic, jnp.asarray(self.uniform), len(lanes.wanted))
        if not isinstance(lanes.channel, Wandering):
            return FixedNodes(*common, lanes.channel)
        return MovingNodes(*common, lanes.channel, lanes.least_variance)

    def _map(self, solve: Callable[[Count, Lanes, Array], Found], threshold: Array) -> Found:
        """A few links at a time: each takes as many steps as the hardest, and their tables stay in cache."""
        rows = len(self.lanes.wanted)
        if isinstance(self.lanes.channel, Wandering):
            width = 1 if on_a_cpu() else 64
        elif on_a_cpu():
            width = 32 if rows <= 4 else 16 if rows <= 32 else 1
        else:
            width = max(1, (1 << 14) // rows)

        def some(given: tuple[Lanes, Array]) -> Found:
            lanes, threshold = given
            law, variance = self._law(lanes), jnp.zeros_like(lanes.weights)
            if lanes.noise is not None:
                variance = lanes.noise.variance_beside(law.mean(lanes.wanted.any(1)))
            return solve(Count(law, variance, lanes.noise is not None, jnp.array(True)), lanes, threshold)

        return in_lanes(some, (self.lanes, threshold), width, self._effort())

    def _effort(self) -> Array:
        """About the width of the last slot's law, which sets how many frequencies it needs."""
        traffic, channel = self.lanes.traffic, self.lanes.channel
        if isinstance(channel, Wandering):
            return channel.mean[-1, 1]
        means = traffic.size[0] * channel[:, 0]
        return means[1:].sum(0) + 7 * jnp.sqrt(means.sum(0) + traffic.background)

    def _checked(self, choice: Choice, threshold: Array) -> Decision:
        accuracy, lanes = precision(choice.cost), self.lanes
        allowed = accuracy.tolerated * (choice.cost + lanes.least_error)
        if isinstance(lanes.channel, Wandering):
            errors = jnp.abs(lanes.weights) * jnp.stack([choice.above[:, 0], choice.below[:, 1]], 1)
            allowed = jnp.maximum(allowed, _QUADRATURE * (errors.sum(1) + lanes.least_error))
        sound = jnp.where(choice.doubt <= allowed + accuracy.floor, 1, jnp.nan).astype(allowed.dtype)
        return self._decision(threshold, choice.above * sound[:, None], choice.below * sound[:, None])

    def moments(self) -> Moments:
        def both(count: Count, lanes: Lanes, _: Array) -> tuple[Array, Array]:
            law, wanted = count.law, lanes.wanted.any(1)
            return law.mean(wanted) + lanes.offset, law.derivative(2, wanted) + count.variance

        return self._moments(*self._map(both, self.lanes.wanted))

    def _best(self, pooled: bool) -> Decision:
        choice = self._map(
            lambda count, lanes, _: best_threshold(count, Stakes(lanes.weights, pooled)), self.lanes.wanted
        )
        return self._checked(choice, choice.threshold + self.lanes.offset)

    def best(self) -> Decision:
        return self._best(pooled=False)

    def best_fixed(self) -> Decision:
        decision = replace(self, lanes=self.lanes.only_reported())._best(pooled=True)
        return self.at(decision.threshold) if self.each_slot else decision

    def at(self, threshold: Array) -> Decision:
        def solve(count: Count, lanes: Lanes, threshold: Array) -> Choice:
            means = count.law.mean(lanes.wanted.any(1))
            return at_threshold(count, Stakes(lanes.weights, False), threshold, means, lanes.wanted)

        return self._checked(self._map(solve, self._by_row(threshold)), threshold)
