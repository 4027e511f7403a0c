"""A `threshold` that the user gives, in place of the detector's own."""

from ..batch import Batch, per_symbol
from ..statistics.counter import Counts, Decision
from ..topology.ties import Relayed
from .base import Detector


class GivenThreshold(Detector):
    name = "threshold"
    seeks_least_error = False

    def decide(self, link: Batch, counts: Counts, upstream: Relayed) -> Decision:
        return counts.at(per_symbol(link.threshold))
