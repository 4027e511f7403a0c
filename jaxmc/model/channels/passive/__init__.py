"""A transparent sphere in 3-D, with flow toward it and decay. `distance` is to its surface."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..base import ChannelModel

if TYPE_CHECKING:
    from ..physics import Physics


class Passive(ChannelModel):
    name = "passive"
    inputs: tuple[str, ...] = ("distance", "diff_molecule", "receiver_radius", "flow", "decay_rate")
    is_passive = True

    def physics(self) -> "Physics":
        from .physics import PassivePhysics

        return PassivePhysics()

    def share_still_inside(self, spacing: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The mean overlap of the sphere with itself, moved by one molecule's displacement."""
        along, along_weights = np.polynomial.hermite_e.hermegauss(8)
        across, across_weights = np.polynomial.laguerre.laggauss(8)
        variance, drift = 2 * values["diff_molecule"] * spacing, values.get("flow", 0) * spacing
        squared = (drift + np.sqrt(variance) * along[:, None, None]) ** 2 + 2 * variance * across[:, None]
        moved = np.minimum(np.sqrt(squared) / values["receiver_radius"], 2)
        overlap = np.einsum("a,b,abp", along_weights, across_weights, 1 - 3 * moved / 4 + moved**3 / 16)
        return overlap / along_weights.sum() * np.exp(-values["decay_rate"] * spacing)

    def doubts(self, given: Collection[str]) -> list[str]:
        unset = "flow is not set, so it is the paper's 1 mm/s, which sweeps molecules past a passive receiver"
        return [] if "flow" in given else [f"{unset}; set flow = 0 for still fluid"]
