"""What a solver is given: a signal, and what its receiver goes by. Points are the last axis.

A *row* is a slot whose results are wanted: all of the frame's, or only its last. A *hypothesis* axis of two
holds the lower of two neighbouring symbols and then the higher: under on-off keying, silence and a burst.
"""

from dataclasses import dataclass, field, replace
from typing import Generic

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.loops import unfolded
from ..core.correlation import passed_on
from ..core.results import Relayed, Separation
from ..core.transitions import Rates, Transitions, error_weights
from ..signal.received import Other, ReceivedSignal, Response


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Receiver(Generic[Response]):
    signal: ReceivedSignal[Response]
    beta: Array  # of the higher symbol
    assumed: Rates  # its emitter's rates for the source's symbol, as it takes them to be
    upstream: Relayed  # and as they are
    separation: Separation | None  # of moving nodes, where that correlates the hops
    wanted: Array  # `[rows, points]`; the other rows may hold anything finite
    reported: Array
    is_first_hop: Array
    is_plain: bool = field(metadata={"static": True})  # on-off keying, with one threshold in a slot
    known_symbols: int = field(metadata={"static": True})  # it has thresholds for each pattern of so many
    each_slot: bool = field(metadata={"static": True})  # must keep its own digits, not only their mean
    has_steady_source: bool = field(metadata={"static": True})  # the first emitter's rates do not vary
    lanes: int = field(default=0, metadata={"static": True})  # as for a `Batch`

    @staticmethod
    def of_one_slot(signal: ReceivedSignal[Other], beta: Array, assumed: Rates) -> "Receiver[Other]":
        """With a row for each two neighbouring symbols."""
        symbols, points = signal.bursts.shape[3:]
        every = unfolded(jnp.ones((symbols - 1, points), bool))
        return Receiver(signal, beta, assumed, Relayed(assumed), None, every, every, every[0], *[False] * 4)

    @property
    def rows_at_once(self) -> int:
        """For a solver that takes one link."""
        return max(min(self.lanes, self.rows), 1)

    @property
    def rows(self) -> int:
        return len(self.wanted)

    def by_row(self, by_slot: Array) -> Array:
        """From anything that broadcasts to `[slots, points]`."""
        return jnp.broadcast_to(jnp.atleast_2d(by_slot)[-self.rows :], self.wanted.shape)

    @property
    def error_weights(self) -> Array:
        """`[rows, hypothesis, points]`; 0 in rows that are not wanted."""
        weights = jnp.stack([self.by_row(x) for x in error_weights(self.beta, self.assumed)], 1)
        return jnp.where(self.wanted[:, None], weights, 0)

    @property
    def least_error(self) -> Array:
        """What the emitter's own errors cost already."""
        return self.by_row(self.beta * self.assumed.miss + (1 - self.beta) * self.assumed.false_alarm)

    @property
    def has_like_symbols(self) -> Array | bool:
        """Whether every slot's symbol has the same bursts and probabilities, derivatives included."""
        if self.signal.bursts.shape[1] > 1:
            return False
        return self.signal.probabilities.shape[1] == 1 or (self.has_steady_source and self.is_first_hop.all())

    def passed_on(self, rates: Transitions) -> Relayed:
        """For the source's symbol, from its `rates` for its own emitter's."""
        return passed_on(rates, self.separation, self.upstream)

    def only_reported(self) -> "Receiver[Response]":
        return replace(self, wanted=self.reported)

    def with_signal(self, signal: ReceivedSignal[Other]) -> "Receiver[Other]":
        return replace(self, signal=signal)  # type: ignore[return-value, arg-type]
