"""A straight round tube with reflecting walls and laminar flow. The receiver is a passive length of it.

physics      the response, as a sum of Gaussian clouds
mixture      where those clouds come from: the law of a molecule's mean place across the tube
tabulating   that law itself, and the fit to it that `axis.csv` and `uniform.csv` hold
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ....parameters.parameter import POSITIVE, Parameter
from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


@dataclass(frozen=True)
class Duct(ChannelModel):
    release: str = "uniform"

    name = "duct"
    inputs = ("distance", "diff_molecule", "flow", "decay_rate", "duct_radius", "receiver_length")
    choices = ("release",)
    is_passive = True
    parameters = (
        Parameter("duct_radius", "Duct radius", 1e-5, POSITIVE, "m", suspect_above=0.1),
        Parameter("receiver_length", "Receiver length", 1e-5, POSITIVE, "m", suspect_above=0.1),
        Parameter("release", "Where molecules are released", "uniform", ("uniform", "axis")),
    )

    def physics(self) -> "Physics":
        from .physics import DuctPhysics

        return DuctPhysics(self.release)

    def share_still_inside(self, spacing: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each keeps its speed for a while, and the mean one once it has crossed the tube."""
        normal, weights = np.polynomial.hermite_e.hermegauss(8)
        variance, across = 2 * values["diff_molecule"] * spacing, np.linspace(-1, 1, 33)[1::2, None]
        speeds = 1 + across / np.sqrt(1 + 4 * variance / values["duct_radius"] ** 2)
        moved = np.abs(values["flow"] * spacing * speeds + np.sqrt(variance) * normal[:, None, None])
        overlap = np.maximum(1 - moved / values["receiver_length"], 0).mean(1)
        return weights @ overlap / weights.sum() * np.exp(-values["decay_rate"] * spacing)

    def doubts(self, given: Collection[str]) -> list[str]:
        return [] if "flow" in given else ["flow is not set, so the duct's mean speed is the paper's 1 mm/s"]
