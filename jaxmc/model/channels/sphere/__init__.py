"""A point emitter `distance` from the surface of a fixed absorbing sphere, in still 3-D fluid with decay."""

from typing import TYPE_CHECKING

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Sphere(ChannelModel):
    name = "sphere"
    inputs = ("distance", "diff_molecule", "receiver_radius", "decay_rate")

    def physics(self) -> "Physics":
        from .physics import SpherePhysics

        return SpherePhysics()
