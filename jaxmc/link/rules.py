"""The rules that tie a link's values together, each written once.

A study, a `Link`, an assumed link and a design's bounds are all checked by these. A traced value cannot raise
an error, so there the same rules say which points get NaN.
"""

from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.channels import vessels
from ..model.channels.ring import rules as ring
from ..model.core.interferers import OF_EACH
from ..model.core.structure import Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline import coding
from ..model.statistics import COUNT_MODELS
from ..model.topologies import topology_of
from ..parameters.rule import Rule, Values
from .parameters import PARAMETERS

Bounds = Mapping[str, tuple[float, float]]  # of parameters that may take any value between two
NO_BOUNDS: Bounds = {}
_MOST_STILL_INSIDE = 0.1  # of the molecules that one sample counts, at the next


def _follows_motion(structure: Structure) -> bool:
    return COUNT_MODELS[structure.statistics].follows_motion(structure)


def _fills_the_frame(name: str) -> Rule:
    def holds(link: Values) -> bool:
        structure = link.structure
        return name not in link.lengths or (not structure.is_steady and link.lengths[name] == structure.slots)

    def message(link: Values) -> str:
        if link.structure.is_steady:
            return f'{name} differs slot by slot, which needs a frame; average = "steady" has none'
        return f"{name} has {link.lengths[name]} per-slot values, but slots = {link.structure.slots}"

    return Rule((name,), holds, message, reads=("slots", "average"))


def _one_for_each_interferer(name: str) -> Rule:
    return Rule(
        (name, "interferers"),
        lambda link: name not in link.lengths or link.interferers == link.lengths[name],
        lambda link: (
            f"{name} has a value for each of {link.lengths[name]}, but interferers = {link.interferers:g}"
        ),
    )


def _above_the_least(name: str) -> Rule:
    def holds(link: Values) -> Any:
        given = [one for one in ("source_molecules",) if link.arrays.get(one) is not None]
        is_unused = topology_of(link.structure).why_unused(name, link.structure, given)  # a preset's may be
        return bool(is_unused) | (link.least_molecules <= link.arrays[name])

    return Rule(
        ("least_molecules", name),
        holds,
        lambda link: (
            f"least_molecules = {link.least_molecules:g} is above the largest burst, which has "
            f"{link.arrays[name]:g}"
        ),
        lambda structure: "least_molecules" in MODULATIONS[structure.modulation].parameters,
        ("modulation", "topology", "relays", "source_molecules"),
    )


def _no_delay_between_moving_nodes(name: str) -> Rule:
    return Rule(
        (name,),
        lambda link: link.arrays[name] == 0,
        lambda link: (
            f"{link.structure.statistics} statistics do not model any {name} between moving nodes; leave it "
            'at 0, use statistics = "gaussian", or a channel with fixed nodes'
        ),
        lambda structure: (
            _follows_motion(structure) and (name == "receiver_delay" or structure.has_interferers)
        ),
        ("channel", "statistics"),
    )


def _within_the_limit(name: str, precision: str) -> Rule:
    def most(structure: Structure) -> float:
        return COUNT_MODELS[structure.statistics].limits(precision).get(name, np.inf)

    return Rule(
        (name,),
        lambda link: link.arrays[name] <= most(link.structure),
        lambda link: (
            f"{name} = {link.arrays[name]:g} is beyond {link.structure.statistics} statistics, which go up "
            f'to {most(link.structure):g} in {precision}; statistics = "gaussian" has no limit'
        ),
        lambda structure: most(structure) < np.inf,
        ("statistics",),
    )


