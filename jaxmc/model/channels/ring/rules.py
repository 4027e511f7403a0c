"""The rings that are refused."""

import math
from collections.abc import Callable
from typing import Any

from ....parameters.rule import Rule, Values
from . import competes
from .geometry import LEAST_DISTANCE, LEAST_GAP, LEAST_PRODUCT, MOST_SPHERES, OF_A_RING, chord, spheres_on


def _gap(link: Values) -> Any:
    return chord(1, link.arrays, link.xp) - 2 * link.receiver_radius


def _least_distance(link: Values) -> Any:
    return link.receiver_radius * link.xp.maximum(
        LEAST_DISTANCE, LEAST_PRODUCT * link.receiver_radius / _gap(link)
    )


def _where_several(
    names: tuple[str, ...],
    holds: Callable[[Values], Any],
    message: Callable[[Values], str],
    applies: Callable[[Any], bool],
) -> Rule:
    return Rule(
        (*OF_A_RING[::-1], *names),
        lambda link: (spheres_on(link.arrays, link.xp) == 1) | holds(link),
        message,
        lambda structure: structure.has_ring and applies(structure),
        ("topology", "channel"),
    )


def _competes(structure: Any) -> bool:
    return competes(structure.channel_model)


def _least_ring(link: Values, gap: float) -> str:
    radius = (1 + gap / 2) * link.receiver_radius / link.xp.sin(link.xp.pi / link.receivers)
    digit = 10.0 ** (math.floor(math.log10(radius)) - 3)
    radius = math.ceil(radius / digit - 1e-9) * digit  # rounded down, it would be refused too
    return f"{link.receivers:g} spheres of this size need a ring_radius of at least {radius:.4g} m"


def _reaches_the_axis(name: str) -> Rule:
    return _where_several(
        (name, "receiver_radius"),
        lambda link: link.ring_radius <= link.padded(link.arrays[name] + link.receiver_radius),
        lambda link: (
            f"ring_radius = {link.ring_radius:g} m is too wide: an emitter on its axis cannot be {name} = "
            f"{link.arrays[name]:g} m from every sphere. The most is {name} + receiver_radius"
        ),
        lambda structure: _competes(structure) and not structure.neighbours,
    )


RULES = (
    Rule(
        ("receivers",),
        lambda link: (link.receivers == 1) | (link.ring_radius is not None),
        lambda link: (
            f"the places of the {link.receivers:g} spheres matter, so give ring_radius: the circle on which "
            "their centres are evenly spaced. ring_radius = inf takes each as if it were alone"
        ),
        lambda structure: structure.has_ring,
        ("ring_radius", "topology", "channel"),
    ),
    _where_several(
        (),
        lambda link: link.receivers <= MOST_SPHERES,
        lambda link: f"receivers = {link.receivers:g} is too many for a ring, which holds {MOST_SPHERES}",
        lambda _: True,
    ),
    _where_several(
        ("receiver_radius",),
        lambda link: link.padded(chord(1, link.arrays, link.xp)) >= 2 * link.receiver_radius,
        lambda link: (
            f"the spheres overlap at ring_radius = {link.ring_radius:g} m: "
            + _least_ring(link, LEAST_GAP * _competes(link.structure))
        ),
        lambda _: True,
    ),
    _where_several(
        ("receiver_radius",),
        lambda link: _gap(link) >= (LEAST_GAP - 1e-3) * link.receiver_radius,
        lambda link: (
            f"the gap between the spheres is {_gap(link):.3g} m at ring_radius = {link.ring_radius:g} m. "
            f"jaxmc resolves gaps from {LEAST_GAP} of receiver_radius on, so {_least_ring(link, LEAST_GAP)}"
        ),
        _competes,
    ),
    _where_several(
        ("distance", "receiver_radius"),
        lambda link: link.distance >= 0.99 * _least_distance(link),
        lambda link: (
            f"distance = {link.distance:g} m is too short: at this gap between absorbing spheres, jaxmc "
            f"resolves their crosstalk from {_least_distance(link):.3g} m on"
        ),
        lambda structure: _competes(structure) and structure.neighbours > 0,
    ),
    *map(_reaches_the_axis, ("distance", "interferer_distance")),
    _where_several(
        ("reactivity",),
        lambda link: link.xp.isinf(link.reactivity),
        lambda _: (
            "spheres that compete absorb whatever touches them; leave out reactivity, or set "
            "ring_radius = inf"
        ),
        _competes,
    ),
    Rule(
        ("interferers",),
        lambda link: link.interferers == 0,
        lambda _: "interferers have no place among parallel links, whose other emitters interfere already",
        lambda structure: structure.neighbours > 0,
        ("topology",),
    ),
)
