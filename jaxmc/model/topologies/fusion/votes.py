"""The centre's decision on its receivers' votes, for one link."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.discrete import AtLeast, Tails, binomial_tails
from ...core.parameters import LinkParameters
from ...core.transitions import Rates
from ...signal.received import SlotSignal
from ...statistics.slot_by_slot import ByPattern
from ...statistics.solver import CountSolver
from .rules import votes_needed


class Vote(NamedTuple):
    rule: AtLeast
    flipped: Array
    unheeding: Tails  # `fused`, where every receiver says 1, and where none does

    @classmethod
    def of(cls, link: LinkParameters) -> "Vote":
        """With a rule that is sound, so that its sums end, even for a link that will be refused."""
        receivers, flipped = lax.stop_gradient(link.receivers)[0], link.report_error[0]
        rule = AtLeast.of(jnp.minimum(votes_needed(link)[0], receivers), receivers)
        said = jnp.stack([1 - flipped, flipped])
        return cls(rule, flipped, binomial_tails(rule, said, said[::-1]))

    def _reported(self, above: Array, below: Array) -> Tails:
        kept = 1 - self.flipped
        return kept * above + self.flipped * below, kept * below + self.flipped * above

    def fused(self, above: Array, below: Array) -> Tails:
        """The probabilities that the centre says 1 and 0, from those of each receiver."""
        return binomial_tails(self.rule, *self._reported(above, below))

    def slope(self, above: Array, below: Array) -> Array:
        """Of the first of those, by `above`."""
        return self.rule.slope(*self._reported(above, below)) * (1 - 2 * self.flipped)


class VoteSolver(CountSolver):
    """For a batch of one link."""

    has_fixed_loops = False

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        raise NotImplementedError("votes are for on-off keying with no memory")
