"""A straight round tube with reflecting walls and laminar flow. The receiver is a passive length of it.

physics      the response, as a sum of Gaussian clouds
mixture      where those clouds come from: the law of a molecule's mean place across the tube
tabulating   that law itself, and the fit to it that `axis.csv` and `uniform.csv` hold
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ....parameters.parameter import POSITIVE, REQUIRED, Numbers, Parameter
from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


@dataclass(frozen=True)
class Duct(ChannelModel):
    release: str = "uniform"

    name = "duct"
    inputs = ("distance", "diff_molecule", "flow", "decay_rate", "duct_radius", "receiver_length")
    choices = ("release",)
    needs = ("flow",)
    is_passive = takes_pure_flow = True
    response_seconds = 1.5e-6
    parameters = (
        Parameter(
            "duct_radius", "Duct radius", None, POSITIVE, "m", unset=REQUIRED, example=1e-5, suspect_above=0.1
        ),
        Parameter(
            "receiver_length",
            "Receiver length",
            None,
            POSITIVE,
            "m",
            unset=REQUIRED,
            example=1e-5,
            suspect_above=0.1,
        ),
        Parameter("release", "Where molecules are released", "uniform", ("uniform", "axis")),
    )

    def physics(self) -> "Physics":
        from .physics import DuctPhysics

        return DuctPhysics(self.release)

    def volume(self, values: Mapping[str, Numbers]) -> Numbers:
        return np.pi * values["duct_radius"] ** 2 * values["receiver_length"]

    def share_still_inside(self, spacing: Numbers, values: Mapping[str, Numbers], xp: ModuleType) -> Numbers:
        """Each keeps its speed for a while, and the mean one once it has crossed the tube."""
        normal, weights = (np.repeat(x, 16) for x in np.polynomial.hermite_e.hermegauss(8))
        variance, across = 2 * values["diff_molecule"] * spacing, np.tile(np.linspace(-1, 1, 33)[1::2], 8)
        speeds = 1 + across / xp.sqrt(1 + 4 * variance / values["duct_radius"] ** 2)
        moved = xp.abs(values["flow"] * spacing * speeds + xp.sqrt(variance) * normal)
        overlap = xp.average(xp.maximum(1 - moved / values["receiver_length"], 0), -1, weights, keepdims=True)
        return overlap * xp.exp(-values["decay_rate"] * spacing)
