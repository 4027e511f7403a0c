"""Contours for a few links at a time: each takes as many steps as the hardest, and they stay in cache."""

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
from ..numerics.loops import map_in_groups, on_a_cpu
from .in_turn import TablesInTurn


def _width(receiver: Receiver) -> int:
    if isinstance(receiver.signal.response, Moving):
        return 1 if on_a_cpu() else 64
    if on_a_cpu():
        return 32 if receiver.rows <= 4 else 16 if receiver.rows <= 32 else 1
    return max(1, (1 << 14) // receiver.rows)


def _effort(receiver: Receiver) -> Array:
    """About the width of the last slot's law, which sets how many frequencies it needs."""
    signal, response = receiver.signal, receiver.signal.response
    if isinstance(response, Moving):
        return response.mean[-1, 1]
    isi, every = ((signal.bursts[:, :1, 0, 1] * q[:, :, 0]).sum((0, 1)) for q in (response.isi, response.q))
    return isi + 7 * jnp.sqrt(every + signal.background[0])


@dataclass(frozen=True, eq=False)
class ContoursInGroups(ContourSolver):
    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        if not receiver.is_plain:
            return TablesInTurn(LARGE_ROOM).solve(link, receiver, rule)
        ready = receiver.with_signal(self.signal(receiver))
        return map_in_groups(partial(self.decide, rule=rule), link, ready, _width(ready), _effort(ready))
