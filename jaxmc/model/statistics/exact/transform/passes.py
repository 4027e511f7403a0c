"""Transforming the counts of some rows until the answer has its digits. Most links take one pass.

Another follows if the tilt was too gentle for the errors to be seen, or if smoothing may have hidden a
better threshold. That one has a finer grain, or else it looks at the low thresholds alone.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.joining import as_one_function
from ..generating.base import GeneratingFunction
from ..room import LARGEST_SIZE
from .inversion import Lattice, Spectrum, lattice_for
from .reading import Outcome, at_best, at_threshold
from .smoothed import Doubt
from .tilting import Count, Tilted, precision, tilted

_QUADRATURE = 1e-3  # the accuracy of moving nodes
_SHARED = 0.03  # of the tolerated error, for rows that could each have had a tilt of their own
_MOST_PASSES = 16
_FINER, _LOWER = 4, 1.5  # a further pass has a grain so much finer, or thresholds at least so much lower


class Question(NamedTuple):
    """What is asked of some rows, `[rows, ..., links]`."""

    variance: Array  # of the noise
    weights: Array  # B for a false alarm and A for a miss; 0 where it is not wanted
    least_error: Array
    wanted: Array
    threshold: Array | None  # or else the best


class _State(NamedTuple):
    """After so many passes, `[links]`."""

    number: Array
    outcome: Outcome
    is_fine: Array
    is_open: Array
    coarsest: Array  # grain of the next
    below: Array  # the next looks only at thresholds below this


@dataclass(frozen=True)
class Passes:
    """The rows share their tilts."""

    molecules: GeneratingFunction
    question: Question
    has_noise: bool
    pooled: bool  # so they share their threshold too
    size: int
    smooths: bool

    def run(self) -> tuple[Outcome, Array]:
        """Also whether each link's outcome has its digits."""
        zeros, is_wanted = jnp.zeros_like(self.question.weights), self.question.wanted.any(0)
        never, blank = jnp.full_like(zeros[0, 0], jnp.inf), Outcome(zeros[:, 0], zeros, 1 - zeros, zeros)
        coarsest = never if self._may_smooth else jnp.ones_like(never)
        is_open = is_wanted & self.molecules.is_affordable()
        end = _State(jnp.zeros((), int), blank, ~is_wanted, is_open, coarsest, never)
        if self.smooths:
            end = lax.while_loop(lambda x: x.is_open.any() & (x.number < _MOST_PASSES), self._one_pass, end)
        else:
            end = self._one_pass(end)
        return end.outcome, end.is_fine

    @property
    def _may_smooth(self) -> bool:
        return self.smooths or self.question.threshold is not None

    def _one_pass(self, old: _State) -> _State:
        law, question = self.molecules, self.question
        count = Count(law, question.variance, self.has_noise, old.number)

        def prepared() -> tuple[Tilted, Lattice]:
            tilt, wanted = self._tilted(count, old.below), question.wanted & old.is_open
            return tilt, lattice_for(count, tilt, wanted, self.size, old.coarsest, self.pooled)

        spectrum = Spectrum.of(count, *as_one_function(prepared), self.size)
        if question.threshold is None:
            outcome, doubt = at_best(spectrum, question.weights, self.pooled, self.smooths)
        else:
            outcome, doubt = at_threshold(spectrum, question.threshold), None
        return as_one_function(lambda: self._judged(old, spectrum, outcome, doubt))

    def _tilted(self, count: Count, below: Array) -> Tilted:
        _, weights, _, wanted, threshold = lax.stop_gradient(self.question)
        # In a pool, an error in some row may be a gain. Then no error rate is small.
        may_tilt = count.is_far & ~((weights < 0).any((0, 1)) & self.pooled)
        if threshold is not None:
            held = jnp.where(count.variance.min(1) == 0, jnp.floor(threshold) + 0.5, threshold)
            return tilted(count, jnp.where(wanted[:, None], 0 * weights, -jnp.inf), held, None, may_tilt)
        # Of rows that each have their best threshold, the last has the most errors.
        leads = wanted if self.pooled else wanted & (lax.cumsum(wanted.astype(int), 0, reverse=True) == 1)
        log_weights = jnp.where((weights > 0).all(1, keepdims=True), jnp.log(weights), 0)
        return tilted(
            count, jnp.where(leads[:, None], log_weights, -jnp.inf), 0 * weights[:, 0], below, may_tilt
        )

    def _errors(self, outcome: Outcome) -> Array:
        """`[rows, links]`. A negative weight is a cost on the other tail."""
        weights, is_silence = self.question.weights, (jnp.arange(2) == 0)[:, None]
        wrong = jnp.where((weights < 0) != is_silence, outcome.above, outcome.below)
        return lax.stop_gradient((jnp.abs(weights) * wrong).sum(1))

    def _error_bound(self, outcome: Outcome) -> Array:
        bounds = jnp.abs(lax.stop_gradient(self.question.weights)) * outcome.error_bound
        return jnp.where(self.question.wanted, bounds.sum(1), 0)

    def _cost(self, outcome: Outcome) -> Array:
        """At its worst, `[decisions, links]`."""
        costs = self._errors(outcome) + self._error_bound(outcome)
        return costs.sum(0, keepdims=True) if self.pooled else costs

    def _allowed(self, outcome: Outcome) -> Array:
        """The error of all the rows' costs together."""
        law, question, limits = self.molecules, self.question, precision(outcome.above)
        errors = jnp.where(
            question.wanted, self._errors(outcome) + lax.stop_gradient(question.least_error), 0
        )
        tolerated = limits.tolerated * (1 if law.rows == 1 or self.pooled else _SHARED)
        return max(tolerated, _QUADRATURE * law.is_costly) * errors.sum(0) + limits.floor

    def _keeps_both_tails(self, outcome: Outcome, tolerated: float) -> Array:
        """At a given threshold, each hypothesis's smaller tail is a result too."""
        slack = tolerated * jnp.minimum(outcome.above, outcome.below) - outcome.error_bound
        total = jnp.where(self.question.wanted[:, None], slack, 0).sum(0)
        return (total + precision(slack).floor >= 0).all(0)

    def _has_no_rare_tail(self, outcome: Outcome) -> Array:
        """With no tilt, one could lie in what a costly law leaves out."""
        if self.question.threshold is None:
            return 2 * self._error_bound(outcome).sum(0) <= self._allowed(outcome)
        return self._keeps_both_tails(outcome, _QUADRATURE / 2)

    def _judged(self, old: _State, spectrum: Spectrum, outcome: Outcome, doubt: Doubt | None) -> _State:
        lattice, is_far, below = spectrum.lattice, spectrum.count.is_far, old.below
        if doubt is not None:  # an earlier pass may have found a better threshold
            has_earlier = ~spectrum.count.is_first | (below < jnp.inf)
            is_kept = has_earlier & (self._cost(old.outcome) <= self._cost(outcome))
            outcome = old.outcome.where(is_kept, outcome)
        allowed = self._allowed(outcome)
        is_accurate = ((lattice.grain == 1) | self._may_smooth) & (
            self._error_bound(outcome).sum(0) <= allowed
        )
        if self.molecules.is_costly:
            is_accurate &= is_far | self._has_no_rare_tail(outcome)
        if self.question.threshold is not None:  # a finer grain or a larger transform may do better
            is_finest = (lattice.grain == 1) | ((self.size == LARGEST_SIZE) & ~lattice.can_be_finer)
            is_accurate &= is_finest | self._keeps_both_tails(outcome, precision(allowed).tolerated)
        is_fine = is_accurate
        if doubt is not None:
            goal = self._cost(outcome) - allowed / 10
            lower, higher = doubt.lower < goal, (doubt.higher < goal).any(0) & (below == jnp.inf)
            is_fine &= ~lower.any(0) & ~higher
            least_resolved = jnp.where(lower, doubt.least_resolved, -jnp.inf).max(0)
            goes_lower = is_accurate & lower.any(0) & ~higher & ~lattice.can_be_finer
            below = jnp.where(goes_lower & (least_resolved < below / _LOWER), least_resolved, below)
        is_open = ~is_fine & (
            lattice.can_be_finer | (below < old.below) | (spectrum.count.is_first & ~is_accurate)
        )
        coarsest = jnp.where(is_far | is_accurate, lattice.grain / _FINER, old.coarsest)
        new = jax.tree.map(
            partial(jnp.where, old.is_open), (outcome, is_fine, is_open, coarsest, below), old[1:]
        )
        return _State(old.number + 1, *new)
