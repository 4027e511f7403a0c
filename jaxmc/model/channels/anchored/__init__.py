"""Fixed nodes on a line, with a flow past them (positive toward the receiver) and first-order decay."""

from typing import TYPE_CHECKING

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Anchored(ChannelModel):
    name = "anchored"
    has_quick_pulses = True
    inputs = ("distance", "diff_molecule", "flow", "decay_rate")

    def physics(self) -> "Physics":
        from .physics import AnchoredPhysics

        return AnchoredPhysics()
