"""The one threshold with the fewest errors over all the reported slots."""

from typing import TYPE_CHECKING

from .base import Detector

if TYPE_CHECKING:
    from ..batch import Batch
    from ..statistics.counter import Counts, Decision
    from ..topology.ties import Relayed


class Fixed(Detector):
    name = "fixed"
    has_one_threshold = True

    def decide(self, link: "Batch", counts: "Counts", upstream: "Relayed") -> "Decision":
        return counts.best_fixed()
