"""The paper's channel: nodes and molecules diffuse on a line, and one flow carries them all."""

from typing import TYPE_CHECKING

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Mobile(ChannelModel):
    name = "mobile"
    has_quick_pulses = True
    inputs = ("distance", "diff_molecule", "diff_emitter", "diff_receiver", "age")
    shares_separation = True

    def physics(self) -> "Physics":
        from .physics import MobilePhysics

        return MobilePhysics()

    def why_unused(self, name: str) -> str:
        if name == "flow":
            return "on the mobile channel it carries nodes and molecules alike, so it cancels"
        return super().why_unused(name)
