"""The paper's model: earlier symbols, interference and the counting error make one Gaussian."""

from typing import TYPE_CHECKING

from ...structure import Structure
from ..base import CountModel

if TYPE_CHECKING:
    from ..counter import Counter


class Gaussian(CountModel):
    name = "gaussian"

    def counter(self) -> "Counter":
        from .counter import GaussianCounter

        return GaussianCounter()

    def detector_seconds(self, structure: Structure) -> float:
        return 3e-8 * structure.slots

    def shared_bytes(self, structure: Structure) -> int:
        return 3 * 8 * structure.slots * min(structure.hops, 3)
