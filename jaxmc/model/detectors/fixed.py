"""The one threshold with the fewest errors over all the reported slots."""

from ..core.parameters import LinkParameters
from ..core.results import Decision
from .base import CountDistribution, Detector, Receiver


class Fixed(Detector):
    name = "fixed"
    has_one_threshold = True

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        return counts.best_fixed(receiver)
