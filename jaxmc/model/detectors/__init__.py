"""The detectors: how a receiver turns its counts into symbols. Each is one file."""

from importlib import import_module

from ..structure import Structure
from .base import Detector

__all__ = ["DETECTORS", "Detector", "detectors_of", "has_one_threshold"]

# Each file and its class. The first is the default, and the one that relays use.
_CLASSES = (
    "per_slot.PerSlotDetector",
    "fixed.Fixed",
    "known.Known",
    "feedback.Feedback",
    "sequence.Sequence",
)


def _made(path: str) -> Detector:
    file, name = path.split(".")
    return getattr(import_module(f".{file}", __name__), name)()


DETECTORS = {detector.name: detector for detector in map(_made, _CLASSES)}


def detectors_of(structure: Structure) -> list[Detector]:
    """One, unless the structure is padded."""
    return [DETECTORS[name] for name in structure.detector.split()]


def has_one_threshold(structure: Structure) -> bool:
    return any(detector.has_one_threshold for detector in detectors_of(structure))
