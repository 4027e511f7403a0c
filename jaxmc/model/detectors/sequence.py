"""The likeliest sequence of symbols, by Viterbi's search."""

from typing import TYPE_CHECKING

from .per_slot import PerSlotDetector

if TYPE_CHECKING:
    from jax import Array

    from ..modulations import Modulation
    from ..signalling.legs import Leg, Observed


class Sequence(PerSlotDetector):
    name = "sequence"
    takes_a_threshold = False
    remembers = True
    has_formula = False
    needs_thresholds = False

    def read(self, modulation: "Modulation", leg: "Leg", observed: "Observed", memory: int) -> "Array":
        from ..signalling.trellis import likeliest

        return likeliest(leg, memory, observed)
