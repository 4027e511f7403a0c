"""Which schemes are refused, which have a formula, and which are only simulated. This needs no JAX."""

from collections.abc import Container
from math import inf
from typing import Any

from ...errors import InputError
from ..channels.ring.geometry import OF_A_RING
from ..codes import NEAREST
from ..core.streams import as_a_stream
from ..core.structure import Extents, Structure
from ..detectors import DETECTORS
from ..modulations import MODULATIONS
from ..statistics import COUNT_MODELS
from ..topologies import topology_of
from .coding import check_code, name_of, why_no_word_formula, with_patterns

MOST_PATTERNS = 4096
SIZING = (*OF_A_RING, "receiver_delay")  # what `with_room` reads, beside the memory
OF_TWO_SYMBOLS = ("p_detect", "p_miss", "p_false_alarm")


def remembers(structure: Structure) -> bool:
    return DETECTORS[structure.detector].remembers


def has_one_threshold(structure: Structure) -> bool:
    return DETECTORS[structure.detector].has_one_threshold


def memory_in_use(structure: Structure, channel_memory: float) -> int:
    """`detector_memory`, but never more than the symbols that interfere."""
    taps = getattr(structure.channel, "taps", None)
    frame = channel_memory if structure.is_steady else structure.slots - 1
    return int(min(structure.detector_memory, channel_memory, frame, len(taps) if taps else frame))


def sized(structure: Structure, longest_memory: float, has_no_limit: bool) -> Structure:
    """For links whose `channel_memory` is at most `longest_memory`, or else has no limit."""
    lookback = memory_in_use(structure, float("inf") if has_no_limit else longest_memory)
    return as_a_stream(structure, longest_memory, has_no_limit)._replace(
        lookback=lookback * remembers(structure)
    )


def with_room(structure: Structure, extents: Extents, channel_memory: float = inf) -> Structure:
    """For whatever else of its links' values sets a shape."""
    structure = with_patterns(structure, channel_memory, bool((extents("receiver_delay") or (0, 0))[1]))
    return topology_of(structure).sized(structure, extents)


def as_assumed(structure: Structure) -> Structure:
    """Of the link that its receiver chooses thresholds for. It keeps the true one's patterns."""
    assert structure.assumed is not None
    values, choices = dict(structure.assumed.values), dict[str, Any](structure.assumed.choices)
    by_formula = {entry.name for entry in structure.assumed.formulas}
    has_interferers = (
        bool(values.get("interferers", structure.has_interferers)) or "interferers" in by_formula
    )
    has_noise_var = structure.has_noise_var or "noise_var" in values
    found = structure._replace(
        **choices, has_interferers=has_interferers, has_noise_var=has_noise_var, assumed=None
    )
    if {*values, *by_formula} & set(OF_A_RING) or ("channel" in choices and not found.neighbours):
        found = with_room(found, lambda _: None)
    memory = values.get("channel_memory")
    return found if memory is None else as_a_stream(found, memory if memory < inf else 0, memory == inf)


def with_assumed(structure: Structure) -> list[Structure]:
    """The links that must be worked out: it, and any that its receiver assumes."""
    return [structure, as_assumed(structure)] if structure.assumed else [structure]


def check_patterns(structure: Structure, memory: int) -> None:
    if structure.symbols**memory > MOST_PATTERNS:
        most = (MOST_PATTERNS.bit_length() - 1) // (structure.symbols.bit_length() - 1)
        raise InputError(
            f"detector_memory = {structure.detector_memory} makes {structure.symbols}^{memory} patterns of "
            f"symbols, and the limit is {MOST_PATTERNS:,}; with {structure.symbols} symbols, set it to "
            f"{most} or less"
        )


