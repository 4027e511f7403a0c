"""The paper's channel: nodes and molecules diffuse on a line, and one flow carries them all."""

from typing import TYPE_CHECKING

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Mobile(ChannelModel):
    name = "mobile"
    has_quick_pulses = True
    inputs = ("distance", "diff_molecule", "diff_emitter", "diff_receiver", "age")
    shares_separation = correlates_hops = True

    def physics(self) -> "Physics":
        from .physics import MobilePhysics

        return MobilePhysics()
