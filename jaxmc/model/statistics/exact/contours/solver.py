"""Decisions from contours, with a check on their error."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from .....numerics.loops import unfolded
from ....core.frame import Frame
from ....core.results import Decision, Moments
from ....core.status import Status, first_failure
from ....core.transitions import Rates
from ....signal.received import SlotSignal
from ....signal.taps import Taps
from ...distribution import CountDistribution
from ...receiver import Receiver
from ...slot_by_slot import ByPattern
from ..counts import ExactCounts, ExactSolver, Moving, counts_are_whole, is_uniform, noise_of_neighbours
from ..room import MOST_BLOCKS
from .amplified import Amplified
from .contour import Count, precision
from .fixed_nodes import FixedNodes
from .law import Law
from .moving_nodes import MovingNodes
from .one_slot import OneSlot
from .search import at_threshold, best_threshold
from .window import Choice, ErrorWeights

_QUADRATURE = 1e-3  # the accuracy of moving nodes
_LOPSIDED = 1e-4  # a prior beyond which the rarer symbol's errors may be lost in the other's rounding


@dataclass
class _ContourCounts(ExactCounts):
    receiver: Receiver
    count: Count

    def _checked(self, receiver: Receiver, choice: Choice, threshold: Array) -> Decision:
        accuracy = precision(choice.cost)
        allowed = accuracy.tolerated * (choice.cost + receiver.least_error)
        if isinstance(receiver.signal.response, Moving):
            errors = jnp.abs(receiver.error_weights) * jnp.stack([choice.above[:, 0], choice.below[:, 1]], 1)
            allowed = jnp.maximum(allowed, _QUADRATURE * (errors.sum(1) + receiver.least_error))
        is_fine = ((choice.error_bound <= allowed + accuracy.floor) | ~receiver.wanted).all(0)
        cause = Status.PRIOR.unless(jnp.minimum(receiver.beta, 1 - receiver.beta) >= _LOPSIDED)
        status = jnp.where(is_fine, 0, first_failure(self.count.law.status(), cause))
        status = first_failure(status, Status.INACCURATE.unless(is_fine))
        return self._decision(threshold, choice.above, choice.below, status)

    def moments(self) -> Moments:
        law, wanted = self.count.law, self.receiver.wanted.any(1)
        return self._moments(law.mean(wanted), law.derivative(2, wanted) + self.count.variance)

    def bracket(self, frame: Frame) -> tuple[Array, Array, Array]:
        signal = self.receiver.signal
        lags = len(signal.response.lags) if signal.is_stream else signal.slots
        if isinstance(signal.response, Taps) and signal.response.by_sample is not None:
            lags *= signal.response.by_sample.shape[3]
        most = signal.over_emitters(signal.bursts.max((1, 2, 3))) * lags + signal.background[0]
        variance = 0 * most if signal.noise is None else signal.noise.variance_beside(most)
        return self._around(most, variance, signal.background[0])

    def _best(self, receiver: Receiver, pooled: bool) -> Decision:
        choice = best_threshold(self.count, ErrorWeights(receiver.error_weights, pooled))
        return self._checked(receiver, choice, choice.threshold + self.offset)

    def best(self) -> Decision:
        return self._best(self.receiver, pooled=False)

    def best_fixed(self, receiver: Receiver) -> Decision:
        decision = self._best(receiver.only_reported(), pooled=True)
        return self.at(decision.threshold) if receiver.each_slot else decision

    def at(self, threshold: Array) -> Decision:
        receiver, by_row = self.receiver, self.receiver.by_row(self._without_offset(threshold))
        means, weights = (
            self.count.law.mean(receiver.wanted.any(1)),
            ErrorWeights(receiver.error_weights, False),
        )
        return self._checked(
            receiver, at_threshold(self.count, weights, by_row, means, receiver.wanted), threshold
        )


@dataclass(frozen=True, eq=False)
class ContourSolver(ExactSolver):
    room: int = MOST_BLOCKS  # for the separations of moving nodes

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        signal, noise = slot.signal, noise_of_neighbours(slot)
        (kinds, symbols, _), receiver = slot.own.sizes.shape, Receiver.of_one_slot(signal, beta, assumed)
        variance = unfolded(jnp.zeros_like(receiver.error_weights)) if noise is None else noise
        offset, whole = signal.noise_mean if kinds == 1 else 0.0, variance.max((0, 1)) == 0

        def counts(taps: Array, sizes: Array) -> CountDistribution:
            law = OneSlot(signal, symbols - 1, slot, taps, sizes)
            return _ContourCounts(
                offset, whole, receiver, Count(law, variance, noise is not None, jnp.array(True))
            )

        return counts

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if not receiver.is_plain:
            return super().distribution(receiver)
        signal, variance = receiver.signal, unfolded(jnp.zeros_like(receiver.error_weights))
        frame = signal, receiver.rows, is_uniform(receiver)
        law: Law = Amplified(*frame[:2]) if signal.relay else FixedNodes(*frame)
        law = MovingNodes(*frame, self.room) if isinstance(signal.response, Moving) else law
        if signal.noise is not None:
            variance = signal.noise.variance_beside(law.mean(receiver.wanted.any(1)))
        count = Count(law, variance, signal.noise is not None, jnp.array(True))
        return _ContourCounts(signal.noise_mean, counts_are_whole(signal), receiver, count)
