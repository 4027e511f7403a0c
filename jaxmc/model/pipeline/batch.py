"""`Batch`: what the pipeline works on. One link is a batch of one."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array

from ...parameters.common import COMMON
from ...parameters.values import Each, PerSlot
from ..core import interferers
from ..core.parameters import LinkParameters, Setting
from ..detectors import DETECTORS, Detector
from ..detectors.given import THRESHOLDS, AssumedThresholds, GivenThreshold, TargetFalseAlarms
from ..signal.impulse_response import ImpulseResponse
from ..statistics.solver import CountSolver
from ..topologies import Topology, topology_of

_ROWS = (*COMMON, interferers.COUNT, *interferers.OF_EACH)
_DORMANT = {row.name: row.default for row in _ROWS if row.dormant and isinstance(row.default, int | float)}
for _kind in (PerSlot, Each):
    jax.tree_util.register_dataclass(_kind, data_fields=["values"], meta_fields=[])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch(LinkParameters):
    solver: CountSolver = field(metadata={"static": True})
    active: Array | None = None  # where False, a search has finished with the point, and any result will do
    # So many laws of a count, each for one link, slot and pattern, fit side by side; 0 on a CPU.
    lanes: int = field(default=0, metadata={"static": True})
    assumed_solver: CountSolver | None = field(default=None, metadata={"static": True})

    @property
    def has_fixed_loops(self) -> bool:
        return self.solver.has_fixed_loops and (self.assumed_solver or self.solver).has_fixed_loops

    @property
    def topology(self) -> Topology:
        return topology_of(self.structure)

    @property
    def detector(self) -> Detector:
        """The destination's."""
        if THRESHOLDS in self.values:
            return AssumedThresholds()
        if self.threshold is not None:
            return GivenThreshold()
        return DETECTORS[self.structure.detector] if self.target_pf is None else TargetFalseAlarms()

    def in_slots(self) -> "Batch":
        """The on-off link that carries its words, if it has any."""
        if not (code := self.structure.words):
            return self
        # Interferers still follow the link's own `beta`.
        priors = {
            "beta": jnp.full_like(self.beta, code.table.mean()),
            "interferer_beta": self.in_effect("interferer_beta"),
        }
        return replace(self, structure=self.structure.in_slots).updated(priors)

    def in_effect(self, name: str) -> Setting:
        if self.named[name] is None and name in _DORMANT:
            return jnp.full_like(self.beta, _DORMANT[name])
        return self.topology.in_effect(self, name)

    def response(self, hop: Array | int = -1) -> ImpulseResponse:
        """Of the hop with this number, from 0 or from the end."""
        number = hop % self.topology.hop_count(self.structure)
        return ImpulseResponse(self, self.topology.hop(self, number))
