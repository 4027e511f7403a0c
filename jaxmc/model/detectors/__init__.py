"""The detectors: how a receiver turns its counts into symbols. Each is one file."""

from ..core.registry import by_name
from .base import Detector

# Relays use the first.
DETECTORS: dict[str, Detector] = by_name(
    __name__,
    "per_slot.PerSlotDetector",
    "fixed.Fixed",
    "known.Known",
    "feedback.Feedback",
    "sequence.Sequence",
)
