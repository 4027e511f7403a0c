"""The columns of a link's results, with their plot labels and units."""

from collections.abc import Collection
from itertools import compress

from ..model.core.structure import Structure
from ..model.pipeline.schemes import has_one_threshold
from ..model.topologies import topology_of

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
RELAY_BURST = {"relay_molecules": ("Mean burst of the relay", "")}
FLAGS = ("feasible", "converged")  # of a search
ADDED = THRESHOLD | BIT_ERRORS | RELAY_BURST


def added_metrics(structures: Collection[Structure]) -> tuple[str, ...]:
    """What a fixed detector, a modulation or an amplifying relay adds to every row beside it."""
    modulated = not all(structure.is_on_off for structure in structures)
    amplified = any(topology_of(structure).amplifies for structure in structures)
    present = any(map(has_one_threshold, structures)), modulated, amplified
    return tuple(compress(ADDED, present))
