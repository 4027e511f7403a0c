"""The paper's model: earlier symbols, interference and the counting error make one Gaussian."""

from typing import TYPE_CHECKING

from ...structure import Structure
from ..base import Cost, CountModel, Sample

if TYPE_CHECKING:
    from ..counter import Counter


class Gaussian(CountModel):
    name = "gaussian"

    def counter(self) -> "Counter":
        from .counter import GaussianCounter

        return GaussianCounter()

    def cost(self, structure: Structure, sample: Sample, thorough: bool) -> Cost:
        return Cost(0, 3e-8 * structure.slots * structure.hops)

    def shared_bytes(self, structure: Structure) -> int:
        return 3 * 8 * structure.slots * min(structure.hops, 3)
