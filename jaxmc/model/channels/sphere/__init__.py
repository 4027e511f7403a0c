"""A point emitter `distance` from the surface of an absorbing sphere, in still 3-D fluid with decay."""

from typing import TYPE_CHECKING

from ....parameters.parameter import Interval, Parameter
from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Sphere(ChannelModel):
    name = "sphere"
    has_quick_pulses = True
    inputs: tuple[str, ...] = ("distance", "diff_molecule", "receiver_radius", "decay_rate", "reactivity")
    parameters = (
        Parameter(
            "reactivity",
            "Surface reaction rate",
            None,
            Interval(0, unlimited=True),
            "m/s",
            unset="a perfect absorber",
        ),
    )

    def physics(self) -> "Physics":
        from .physics import SpherePhysics

        return SpherePhysics()