# Decay on a channel that does not model it would be ignored, even in a study whose other rows use it.
_NO_DECAY = Rule(
    ("decay_rate",),
    lambda link: link.decay_rate == 0,
    lambda link: (
        f"the {link.structure.channel_model.name} channel does not model decay; leave decay_rate at 0, "
        "or use channel 'anchored' or 'sphere'"
    ),
    lambda structure: "decay_rate" not in structure.channel_model.inputs,
    ("channel",),
)
_NO_DELAYS = (*map(_no_delay_between_moving_nodes, ("receiver_delay", "interferer_offset")), coding.NO_DELAY)
INDEPENDENT_SAMPLES = Rule(
    ("sample_spacing",),
    lambda link: link.still_inside <= _MOST_STILL_INSIDE,
    lambda link: (
        f"the samples are not independent: {link.still_inside.item():.0%} of the molecules in the receiver "
        f"are still there after sample_spacing = {link.sample_spacing:g} s, so the formulas' error rates "
        'would be too low. Space them further apart, or simulate with level = "particles"; or set '
        "independent_samples = true to assume, as many papers do, that they are"
    ),
    lambda structure: structure.samples_in_a_slot > 1 and structure.independent_samples == "false",
    (
        *("channel", "samples", "independent_samples"),
        *("diff_molecule", "flow", "decay_rate", "receiver_radius", "duct_radius", "receiver_length"),
    ),
)
OF_THE_CHANNEL = (
    _NO_DECAY,
    Rule(
        ("diff_molecule",),
        lambda link: link.diff_molecule > 0,
        lambda link: (
            f"diff_molecule = 0 is not allowed on the {link.structure.channel_model.name} channel: it must "
            "be above 0. Only a duct takes pure flow"
        ),
        lambda structure: not structure.channel_model.takes_pure_flow,
        ("channel",),
    ),
    *ring.RULES,
    *vessels.RULES,
    Rule(
        ("counting_window", "slot_duration"),
        lambda link: link.counting_window <= link.slot_end,
        lambda link: (
            f"counting_window = {link.counting_window:g} s is longer than the slot; it must be at most "
            f"slot_duration = {link.slot_duration:g} s at every point"
        ),
        lambda structure: not structure.channel_model.is_passive,
        ("channel",),
    ),
)
OF_THE_FRAME = (
    *coding.ONE_VALUE,
    *(_fills_the_frame(name) for name, parameter in PARAMETERS.items() if parameter.per_slot),
)
OF_THE_RECEIVER = (
    *OF_THE_FRAME,
    *(_one_for_each_interferer(parameter.name) for parameter in OF_EACH),
    Rule(
        ("relay_pf", "relay_pd"),
        lambda link: link.relay_pf <= link.relay_pd,
        lambda link: (
            f"relay_pf = {link.relay_pf:g} is above relay_pd = {link.relay_pd:g}; it must be at most "
            "relay_pd at every point"
        ),
    ),
    Rule(
        ("sample_time", "slot_duration"),
        lambda link: link.sample_time <= link.slot_end,
        lambda link: (
            f"sample_time = {link.sample_time:g} s is after the slot's end, slot_duration = "
            f"{link.slot_duration:g} s; it must be at most slot_duration at every point"
        ),
        lambda structure: structure.channel_model.is_passive,
        ("channel",),
    ),
    Rule(
        ("sample_spacing", "slot_duration"),
        lambda link: link.last_sample <= link.slot_end,
        lambda link: (
            f"samples = {link.structure.samples} at sample_spacing = {link.sample_spacing:g} s reach "
            f"{link.last_sample:.4g} s{' from sample_time on' * (link.sample_time is not None)}, and must "
            f"all lie within slot_duration = {link.slot_duration:g} s at every point"
        ),
        lambda structure: structure.samples_in_a_slot > 1,
        ("channel", "samples", "sample_time"),
    ),
    INDEPENDENT_SAMPLES,
    Rule(
        ("interferer_offset", "slot_duration"),
        lambda link: link.interferer_offset < link.slot_duration,
        lambda link: (
            f"interferer_offset = {link.interferer_offset:g} s is beyond the slot; it must be less than "
            f"slot_duration = {link.slot_duration:g} s at every point"
        ),
    ),
    *map(_above_the_least, ("molecules", "source_molecules")),
    *_NO_DELAYS,
    Rule(
        ("receivers",),
        lambda link: int(link.structure.fusion) <= link.receivers,
        lambda link: (
            f"fusion = {link.structure.fusion} needs more votes than there are receivers, which is "
            f"{link.receivers:g}"
        ),
        lambda structure: topology_of(structure).has_votes(structure) and structure.fusion.isdigit(),
        ("topology", "fusion"),
    ),
)


def limits(precision: str) -> tuple[Rule, ...]:
    """On the counts that each kind of statistics takes."""
    names = dict.fromkeys(name for model in COUNT_MODELS.values() for name in model.limits(precision))
    return tuple(_within_the_limit(name, precision) for name in names)


def every_rule(precision: str) -> tuple[Rule, ...]:
    return (*OF_THE_CHANNEL, *OF_THE_RECEIVER, *limits(precision))


def values_for(
    rule: Rule, structure: Structure, given: Mapping[str, Any], xp: ModuleType = np
) -> Values | None:
    """None if the rule has nothing to say of these links."""
    if any(given.get(name) is None for name in rule.names) or not rule.applies(structure):
        return None
    names = (name for name in (*rule.names, *rule.reads) if name not in Structure._fields)
    return Values(structure, {name: given.get(name) for name in names}, xp)


def corners(low: float, high: float) -> np.ndarray:
    """A rule that holds at these holds between them. A flow is at its worst where it is 0."""
    return np.unique([low, np.clip(0, low, high), high])


def first_fault(
    rule: Rule, structure: Structure, given: Mapping[str, Any], bounds: Bounds = NO_BOUNDS
) -> tuple[int, str] | None:
    """The place on the values' last axis of a link that breaks the rule, and what is wrong with it."""
    if (link := values_for(rule, structure, {**given, **dict.fromkeys(bounds, 0.0)})) is None:
        return None
    for name in link.arrays.keys() & bounds.keys():  # each on an axis of its own, in front
        axes = max(2, *(array.ndim for array in link.arrays.values()))
        link.arrays[name] = corners(*bounds[name]).reshape(-1, *[1] * axes)
    holds, *arrays = np.broadcast_arrays(np.atleast_2d(rule.holds(link)), *link.arrays.values())
    if holds.all():
        return None
    at = np.unravel_index(holds.argmin(), holds.shape)
    link.arrays = {name: array[at] for name, array in zip(link.arrays, arrays, strict=True)}
    return int(at[-2]), rule.message(link)


def check_values(
    rules: Iterable[Rule], structure: Structure, given: Mapping[str, Any], bounds: Bounds = NO_BOUNDS
) -> None:
    for rule in rules:
        if fault := first_fault(rule, structure, given, bounds):
            raise InputError(fault[1])


def check_may_vary(name: str, structure: Structure) -> None:
    """Refuse an effect that must stay at 0, and so has no derivative."""
    check_values((_NO_DECAY, *_NO_DELAYS), structure, {name: 1.0})


def check_has_steady_state(structure: Structure) -> None:
    if structure.is_steady and (channel := structure.channel_model).ages:
        raise InputError(
            f'average = "steady" does not work on the {channel.name} channel: its nodes drift apart as they '
            'age, so there is no steady state; use average = "last", or a channel with fixed nodes such as '
            '"anchored"'
        )
