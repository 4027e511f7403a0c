"""The threshold with the fewest errors in each slot: Theorem 1."""

from .base import Detector


class PerSlotDetector(Detector):
    name = "per_slot"
    takes_a_threshold = True
    modulations = None
