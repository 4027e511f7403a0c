"""The columns of a link's results, with their plot labels and units."""

from collections.abc import Collection

from ..model.core.structure import Structure
from ..model.pipeline.schemes import has_one_threshold

METRICS = {
    "p_detect": ("Detection probability", ""),
    "p_miss": ("Miss probability", ""),
    "p_false_alarm": ("False-alarm probability", ""),
    "p_error": ("Error probability", ""),
    "rate": ("Rate", "bit/slot"),
    "throughput": ("Throughput", "bit/s"),
}
CAPACITY_METRICS = {"capacity": ("Capacity", "bit/slot"), "beta_opt": ("Best prior β", ""), **METRICS}
THRESHOLD = {"threshold_opt": ("Best threshold", "")}
BIT_ERRORS = {"p_bit_error": ("Bit error probability", "")}


def added_metrics(structures: Collection[Structure]) -> tuple[str, ...]:
    """What a fixed detector adds to every row beside it, and what a modulation does."""
    modulated = not all(structure.is_on_off for structure in structures)
    return tuple(THRESHOLD) * any(map(has_one_threshold, structures)) + tuple(BIT_ERRORS) * modulated
