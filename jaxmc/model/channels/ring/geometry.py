"""Where the spheres of a ring stand, and the rings that are allowed."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ....parameters.parameter import Interval, Numbers, Parameter

RING_RADIUS = Parameter(
    "ring_radius",
    "Ring radius",
    None,
    Interval(0, open=True, unlimited=True),
    "m",
    unset="required for several spheres",
    example=math.inf,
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
