"""`Batch`: what the pipeline works on. One link is a batch of one."""

from dataclasses import dataclass, field

import jax
from jax import Array

from ...parameters.values import PerSlot
from ..core.parameters import LinkParameters, Setting
from ..detectors import DETECTORS, Detector
from ..detectors.given import GivenThreshold, TargetFalseAlarms
from ..signal.impulse_response import ImpulseResponse
from ..statistics.solver import CountSolver
from ..topologies import Topology, topology_of

jax.tree_util.register_dataclass(PerSlot, data_fields=["values"], meta_fields=[])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch(LinkParameters):
    solver: CountSolver = field(metadata={"static": True})
    active: Array | None = None  # where False, a search has finished with the point, and any result will do
    # So many laws of a count, each for one link, slot and pattern, fit side by side; 0 on a CPU.
    lanes: int = field(default=0, metadata={"static": True})

    @property
    def topology(self) -> Topology:
        return topology_of(self.structure)

    @property
    def detector(self) -> Detector:
        """The destination's."""
        if self.threshold is not None:
            return GivenThreshold()
        return DETECTORS[self.structure.detector] if self.target_pf is None else TargetFalseAlarms()

    def in_effect(self, name: str) -> Setting:
        return self.topology.in_effect(self, name)

    def response(self, hop: Array | int = -1) -> ImpulseResponse:
        """Of the hop with this number, from 0 or from the end."""
        number = hop % self.topology.hop_count(self.structure)
        return ImpulseResponse(self, self.topology.hop(self, number))