def check_scheme(structure: Structure, given: Container[str]) -> None:
    if structure.words:
        check_code(structure, given)
        structure = structure.in_slots
    detector, modulation = DETECTORS[structure.detector], structure.modulation
    topology_of(structure).check_channel(structure)
    if "interferer_distance" in given and (reason := structure.channel_model.why_not_placed()):
        raise InputError(f"interferer_distance has no meaning here: {reason}")
    COUNT_MODELS[structure.statistics].check(structure, topology_of(structure).is_network)
    detector.check(given)
    if detector.modulations is not None and modulation not in detector.modulations:
        others = [name for name, one in DETECTORS.items() if modulation in (one.modulations or [modulation])]
        why = (
            "needs a threshold between each two sizes"
            if MODULATIONS[modulation].has_thresholds
            else "has no threshold"
        )
        raise InputError(
            f'detector = "{detector.name}" does not work with modulation = "{modulation}", which {why}; '
            f"use {' or '.join(others)}"
        )
    for name in ("threshold", "target_pf"):
        if name in given and not structure.is_on_off:
            raise InputError(f'{name} is for on-off keying; leave it out with modulation = "{modulation}"')
    if structure.has_interferers and not MODULATIONS[modulation].has_thresholds:
        raise InputError(
            f'interferers release one kind of molecule, but modulation = "{modulation}" has several'
        )
    # A pilot is too short to aim at a false-alarm rate, and only a network's pools its slots.
    is_pooled = detector.has_one_threshold and not topology_of(structure).is_network
    if ("target_pf" in given or is_pooled) and (reason := why_no_thresholds(structure)):
        needing = 'detector = "fixed"' if is_pooled else "target_pf"
        raise InputError(f"{reason}, and {needing} needs one; give a threshold in its place, or leave it out")
    topology_of(structure).check(structure)
    check_patterns(structure, structure.lookback)


def why_no_thresholds(structure: Structure) -> str | None:
    """Why no formula gives the thresholds, and the probabilities of each decision at them."""
    topology, model = topology_of(structure), COUNT_MODELS[structure.statistics]
    if reason := topology.why_no_formula(structure) or model.why_no_formula(
        structure, topology.has_votes(structure)
    ):
        return reason
    follows_motion = model.follows_motion(structure)
    if follows_motion and structure.has_interferers:
        return "between moving nodes, interferers have a formula under gaussian statistics only"
    if follows_motion and not structure.is_plain:
        scheme = f'detector = "{structure.detector}"' if structure.is_on_off else structure.modulation
        return f"between moving nodes, {scheme} has a formula under gaussian statistics only"
    return MODULATIONS[structure.modulation].why_no_formula(structure.symbols)


def why_no_formula(structure: Structure) -> str | None:
    if structure.words:
        return why_no_word_formula(structure)
    if not DETECTORS[structure.detector].has_formula:
        return f'detector = "{structure.detector}" has no formula'
    return next(filter(None, map(why_no_thresholds, with_assumed(structure))), None)


def check_formula(structure: Structure) -> None:
    if reason := why_no_formula(structure):
        raise InputError(f'{reason}; simulate it, with task = "simulate" or jaxmc.transmit and jaxmc.detect')


def follows_beta(structure: Structure) -> bool:
    return not structure.words and MODULATIONS[structure.modulation].follows_beta(structure.symbols)


def why_no_prior(structure: Structure) -> str:
    what = f"words of {name_of(structure)}" if structure.words else f"symbols of {structure.modulation}"
    return f"the {structure.symbols} {what} are equally likely"


def check_prior_is_free(structure: Structure) -> None:
    if structure.assumed:
        raise InputError(
            "a capacity is that of a receiver that knows its link, so it does not work with [assumed]; free "
            'beta in [optimize], and maximize "rate"'
        )
    if not follows_beta(structure):
        raise InputError(
            f"{why_no_prior(structure)}, so there is no "
            'beta to search for a capacity; use the rate of task = "evaluate"'
        )


def empty_metrics(structure: Structure) -> tuple[str, ...]:
    """Those that mean nothing for this scheme."""
    one_threshold = (
        structure.words.decoder == NEAREST
        if structure.words
        else structure.is_plain and not remembers(structure)
    )
    of_a_relay = ("relay_molecules",) * (not topology_of(structure).amplifies)
    return OF_TWO_SYMBOLS * (structure.symbols > 2) + ("threshold_opt",) * (not one_threshold) + of_a_relay


def why_not_smooth(structure: Structure, given: Container[str]) -> str | None:
    """Why its scallops cannot be smoothed, if it has any."""
    if not COUNT_MODELS[structure.statistics].is_exact:
        return None
    if structure.words and structure.words.decoder == NEAREST and "threshold" not in given:
        return "a code's threshold is searched for among whole counts only"
    if topology_of(structure).has_votes(structure):
        return "the threshold of receivers that vote is searched for among whole counts only"
    if structure.assumed:
        return "a receiver under [assumed] keeps the whole thresholds of the link that it assumes"
    return "target_pf steps from count to count; give a threshold" if "target_pf" in given else None


def check_smooth(structure: Structure, given: Container[str]) -> None:
    if reason := why_not_smooth(structure, given):
        raise InputError(f"there is no smooth curve: {reason}")
