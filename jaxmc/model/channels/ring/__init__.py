"""Equal spheres whose centres are evenly spaced on a ring.

Either one emitter is on the ring's axis, or each sphere has its own, straight above it. The others are then
its *neighbours*: 1, 2 and so on places round the ring.

    rules     the rings that are refused
    sources   what competing spheres change, as a correction to the response of a sphere alone
    physics   that response, and a passive sphere's to a neighbour
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ....parameters.parameter import Interval, Numbers, Parameter
from ..base import ChannelModel
from ..passive import Passive
from ..sphere import Sphere

if TYPE_CHECKING:
    from ..physics import Physics

RING_RADIUS = Parameter(
    "ring_radius",
    "Ring radius",
    None,
    Interval(0, open=True, unlimited=True),
    "m",
    unset="required for several spheres",
    suspect_above=0.1,
)
OF_A_RING = ("receivers", RING_RADIUS.name)
NEIGHBOUR = "_neighbour"  # among the channel's inputs: whose burst it is, 0 for the sphere's own emitter
MOST_SPHERES = 32
# In radii: the gap between two spheres; the distance of an emitter of their own; and those two multiplied.
LEAST_GAP, LEAST_DISTANCE, LEAST_PRODUCT = 0.25, 0.1, 0.125


def spheres_on(values: Mapping[str, Any], xp: ModuleType) -> Any:
    """1 where each is alone."""
    radius, receivers = values.get(RING_RADIUS.name), xp.round(values["receivers"])
    return xp.ones_like(receivers) if radius is None else xp.where(xp.isinf(radius), 1, receivers)


def neighbours_at(places: Numbers, values: Mapping[str, Any], xp: ModuleType) -> Numbers:
    """How many emitters are so many places away, either way round."""
    spheres = spheres_on(values, xp)
    return (2 * places <= spheres) * xp.where((places == 0) | (2 * places == spheres), 1, 2).astype(
        spheres.dtype
    )


def chord(places: Any, values: Mapping[str, Any], xp: ModuleType) -> Any:
    """Between two centres so many places apart; 0 where each sphere is alone."""
    spheres, radius = spheres_on(values, xp), values.get(RING_RADIUS.name)
    return (
        2
        * xp.where(spheres > 1, 0 if radius is None else radius, 0)
        * xp.abs(xp.sin(xp.pi * places / spheres))
    )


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
