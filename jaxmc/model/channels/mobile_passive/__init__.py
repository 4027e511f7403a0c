"""The passive sphere, with an emitter and a receiver that diffuse in 3-D. One flow carries them all."""

from typing import TYPE_CHECKING

from ..passive import Passive

if TYPE_CHECKING:
    from ..physics import Physics


class MobilePassive(Passive):
    name = "mobile_passive"
    inputs = (
        "distance",
        "diff_molecule",
        "receiver_radius",
        "decay_rate",
        "diff_emitter",
        "diff_receiver",
        "age",
    )
    has_quick_pulses = shares_separation = True

    def physics(self) -> "Physics":
        from .physics import MobilePassivePhysics

        return MobilePassivePhysics()
