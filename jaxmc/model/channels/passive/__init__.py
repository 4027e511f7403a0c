"""A transparent sphere in 3-D, with flow toward it and decay. `distance` is to its surface."""

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ....parameters.parameter import Numbers
from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Passive(ChannelModel):
    name = "passive"
    inputs: tuple[str, ...] = ("distance", "diff_molecule", "receiver_radius", "flow", "decay_rate")
    is_passive = True
    response_seconds = 2e-7

    def physics(self) -> "Physics":
        from .physics import PassivePhysics

        return PassivePhysics()

    def volume(self, values: Mapping[str, Numbers]) -> Numbers:
        return 4 / 3 * np.pi * values["receiver_radius"] ** 3

    def share_still_inside(self, spacing: Numbers, values: Mapping[str, Numbers], xp: ModuleType) -> Numbers:
        """The mean overlap of the sphere with itself, moved by one molecule's displacement."""
        along, along_weights = (np.repeat(x, 8) for x in np.polynomial.hermite_e.hermegauss(8))
        across, across_weights = (np.tile(x, 8) for x in np.polynomial.laguerre.laggauss(8))
        variance, drift = 2 * values["diff_molecule"] * spacing, values.get("flow", 0) * spacing
        squared = (drift + xp.sqrt(variance) * along) ** 2 + 2 * variance * across
        moved = xp.minimum(xp.sqrt(squared) / values["receiver_radius"], 2)
        overlap = xp.average(
            1 - 3 * moved / 4 + moved**3 / 16, -1, along_weights * across_weights, keepdims=True
        )
        return overlap * xp.exp(-values["decay_rate"] * spacing)
