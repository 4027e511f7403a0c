"""A network of pipes. The emitter is at its inlet, and the receiver is a passive length of one pipe.

network     the pipes, and the flow in each
sizes       of the table that holds the response
transform   the response's Laplace transform, summed over all paths
physics     that transform inverted into a table, and the response between its entries
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....parameters.parameter import Numbers
from ....parameters.rule import Rule, Values
from ..base import ChannelModel
from ..duct import Duct
from .network import Network, Pipe, described, network_of
from .sizes import BANDS, GEOMETRY, transform_size

if TYPE_CHECKING:
    from ..physics import Physics


@dataclass(frozen=True)
class Vessels(ChannelModel):
    label: str
    pipes: tuple[Pipe, ...]
    dispersion: str | None

    geometry = GEOMETRY
    inputs = (*geometry, "decay_rate")
    needs = ("flow",)
    is_passive = True
    response_seconds = 5e-8
    geometry_seconds = 5e-4

    @property
    def name(self) -> str:
        return self.label

    @property
    def network(self) -> Network:
        return network_of(self.pipes)

    @property
    def prepared_numbers(self) -> int:
        return BANDS * transform_size(self.network) // 2

    def physics(self) -> "Physics":
        from .physics import VesselPhysics

        return VesselPhysics(self.network)

    def _as_a_duct(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """The receiver's own pipe."""
        speed, radius = float(self.network.speed[-1]), float(self.network.radius[-1])
        return ChainMap({"flow": values["flow"] * speed, "duct_radius": radius}, values)  # type: ignore[arg-type]

    def volume(self, values: Mapping[str, Numbers]) -> Numbers:
        return Duct().volume(self._as_a_duct(values))

    def share_still_inside(self, spacing: Numbers, values: Mapping[str, Numbers], xp: ModuleType) -> Numbers:
        return Duct().share_still_inside(spacing, self._as_a_duct(values), xp)

    def twin(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """The two terms of the dispersion change places."""
        network = self.network
        shear = np.average((network.speed * network.radius) ** 2, weights=network.length / network.speed**3)
        return {"diff_molecule": values["flow"] ** 2 * shear / (48 * values["diff_molecule"])}

    def record(self) -> dict[str, Mapping[str, object]]:
        return {
            "pipes": {
                self.name: {"pipes": [list(pipe) for pipe in self.pipes], "dispersion": self.dispersion}
            }
        }

    def why_not_placed(self) -> str:
        return "in a network of pipes, every emitter is at the inlet"

    def why_no_particles(self) -> str:
        return "pipes are described by their dispersion, and not by how a molecule crosses them"

    def why_not_finite(self, precision: str) -> str:
        return (
            f"channel {self.name}: the response cannot be resolved, since its peaks are too narrow for the "
            "span of its times; the flow may be far too slow"
        )


def _in_vessels(structure: Any) -> bool:
    return isinstance(structure.channel_model, Vessels)


def _mixing(link: Values, length: Any = None) -> tuple[Any, int]:
    """The least α = D·length/(u·radius²) of any pipe on the way to the receiver, and its row."""
    network = link.structure.channel_model.network
    each = network.length / (network.speed * network.radius**2)
    share = 1 if length is None else length / float(network.length[-1])
    return link.diff_molecule / link.flow * float(each.min()) * share, int(network.rows[each.argmin()])


def _too_quick(link: Values, length: Any = None) -> str:
    alpha, row = _mixing(link, length)
    part = "" if length is None else f" over the {length:g} m up to the receiver's end"
    return (
        f"{described(link.structure.channel_model.pipes, row)} has α = D·length/(u·radius²) = {alpha:.2g}"
        f"{part} at flow = {link.flow:g} m/s. Below 1, molecules leave it before they have mixed across it, "
        'so its dispersion is not Taylor\'s. Lower the flow, or give the channel dispersion = "taylor" to '
        "assume that it is"
    )


def _must_mix(structure: Any) -> bool:
    return _in_vessels(structure) and not structure.channel_model.dispersion


RULES = (
    Rule(
        ("flow",),
        lambda link: link.flow > 0,
        lambda link: f"flow = {link.flow:g} m/s must be above 0: it is the mean speed into the first pipe",
        _in_vessels,
        ("channel",),
    ),
    Rule(
        ("distance", "receiver_length"),
        lambda link: (
            link.distance + link.receiver_length
            <= link.padded(0 * link.distance + link.structure.channel_model.pipes[-1].length)
        ),
        lambda link: (
            f"the receiver ends at distance + receiver_length = {link.distance + link.receiver_length:g} m, "
            f"beyond the last pipe, whose length is {link.structure.channel_model.pipes[-1].length:g} m"
        ),
        _in_vessels,
        ("channel",),
    ),
    Rule(
        ("flow", "diff_molecule"),
        lambda link: link.padded(_mixing(link)[0]) >= 1,
        _too_quick,
        _must_mix,
        ("channel",),
    ),
    # With no pipe before the receiver's own, the molecules have only part of that one to mix in.
    Rule(
        ("flow", "diff_molecule", "distance", "receiver_length"),
        lambda link: link.padded(_mixing(link, link.distance + link.receiver_length)[0]) >= 1,
        lambda link: _too_quick(link, link.distance + link.receiver_length),
        lambda structure: _must_mix(structure) and len(structure.channel_model.network.length) == 1,
        ("channel",),
    ),
)
