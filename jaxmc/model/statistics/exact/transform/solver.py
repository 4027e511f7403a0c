"""Decisions from the transform, with a check on their error."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.loops import map_in_batches, unfolded
from ....core.frame import Frame
from ....core.results import Decision, Moments
from ....core.status import Status, first_failure
from ....core.transitions import Rates
from ....signal.amplified import has_like_emissions
from ....signal.received import SlotSignal
from ....signal.taps import Taps
from ...distribution import CountDistribution
from ...receiver import Receiver
from ...slot_by_slot import ByPattern
from ..counts import ExactCounts, ExactSolver, Moving, counts_are_whole, is_uniform, noise_of_neighbours
from ..generating.amplified import Amplified
from ..generating.base import GeneratingFunction
from ..generating.fixed_nodes import OneSlot, OnOffFrame
from ..generating.moving_nodes import MovingNodes
from ..room import LARGEST_SIZE, MOST_BLOCKS, SHARING_SIZE
from .passes import Passes, Question
from .reading import Outcome

_LOPSIDED = 1e-4  # a prior beyond which the rarer symbol's errors may be lost in the other's rounding
_MOST_ENTRIES = 1 << 22  # in the rows of one link that go together
_SHORT_FRAME = 32  # rows, which each get tilts of their own after `SHARING_SIZE`


@dataclass
class _TransformedCounts(ExactCounts):
    solver: "TransformSolver"
    receiver: Receiver
    molecules: GeneratingFunction
    variance: Array
    has_noise: bool

    def _together(self, law: GeneratingFunction, question: Question, pooled: bool) -> tuple[Outcome, Array]:
        size = min(self.solver.size, max(1 << (_MOST_ENTRIES // law.rows).bit_length() - 1, 256))
        return Passes(law, question, self.has_noise, pooled, size, self.solver.smooths).run()

    def _row_by_row(self, question: Question) -> tuple[Outcome, Array]:
        law = self.molecules

        def one_row(row: Array) -> tuple[Outcome, Array]:
            return self._together(law.only(row), jax.tree.map(lambda x: x[row][None], question), pooled=False)

        at_once = 1 if self.solver.smooths or law.is_costly else self.receiver.rows_at_once
        outcome, are_fine = map_in_batches(one_row, jnp.arange(law.rows), at_once)
        return jax.tree.map(lambda x: x[:, 0], outcome), are_fine.all(0)

    def _decided(self, receiver: Receiver, threshold: Array | None, pooled: bool) -> tuple[Outcome, Array]:
        """With its status. With no `threshold`, it is at the best."""
        law, solver, is_last = self.molecules, self.solver, self.solver.size == LARGEST_SIZE
        wanted = receiver.wanted if threshold is None else receiver.wanted & jnp.isfinite(threshold)
        finite = None if threshold is None else jnp.clip(jnp.where(wanted, threshold, 0), -1e15, 1e15)
        weights = jnp.where(wanted[:, None], receiver.error_weights, 0)
        question = Question(self.variance, weights, receiver.least_error, wanted, finite)
        may_share = solver.size <= SHARING_SIZE or (law.rows > _SHORT_FRAME and not is_last)
        if law.rows == 1 or pooled or (law.is_uniform and may_share and not receiver.each_slot):
            outcome, is_fine = self._together(law, question, pooled)
        else:
            outcome, is_fine = self._row_by_row(question)
        cause = Status.PRIOR.unless(jnp.minimum(receiver.beta, 1 - receiver.beta) >= _LOPSIDED)
        cause = first_failure(first_failure(law.status(), cause), Status.INACCURATE.unless(is_fine))
        may_retry = (law.is_affordable() | (solver.room < MOST_BLOCKS and law.is_costly)) & (not is_last)
        return outcome, jnp.where(is_fine, 0, jnp.where(may_retry, Status.TOO_SMALL.unless(is_fine), cause))

    def moments(self) -> Moments:
        return self._moments(self.molecules.mean(), self.molecules.derivative(2) + self.variance)

    def bracket(self, frame: Frame) -> tuple[Array, Array, Array]:
        signal = self.receiver.signal
        lags = len(signal.response.lags) if signal.is_stream else signal.slots
        if isinstance(signal.response, Taps) and signal.response.by_sample is not None:
            lags *= signal.response.by_sample.shape[3]
        most = signal.over_emitters(signal.bursts.max((1, 2, 3))) * lags + signal.background[0]
        variance = 0 * most if signal.noise is None else signal.noise.variance_beside(most)
        return self._around(most, variance, signal.background[0])

    def _best(self, receiver: Receiver, pooled: bool) -> Decision:
        outcome, status = self._decided(receiver, None, pooled)
        return self._decision(outcome.threshold + self.offset, outcome.above, outcome.below, status)

    def best(self) -> Decision:
        return self._best(self.receiver, pooled=False)

    def best_fixed(self, receiver: Receiver) -> Decision:
        decision = self._best(receiver.only_reported(), pooled=True)
        if not receiver.each_slot:
            return decision
        in_each = self.at(decision.threshold)
        return in_each._replace(status=first_failure(decision.status, in_each.status))

    def at(self, threshold: Array) -> Decision:
        by_row = self.receiver.by_row(self._without_offset(threshold))
        outcome, status = self._decided(self.receiver, by_row, pooled=False)
        return self._decision(threshold, *outcome.unless_constant(by_row)[1:3], status)


@dataclass(frozen=True, eq=False)
class TransformSolver(ExactSolver):
    size: int = LARGEST_SIZE
    # If not, it takes one pass, and searches only a law that fits. For whole counts between fixed nodes,
    # every loop then has a fixed length.
    smooths: bool = True
    room: int = MOST_BLOCKS  # for the separations of moving nodes

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        signal, noise = slot.signal, noise_of_neighbours(slot)
        (kinds, symbols, _), receiver = slot.own.sizes.shape, Receiver.of_one_slot(signal, beta, assumed)
        receiver = replace(receiver, lanes=receiver.rows)  # the schedule allows for every pair at once
        variance = unfolded(jnp.zeros_like(receiver.error_weights)) if noise is None else noise
        offset, whole = signal.noise_mean if kinds == 1 else 0.0, variance.max((0, 1)) == 0

        def counts(taps: Array, sizes: Array) -> CountDistribution:
            law = OneSlot(signal, symbols - 1, symbols - 2, False, slot, taps, sizes)
            return _TransformedCounts(offset, whole, self, receiver, law, variance, noise is not None)

        return counts

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if not receiver.is_plain:
            return super().distribution(receiver)
        signal, variance = receiver.signal, unfolded(jnp.zeros_like(receiver.error_weights))
        rows, last, uniform = receiver.rows, signal.slots - 1, is_uniform(receiver) is True
        law: GeneratingFunction = OnOffFrame(signal, rows, last, uniform)
        if isinstance(signal.response, Moving):
            law = MovingNodes.of(signal, rows, uniform, self.room)
        elif signal.relay:
            law = Amplified(signal, rows, last, has_like_emissions(signal))
        if signal.noise is not None:
            variance = signal.noise.variance_beside(law.mean())
        about = signal.noise_mean, counts_are_whole(signal), self, receiver
        return _TransformedCounts(*about, law, variance, signal.noise is not None)
