"""For a solver that takes one link: a CPU takes them in turn, and an accelerator many at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..model.core.parameters import LinkParameters
from ..model.core.results import HopResult
from ..model.core.transitions import Rates
from ..model.signal.impulse_response import Arrivals, ImpulseResponse
from ..model.signal.received import SlotSignal
from ..model.statistics.receiver import Receiver
from ..model.statistics.slot_by_slot import ByPattern
from ..model.statistics.solver import CountSolver, Found, Rule
from ..numerics.loops import map_in_batches, one_at_a_time
from ..numerics.widening import in_float64


@dataclass(frozen=True, eq=False)
class LinkByLink(CountSolver):
    inner: CountSolver
    has_fixed_loops = False

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        return self.inner.in_slot(slot, beta, assumed)

    def arrivals(self, response: ImpulseResponse) -> Arrivals:
        return self.inner.arrivals(response)

    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        ready, decided = receiver.with_signal(self.inner.signal(receiver)), partial(self._decided, rule)
        return in_float64(decided, link, ready) if self.inner.needs_float64 else decided(link, ready)

    def _decided(self, rule: Rule, link: LinkParameters, ready: Receiver) -> HopResult:
        def one_link(point: Array) -> HopResult:
            one, its = (
                jax.tree.map(lambda x, axis=axis: lax.dynamic_slice_in_dim(x, point, 1, axis % x.ndim), tree)
                for tree, axis in ((link, 0), (ready, -1))
            )
            return self.inner.decide(one, its, rule)

        found = map_in_batches(one_link, jnp.arange(len(link.beta)), max(ready.lanes // ready.rows, 1))
        return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), found)

    def over_priors(
        self,
        search: Callable[[Any, CountSolver, Arrivals], tuple[Found, Array]],
        link: Any,
        arrivals: Arrivals,
    ) -> tuple[Found, Array]:
        if link.lanes:
            return search(link, self, arrivals)
        return one_at_a_time(lambda _, one, own: (None, search(one, self, own)), None, link, arrivals)
