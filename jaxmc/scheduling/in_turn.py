"""Tables for one link at a time, so that every loop is as long as that link needs.

A link whose first table is too shallow gets a deeper one. A link with the same law as the one before it
keeps that link's table.
"""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array, lax

from ..model.core.parameters import LinkParameters
from ..model.core.results import HopResult
from ..model.core.status import Status
from ..model.signal.impulse_response import ImpulseResponse
from ..model.statistics.exact.counts import Moving
from ..model.statistics.exact.room import MOST_COUNTS, room_for
from ..model.statistics.exact.table import BLOCK, Table
from ..model.statistics.exact.tables import damping, walking
from ..model.statistics.exact.tables.solver import TableSolver
from ..model.statistics.receiver import Receiver
from ..model.statistics.solver import Rule
from ..numerics.derivatives import derivative_order
from ..numerics.loops import one_at_a_time, same_as_previous
from .kept import Kept, deepened

# Counts, at least. Where every slot is reported, the transform would take minutes over a long frame.
_FOR_EACH_SLOT = 1024


@dataclass(frozen=True, eq=False)
class TablesInTurn(TableSolver):
    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        def one_link(
            kept: Kept, link: LinkParameters, point: tuple[Receiver, Array, Array]
        ) -> tuple[Kept, HopResult]:
            receiver, same_law, log_cutoffs = point

            def attempt(kept: Kept, log_cutoff: Array) -> tuple[Kept, HopResult, Array]:
                if receiver.is_plain:
                    kept = kept.at(log_cutoff, lambda old: self.tabulated(old, receiver, rule, log_cutoff))
                solver = replace(self, log_cutoff=log_cutoff, table=kept.table if receiver.is_plain else None)
                result = solver.decide(link, receiver, rule)
                return kept, result, result.decision.status[0] == Status.SHALLOW_TABLE.value

            return deepened(attempt, kept.valid_if(same_law[0]), log_cutoffs[:, 0])

        ready, dtype = receiver.with_signal(self.signal(receiver)), link.beta.dtype
        signal, is_moving = ready.signal, isinstance(ready.signal.response, Moving)
        law = replace(signal, noise=None), ready.wanted, *[damping.assumed_noise(signal)] * is_moving
        # Links with one law may still move apart when they are nudged.
        same_law = same_as_previous(lax.stop_gradient(law)) & (derivative_order(law) == 0)
        most = walking.MOST_COUNTS if is_moving else MOST_COUNTS if ready.each_slot else room_for(ready.rows)
        table = Table.empty(ready.rows, dtype, most, _FOR_EACH_SLOT if ready.each_slot else BLOCK)
        # Between fixed nodes, swapping two tables would take as long as making one.
        nothing = Kept.empty(table, with_spare=is_moving and len(link.beta) > 1)
        return one_at_a_time(
            one_link, nothing, link, (ready, same_law, jnp.stack(self.log_cutoffs(ready, rule)))
        )
