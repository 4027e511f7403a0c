"""The likeliest sequence of symbols, by Viterbi's search."""

from ...numerics.lazy import Array
from ..modulations import Modulation
from .base import Detector, Leg, Observed


class Sequence(Detector):
    name = "sequence"
    remembers = True
    has_formula = False
    needs_thresholds = False
    modulations = None

    def read(self, modulation: Modulation, leg: Leg, observed: Observed, memory: int) -> Array:
        from .trellis import likeliest

        return likeliest(leg, memory, observed)
