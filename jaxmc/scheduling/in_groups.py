"""The transform, for as many links at a time as an accelerator has room for. A CPU takes them in turn."""

from dataclasses import dataclass
from functools import partial

from ..model.core.parameters import LinkParameters
from ..model.core.results import HopResult
from ..model.signal.impulse_response import ImpulseResponse
from ..model.statistics.exact.tables.solver import LARGE_ROOM
from ..model.statistics.exact.transform.solver import TransformSolver
from ..model.statistics.receiver import Receiver
from ..model.statistics.solver import Rule
from ..numerics.loops import map_in_groups, unfolded
from .in_turn import TablesInTurn


def _width(receiver: Receiver) -> int:
    symbols = receiver.signal.bursts.shape[3]
    each = receiver.rows * (symbols - 1) * symbols**receiver.known_symbols
    return 1 << max(receiver.lanes // each, 1).bit_length() - 1


@dataclass(frozen=True, eq=False)
class TransformInGroups(TransformSolver):
    def solve(self, link: LinkParameters, receiver: Receiver[ImpulseResponse], rule: Rule) -> HopResult:
        if not receiver.is_plain and not receiver.lanes:  # a CPU compiles a table much sooner
            return TablesInTurn(LARGE_ROOM).solve(link, receiver, rule)
        ready = unfolded(receiver.with_signal(self.signal(receiver)))
        return map_in_groups(partial(self.decide, rule=rule), link, ready, _width(ready))
