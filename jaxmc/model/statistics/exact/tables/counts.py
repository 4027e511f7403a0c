"""Decisions from tables, one link at a time, each with a check on its own error."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.derivatives import derivative_order
from .....numerics.loops import one_at_a_time, same_as_previous
from .....numerics.special import epsilon, root_or_zero
from ....batch import Batch
from ....topology.rates import rates_after
from ....topology.ties import Relayed, Separation
from ...counter import Decision, Heard, Moments, Rule
from ..lanes import ExactCounts, ExactReceiver, Lanes, Wandering
from . import convolving, damping, walking
from .best import Search
from .kept import Kept
from .table import Table, expected, read, with_errors


@dataclass
class _OneTable(ExactCounts):
    """The counts of a batch of one link, whose law is in a table."""

    table: Table
    depth: Array
    given: Lanes  # with all of their noise; `lanes` lack the share that the table holds

    def separation(self) -> Separation | None:
        return self.given.separation()

    @property
    def _noise_variance(self) -> Array | None:
        noise = self.lanes.noise
        return None if noise is None else noise.variance_beside(self.table.mean)

    @property
    def _deviation(self) -> Array | None:
        return None if self._noise_variance is None else root_or_zero(self._noise_variance)

    def moments(self) -> Moments:
        mean, noise = self.table.mean, self._noise_variance
        variance = expected(self.table, lambda counts: (counts - mean[..., None]) ** 2)
        variance += 0 if noise is None else noise
        return self._moments(mean[..., None] + self.lanes.offset, variance[..., None])

    def bracket(self) -> tuple[Array, Array, Array]:
        low, _, high = super().bracket()
        return low, self.table.mean.mean() + self.lanes.offset + 0 * low, high

    def _best(self, weights: Array, pooled: bool) -> Decision:
        choice = Search(self.table, weights[..., 0], self._deviation, self.depth, pooled).best()
        threshold, above, below = (x[..., None] for x in choice)
        return self._decision(threshold + self.lanes.offset, above, below)

    def best(self) -> Decision:
        return self._best(self.lanes.weights, pooled=False)

    def best_fixed(self) -> Decision:
        return self._best(self.lanes.only_reported().weights, pooled=True)

    def at(self, threshold: Array) -> Decision:
        by_row = jnp.clip(self._by_row(threshold)[:, 0], -1e15, 1e15)
        above, below, *_ = read(self.table, by_row, self._deviation)
        return self._decision(threshold, above[..., None], below[..., None])


class _Try(NamedTuple):
    kept: Kept
    tries: Array
    trusted: Array
    decision: Decision


@dataclass
class TableReceiver(ExactReceiver):
    like_sizes: bool
    patterns: Table | None  # of the first hop, in a search over β between moving nodes

    @property
    def _moving(self) -> bool:
        return isinstance(self.lanes.channel, Wandering)

    def _depths(self, rule: Rule, upstream: Relayed) -> tuple[Array, Array]:
        """Of the first try and of the second, for each link."""
        if self._moving:
            return walking.depths(upstream.rates, rule.seeks_least_error and not self.each_slot)
        like = self.lanes.traffic.background
        full = jnp.full_like(like, convolving.full_depth(like))
        return full if self.each_slot else convolving.first_depth(self.lanes), full

    def _tabulated(self, table: Table, lanes: Lanes, depth: Array, rule: Rule) -> Table:
        if not self._moving:
            # With no noise, the best threshold lies among the counts of silence.
            whole = self.each_slot or lanes.noise is not None or not rule.seeks_least_error
            return with_errors(
                convolving.tabulate(
                    table,
                    self.burst,
                    lanes,
                    jnp.asarray(self.uniform),
                    depth,
                    whole,
                    len(lanes.traffic.size) > self.slots,
                )
            )
        walked = partial(
            walking.tabulate,
            burst=self.burst,
            lanes=lanes,
            uniform=self.uniform,
            like_sizes=self.like_sizes,
            depth=depth,
        )
        if self.patterns is None or self.uniform is False:
            return walked(table)
        mixed = partial(walking.from_patterns, patterns=self.patterns, lanes=lanes)
        return mixed(table) if self.uniform is True else lax.cond(self.uniform, mixed, walked, table)

    def _is_trusted(
        self, lanes: Lanes, doubt: Array, decision: Decision, upstream: Relayed, rule: Rule
    ) -> Array:
        """Whether the doubt is small beside the error rate or, at a set threshold, beside every rate."""
        rates = jnp.stack(rates_after(decision.rates, upstream.rates))[:, -len(lanes.wanted) :]
        constant = (
            (lanes.weights <= 0).any(1) if rule.seeks_least_error else decision.blind[-len(lanes.wanted) :]
        )
        doubts = jnp.where(constant & (doubt < jnp.inf), 0, doubt)
        if rule.seeks_least_error:
            own, stakes = (
                jnp.stack([decision.rates.false_alarm, decision.rates.miss], 1),
                jnp.abs(lanes.weights),
            )
            rates = (stakes * own[-len(stakes) :]).sum(1) + lanes.least_error
            doubts = jnp.where(doubts < jnp.inf, doubts * stakes.sum(1), doubts)
        tolerance = walking.tolerance(doubt) if self._moving else epsilon(doubt) ** 0.6
        slack = jnp.where(lanes.wanted if self.each_slot else lanes.reported, tolerance * rates - doubts, 0)
        return ((slack if self.each_slot else slack.sum(-2)) >= 0).all()

    def _one(self, lanes: Lanes, kept: Kept) -> _OneTable:
        table, depth, _ = kept
        rest = damping.less_the_blur(lanes, table.blur) if self._moving else lanes
        return _OneTable(self.burst, rest, self.uniform, self.slots, self.each_slot, table, depth, lanes)

    def decide(self, rule: Rule, link: Batch, upstream: Relayed) -> Heard:
        def one_link(
            kept: Kept, link: Batch, point: tuple[Lanes, Relayed, Array, tuple[Array, Array]]
        ) -> tuple[Kept, tuple[Decision, Moments]]:
            lanes, upstream, same_law, depths = point

            def attempt(state: _Try) -> _Try:
                depth = jnp.where(state.tries == 0, *depths)[0]
                kept = state.kept.at(depth, lambda old: self._tabulated(old, lanes, depth, rule))
                decision, doubt = rule.decide(link, self._one(lanes, kept), upstream), kept.table.doubt
                trusted = self._is_trusted(lanes, doubt, lax.stop_gradient(decision), upstream, rule)
                return _Try(kept, state.tries + 1, trusted, decision)

            def going(state: _Try) -> Array:
                return ~state.trusted & (state.tries < 1 + (depths[1] > depths[0])[0])

            blank = Decision.blank(jnp.broadcast_to(link.beta, (self.slots, 1)))
            start = _Try(kept.valid_if(same_law[0]), jnp.zeros((), int), jnp.array(False), blank)
            kept, _, trusted, decision = lax.while_loop(going, attempt, start)
            rates = jax.tree.map(partial(jnp.multiply, jnp.where(trusted, 1, jnp.nan)), decision.rates)
            return kept, (decision._replace(rates=rates), self._one(lanes, kept).moments())

        lanes, dtype = self.lanes, link.beta.dtype
        law = lanes.traffic, lanes.channel, lanes.wanted, *[damping.assumed_noise(lanes)] * self._moving
        # Links with one law may still move apart when they are nudged.
        same_law = same_as_previous(lax.stop_gradient(law)) & (derivative_order(law) == 0)
        table = Table.empty(len(lanes.wanted), dtype, *[walking.MOST_COUNTS] * self._moving)
        # Between fixed nodes, swapping two tables would take as long as making one.
        nothing = Kept.empty(table, with_spare=self._moving and len(link.beta) > 1)
        points = lanes, upstream, same_law, self._depths(rule, upstream)
        decision, moments = one_at_a_time(one_link, nothing, link, points)
        return Heard(decision, lambda: moments)
