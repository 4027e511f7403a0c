"""The threshold with the fewest errors in each slot: Theorem 1."""

from typing import TYPE_CHECKING, ClassVar

from .base import Detector

if TYPE_CHECKING:
    from ..batch import Batch
    from ..statistics.counter import Counts, Decision
    from ..topology.ties import Relayed


class PerSlotDetector(Detector):
    name = "per_slot"
    takes_a_threshold = True
    modulations: ClassVar[tuple[str, ...] | None] = None

    def decide(self, link: "Batch", counts: "Counts", upstream: "Relayed") -> "Decision":
        return counts.best()
