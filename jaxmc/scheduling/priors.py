"""A search over β whose probes are slow, one link at a time.

Between moving nodes, the first hop's `patterns` are tabulated once, and every β mixes its law from them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..model.core.status import Status
from ..model.pipeline.batch import Batch
from ..model.pipeline.receiving import Receivers
from ..model.signal.impulse_response import Arrivals
from ..model.statistics.exact.counts import is_uniform
from ..model.statistics.exact.table import Table
from ..model.statistics.exact.tables import damping, walking
from ..model.statistics.receiver import Receiver
from ..model.statistics.solver import CountSolver, Found, Rule
from ..numerics.loops import one_at_a_time, same_as_previous
from .in_turn import TablesInTurn
from .kept import Kept, deepened

_MOST_SLOTS = 32  # there are slots² patterns


@dataclass(frozen=True, eq=False, kw_only=True)
class _FromPatterns(TablesInTurn):
    patterns: Table  # of one link's first hop
    has_one_hop: bool

    def tabulated(self, old: Table, receiver: Receiver, rule: Rule, log_cutoff: Array) -> Table:
        mixed = partial(walking.from_patterns, patterns=self.patterns, receiver=receiver)
        walked = partial(super().tabulated, receiver=receiver, rule=rule, log_cutoff=log_cutoff)
        return mixed(old) if self.has_one_hop else lax.cond(receiver.is_first_hop[0], mixed, walked, old)


@dataclass(frozen=True, eq=False)
class TablesOverPriors(TablesInTurn):
    def over_priors(
        self,
        search: Callable[[Any, CountSolver, Arrivals], tuple[Found, Array]],
        link: Any,
        arrivals: Arrivals,
    ) -> tuple[Found, Array]:
        """`search` is not differentiated."""
        is_moving = link.structure.channel_model.shares_separation
        # Between fixed nodes a probe is quicker than clearing a table for it, so the links search together.
        if link.structure.is_plain and not is_moving:
            return search(link, self, arrivals)
        if is_moving and link.slots <= _MOST_SLOTS:
            receivers = Receivers(replace(link, active=None), arrivals)
            lazy = receivers.receiver(0, receivers.start, 0, False, True)
            if is_uniform(first_hop := lazy.with_signal(self.signal(lazy))) is not False:
                return _with_patterns(search, link, first_hop)
        return one_at_a_time(lambda _, one, own: (None, search(one, self, own)), None, link, arrivals)


def _with_patterns(
    search: Callable[[Batch, CountSolver, Arrivals], tuple[Found, Array]], link: Batch, first_hop: Receiver
) -> tuple[Found, Array]:
    has_one_hop = link.topology.hop_count(link.structure) == 1

    def one_link(
        kept: Kept, one: Batch, point: tuple[Receiver, Array, Array]
    ) -> tuple[Kept, tuple[Found, Array]]:
        receiver, same_law, log_cutoffs = point

        def attempt(kept: Kept, log_cutoff: Array) -> tuple[Kept, tuple[Found, Array], Array]:
            kept = kept.at(log_cutoff, lambda old: walking.patterns(old, receiver, log_cutoff))
            found, status = search(one, _FromPatterns(patterns=kept.table, has_one_hop=has_one_hop), ())
            return kept, (found, status), status[0] == Status.SHALLOW_TABLE.value

        return deepened(attempt, kept.valid_if(same_law[0]), log_cutoffs[:, 0])

    signal, response = first_hop.signal, first_hop.signal.response
    law = signal.bursts, signal.background, response.mobility, response.earlier, first_hop.wanted
    same_law = same_as_previous((law, damping.assumed_noise(signal)))
    nothing = Kept.empty(Table.empty(link.slots**2, link.beta.dtype, walking.MOST_COUNTS), len(link.beta) > 1)
    seeks_least_error = link.threshold is None and link.target_pf is None
    log_cutoffs = jnp.stack(walking.log_cutoffs(first_hop.assumed, seeks_least_error))
    return one_at_a_time(one_link, nothing, link, (first_hop, same_law, log_cutoffs))
