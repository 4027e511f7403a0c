"""The detectors: how a receiver turns the law of its counts into thresholds. Each is one file."""

from ..structure import Structure
from .base import Detector
from .fixed import Fixed
from .per_slot import PerSlotDetector

__all__ = ["DETECTORS", "Detector", "detectors_of", "has_one_threshold"]

# The first is the default, and the one that relays use.
DETECTORS: dict[str, Detector] = {
    detector.name: detector
    for detector in (
        PerSlotDetector(),
        Fixed(),
    )
}


def detectors_of(structure: Structure) -> list[Detector]:
    """One, unless the structure is padded."""
    return [DETECTORS[name] for name in structure.detector.split()]


def has_one_threshold(structure: Structure) -> bool:
    return any(detector.has_one_threshold for detector in detectors_of(structure))
