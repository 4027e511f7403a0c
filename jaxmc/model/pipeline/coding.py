"""Which links can carry a code, and which of those have a formula. This needs no JAX."""

import math
from collections.abc import Container
from typing import Any

from ...errors import InputError
from ...parameters.formulas import CODE_RATE
from ...parameters.rule import Rule
from ..codes import NEAREST, NO_CODE
from ..core.structure import BY_POSITION, ON_OFF, Structure
from ..detectors import DETECTORS
from ..modulations import MODULATIONS
from ..topologies import topology_of
from ..topologies.direct import Direct

_MOST_SLOTS = 10_000


def name_of(structure: Structure) -> str:
    return f'modulation = "{BY_POSITION}"' if structure.modulation == BY_POSITION else "a code"


def with_patterns(structure: Structure, channel_memory: float, has_a_delay: bool) -> Structure:
    if not (code := structure.words):
        return structure
    taps = getattr(structure.channel, "taps", None)
    lags = min(channel_memory, len(taps) - 1 if taps else math.inf)
    earlier = min(lags / code.length, math.inf if structure.is_steady else structure.slots - 1)
    return structure._replace(has_few_patterns=bool(earlier <= code.most_earlier_words and not has_a_delay))


def check_code(structure: Structure, given: Container[str]) -> None:
    code, slots = structure.words, structure.in_slots.slots
    assert code is not None
    refused = {
        f'modulation = "{structure.modulation}": its slots are on-off keyed': (
            structure.code != NO_CODE and structure.modulation != ON_OFF
        ),
        f'topology = "{structure.topology}": it is for a direct link': type(topology_of(structure))
        is not Direct,
        f'detector = "{structure.detector}": its decoder decides': DETECTORS[structure.detector].remembers,
        "[assumed]: give the threshold that the receiver would choose": structure.assumed is not None,
        "target_pf: it errs in words, and not in slots; give a threshold": "target_pf" in given,
        f"a frame of {slots:,} slots in all: the most is {_MOST_SLOTS:,}": slots > _MOST_SLOTS,
    }
    for what in filter(refused.get, refused):
        raise InputError(f"{name_of(structure)} does not work with {what}")
    if code.decoder != NEAREST and ("threshold" in given or DETECTORS[structure.detector].has_one_threshold):
        what = "threshold" if "threshold" in given else f'detector = "{structure.detector}"'
        raise InputError(f"{what} has no effect here: the {code.decoder} word wins, with no threshold")


def why_no_word_formula(structure: Structure) -> str | None:
    code, name = structure.words, name_of(structure)
    assert code is not None
    if reason := code.why_no_formula():
        return reason
    if structure.statistics != "poisson" or structure.channel_model.ages or structure.has_interferers:
        return (
            f'{name} has a formula only under statistics = "poisson", between fixed nodes with no interferers'
        )
    if not structure.has_few_patterns:
        return (
            f"{name} has a formula only with no receiver_delay, and for these words with a channel_memory "
            f"of at most {code.most_earlier_words * code.length} slots"
        )
    return None


def of_the_code(name: str, structure: Structure, beta: Any) -> Any:
    """For formulas: the bits that a slot carries, or else its mean burst over the largest."""
    if name == CODE_RATE:
        return math.log2(structure.symbols) / structure.word_length
    modulation = MODULATIONS[structure.modulation]
    if structure.words:
        return float(structure.words.table.mean())
    return beta if modulation.follows_beta(structure.symbols) else 0.5 if modulation.has_thresholds else 1.0


def why_one_value(name: str, structure: Structure) -> str:
    return f"{name} cannot differ slot by slot with {name_of(structure)}, where slots counts words"


def _is_one_value(name: str) -> Rule:
    return Rule(
        (name,),
        lambda link: name not in link.lengths,
        lambda link: why_one_value(name, link.structure),
        lambda structure: structure.words is not None,
        ("code", "modulation"),
    )


ONE_VALUE = tuple(map(_is_one_value, ("molecules", "source_molecules", "threshold")))
NO_DELAY = Rule(
    ("receiver_delay",),
    lambda link: link.receiver_delay == 0,
    lambda link: f"{name_of(link.structure)} has no formula with a receiver_delay, so that cannot vary",
    lambda structure: structure.has_few_patterns,
    ("code", "modulation", "alphabet", "channel_memory"),
)
