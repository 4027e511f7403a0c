"""Decisions from a table, for a batch of one link, with a check on their error."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.special import epsilon, root_or_zero
from ....core.frame import Frame
from ....core.parameters import LinkParameters
from ....core.results import Decision, HopResult, Moments
from ....core.status import Status, first_failure
from ....core.transitions import Rates, error_weights
from ....signal.amplified import end_to_end
from ....signal.impulse_response import ImpulseResponse
from ....signal.received import ReceivedSignal, SlotSignal
from ...distribution import CountDistribution
from ...receiver import Receiver
from ...slot_by_slot import ByPattern
from ...solver import Rule
from ..counts import ExactCounts, ExactSolver, Moving, counts_are_whole, noise_of_neighbours
from ..table import BLOCK, Table, expected, read, with_errors
from ..threshold import Search
from . import damping, one_slot, walking, whole_frame
from .convolving import first_log_cutoff, full_log_cutoff, truncation_error

# Every pattern clears a table of its own, so those of a slot are small unless they must be large.
_SMALL_ROOM, LARGE_ROOM = 1 << 11, 1 << 15


@dataclass
class _TableCounts(ExactCounts):
    table: Table
    weights: Array  # `[rows, hypothesis, 1]`
    noise_variance: Array | None  # `[rows, hypothesis]`
    log_cutoff: Array
    if_too_large: Status

    @property
    def _deviation(self) -> Array | None:
        return None if self.noise_variance is None else root_or_zero(self.noise_variance)

    def _checked(self, threshold: Array, above: Array, below: Array) -> Decision:
        status = self.if_too_large.unless(self.table.error_bound[None] < jnp.inf)
        return self._decision(threshold, above[..., None], below[..., None], status)

    def moments(self) -> Moments:
        mean = self.table.mean
        variance = expected(self.table, lambda counts: (counts - mean[..., None]) ** 2)
        variance += 0 if self.noise_variance is None else self.noise_variance
        return self._moments(mean[..., None], variance[..., None])

    def bracket(self, frame: Frame) -> tuple[Array, Array, Array]:
        most = jnp.full(1, self.table.blocks * BLOCK, self.weights.dtype)
        variance = 0 * most if self.noise_variance is None else self.noise_variance.max()
        return self._around(most, variance, self.table.mean.mean()[None])

    def _best(self, weights: Array, pooled: bool) -> Decision:
        choice = Search(self.table, weights[..., 0], self._deviation, self.log_cutoff, pooled).best()
        return self._checked(choice.threshold[:, None] + self.offset, choice.above, choice.below)

    def best(self) -> Decision:
        return self._best(self.weights, pooled=False)

    def best_fixed(self, receiver: Receiver) -> Decision:
        return self._best(receiver.only_reported().error_weights, pooled=True)

    def at(self, threshold: Array) -> Decision:
        rows = len(self.weights)
        by_row = jnp.broadcast_to(jnp.atleast_2d(self._without_offset(threshold))[-rows:, 0], rows)
        return self._checked(threshold, *read(self.table, jnp.clip(by_row, -1e15, 1e15), self._deviation)[:2])


@dataclass(frozen=True, eq=False)
class TableSolver(ExactSolver):
    room: int = _SMALL_ROOM  # for the counts of one slot
    log_cutoff: Array | None = None  # one of the `log_cutoffs`
    table: Table | None = None  # of the whole frame, `tabulated` with that cutoff

    def signal(self, receiver: Receiver[ImpulseResponse]) -> ReceivedSignal[Any]:
        signal = super().signal(receiver)
        return end_to_end(signal) if signal.relay else signal

    def log_cutoffs(self, receiver: Receiver, rule: Rule) -> tuple[Array, Array]:
        """For each link: one that is likely to be enough, and the deepest."""
        if isinstance(receiver.signal.response, Moving):
            return walking.log_cutoffs(receiver.assumed, rule.seeks_least_error and not receiver.each_slot)
        full = jnp.full_like(receiver.beta, full_log_cutoff(receiver.beta))
        return full if receiver.each_slot and receiver.is_plain else first_log_cutoff(receiver), full

    def tabulated(self, old: Table, receiver: Receiver, rule: Rule, log_cutoff: Array) -> Table:
        if isinstance(receiver.signal.response, Moving):
            return walking.tabulate(old, receiver, log_cutoff)
        # With no noise, the best threshold lies among the counts of silence.
        whole = receiver.each_slot or receiver.signal.noise is not None or not rule.seeks_least_error
        return with_errors(whole_frame.tabulate(old, receiver, log_cutoff, whole))

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        log_cutoff = (
            jnp.asarray(full_log_cutoff(beta), beta.dtype) if self.log_cutoff is None else self.log_cutoff
        )
        by_pattern, noise = one_slot.tabulate(slot, log_cutoff, self.room), noise_of_neighbours(slot)
        kinds, symbols, _ = slot.own.sizes.shape
        weights = jnp.broadcast_to(jnp.stack(error_weights(beta, assumed)), (symbols - 1, 2, 1))
        variance = None if noise is None else noise[..., 0]
        whole = jnp.array(True) if variance is None else variance.max() == 0
        if_too_large = Status.TOO_MANY_COUNTS if self.room == LARGE_ROOM else Status.TOO_SMALL

        def counts(taps: Array, sizes: Array) -> CountDistribution:
            table, origin = by_pattern(taps, sizes)
            offset = slot.signal.noise_mean if kinds == 1 else -origin
            return _TableCounts(
                offset, whole, with_errors(table), weights, variance, log_cutoff, if_too_large
            )

        return counts

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if self.table is None or self.log_cutoff is None:
            return super().distribution(receiver)
        signal = receiver.signal
        if isinstance(signal.response, Moving):
            signal = replace(signal, noise=damping.less_the_blur(signal.noise, self.table.blur))
        variance = None if signal.noise is None else signal.noise.variance_beside(self.table.mean)
        about = signal.noise_mean, counts_are_whole(signal), self.table, receiver.error_weights, variance
        return _TableCounts(*about, self.log_cutoff, Status.TOO_SMALL)

    def _is_deep_enough(self, receiver: Receiver, rule: Rule, decision: Decision) -> Array:
        """Whether the bound is small beside the error rate or, at a set threshold, beside every rate."""
        assert self.log_cutoff is not None
        tolerance = epsilon(receiver.beta) ** 0.6
        if self.table is None:
            matrix = decision.rates.entries[..., 0]
            errors = jnp.where(jnp.eye(matrix.shape[1], dtype=bool), 0, matrix).sum(2)
            errors = errors if receiver.each_slot else errors.mean(0)
            bursts = receiver.signal.over_emitters(jnp.ones_like(receiver.signal.response.q[:, :, 0])).sum()
            return ~(errors.min() * tolerance < truncation_error(bursts, self.log_cutoff))
        own, weights, bound = decision.rates.binary, receiver.error_weights, self.table.error_bound
        if rule.seeks_least_error:
            rates = (jnp.abs(weights) * jnp.stack([own.false_alarm, own.miss], 1)).sum(
                1
            ) + receiver.least_error
            bounds = jnp.where((weights <= 0).any(1), 0, bound * jnp.abs(weights).sum(1))
        else:
            rates = jnp.stack([receiver.by_row(rate) for rate in own.after(receiver.upstream.rates)])
            bounds = jnp.where(decision.is_constant, 0, bound)
        if isinstance(receiver.signal.response, Moving):
            tolerance = walking.tolerance(bound)
        slack = jnp.where(
            receiver.wanted if receiver.each_slot else receiver.reported, tolerance * rates - bounds, 0
        )
        return ((slack if receiver.each_slot else slack.sum(-2)) >= 0).all()

    def decide(self, link: LinkParameters, receiver: Receiver, rule: Rule) -> HopResult:
        decision, moments = super().decide(link, receiver, rule)
        is_fine = self._is_deep_enough(receiver, rule, lax.stop_gradient(decision))
        status = first_failure(decision.status, Status.SHALLOW_TABLE.unless(is_fine))
        return HopResult(decision._replace(status=status), moments)
