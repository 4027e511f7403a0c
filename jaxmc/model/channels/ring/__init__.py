"""Equal spheres whose centres are evenly spaced on a ring.

Either one emitter is on the ring's axis, or each sphere has its own, straight above it. The others are then
its *neighbours*: 1, 2 and so on places round the ring.

    geometry  where the spheres stand
    rules     the rings that are refused
    sources   what competing spheres change, as a correction to the response of a sphere alone
    physics   that response, and a passive sphere's to a neighbour
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base import ChannelModel
from ..passive import Passive
from ..sphere import Sphere
from .geometry import OF_A_RING

if TYPE_CHECKING:
    from ..physics import Physics


@dataclass(frozen=True)
class _CompetingSpheres(Sphere):
    """A molecule belongs to the first that it touches."""

    neighbours: int  # 0 if the one emitter is on the axis

    inputs = (*Sphere.inputs, *OF_A_RING)
    response_seconds = 4e-7
    geometry = (*OF_A_RING, "distance", "receiver_radius")
    geometry_seconds = 4e-3

    def physics(self) -> "Physics":
        from .physics import CompetingPhysics

        return CompetingPhysics(self.neighbours)


class _PassiveSpheres(Passive):
    """Any flow runs along the ring's axis."""

    inputs = (*Passive.inputs, *OF_A_RING)

    def physics(self) -> "Physics":
        from .physics import BesidePhysics

        return BesidePhysics()


ON_A_RING = (Sphere.name, Passive.name)  # the channels that can stand on one


def competes(channel: ChannelModel) -> bool:
    return isinstance(channel, Sphere)


def on_a_ring(channel: ChannelModel, neighbours: int) -> ChannelModel:
    if competes(channel):
        return _CompetingSpheres(neighbours)
    return _PassiveSpheres() if channel.name == Passive.name and neighbours else channel
