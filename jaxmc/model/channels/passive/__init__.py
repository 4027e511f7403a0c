"""A transparent sphere in 3-D, with flow toward it and decay. `distance` is to its surface."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Passive(ChannelModel):
    name = "passive"
    inputs = ("distance", "diff_molecule", "receiver_radius", "flow", "decay_rate")
    samples = True

    def physics(self) -> "Physics":
        from .physics import PassivePhysics

        return PassivePhysics()

    def doubts(self, given: Collection[str]) -> list[str]:
        unset = "flow is not set, so it is the paper's 1 mm/s, which sweeps molecules past a passive receiver"
        return [] if "flow" in given else [f"{unset}; set flow = 0 for still fluid"]
