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
        if structure.is_plain:
            return Cost(0, 3e-8 * structure.slots * structure.hops)
        lags, patterns = structure.slots + structure.reach, structure.symbols**structure.lookback
        return Cost(0, 1e-8 * structure.slots * structure.symbols * (lags + 2 * patterns * structure.symbols))

    def shared_bytes(self, structure: Structure) -> int | None:
        return 3 * 8 * structure.slots * min(structure.hops, 3) if structure.is_plain else None
