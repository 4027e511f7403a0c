"""Contours for links of like effort at a time, since each takes as many steps as the hardest."""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array

from ..model.core.parameters import LinkParameters
from ..model.core.results import HopResult
from ..model.signal.impulse_response import ImpulseResponse
from ..model.statistics.exact.contours.solver import ContourSolver
from ..model.statistics.exact.counts import Moving
from ..model.statistics.exact.tables.solver import LARGE_ROOM
from ..model.statistics.receiver import Receiver
from ..model.statistics.solver import Rule
from ..numerics.loops import map_in_groups, unfolded
from .in_turn import TablesInTurn


def _width(receiver: Receiver) -> int:
    if receiver.lanes:
        symbols = receiver.signal.bursts.shape[3]
        each = receiver.rows * (symbols - 1) * symbols**receiver.known_symbols
        return 1 << max(receiver.lanes // each, 1).bit_length() - 1
    if isinstance(receiver.signal.response, Moving):
        return 1
    return 32 if receiver.rows <= 4 else 16 if receiver.rows <= 32 else 1


def _effort(receiver: Receiver) -> Array:
    """About the width of the last slot's law, which sets how many frequencies it needs."""
    signal, response = receiver.signal, receiver.signal.response
    if isinstance(response, Moving):
        return response.mean[-1, 1] * (0.01 + response.mobility.shared)  # which sets the paths
    isi, every = (
        signal.over_emitters(signal.bursts[:, :1, -1, -1] * q[:, :, 0]).sum(0)
        for q in (response.isi, response.q)
    )
    return isi + 7 * jnp.sqrt(every + signal.background[0])


@dataclass(frozen=True, eq=False)
class ContoursInGroups(ContourSolver):
    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        if not receiver.is_plain and not receiver.lanes:  # a CPU compiles a table much sooner
            return TablesInTurn(LARGE_ROOM).solve(link, receiver, rule)
        ready = unfolded(receiver.with_signal(self.signal(receiver)))
        return map_in_groups(partial(self.decide, rule=rule), link, ready, _width(ready), _effort(ready))
