"""Which parameters a link has a use for. It must be given each that has no default, and no others."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import combinations
from math import inf
from typing import Any

from ..errors import InputError
from ..model.channels import CHANNELS
from ..model.codes import NO_CODE
from ..model.core.interferers import OF_EACH
from ..model.core.structure import Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.schemes import follows_beta, remembers, why_no_prior, with_assumed
from ..model.statistics import COUNT_MODELS
from ..model.topologies import TOPOLOGIES, topology_of
from ..parameters import Parameter
from ..parameters.units import tidy
from .parameters import PARAMETERS, typical

OF_A_CHANNEL = set().union(*(channel.arrival_parameters for channel in CHANNELS.values()))
_OF_A_NETWORK = {row for one in TOPOLOGIES.values() if one.is_network for row in one.parameters}
_OF_A_COUNT_MODEL = {row for model in COUNT_MODELS.values() for row in model.parameters}
_OF_A_MODULATION = {name for modulation in MODULATIONS.values() for name in modulation.parameters}
# These values ask for nothing, so any link may be given them.
_NO_EFFECT: dict[str, float] = {name: 0 for name, parameter in PARAMETERS.items() if parameter.default == 0}
_NO_EFFECT |= {"noise_var": 0, "relays": 0, "samples": 1, "alphabet": 2, "ring_radius": inf}

NO_CHANNEL = """no channel is given. Describe your whole link, as in

    [fixed]
    channel = "sphere"
    receiver_radius = "5 um"
    distance = "5 um"
    diff_molecule = "79.4 um^2/s"
    slot_duration = "0.4 s"
    molecules = 1000

or take the paper's link, with preset = "paper" at the top of the study. In Python, that is a keyword"""


def why_unused(name: str, structure: Structure, given: Collection[str]) -> str | None:
    """Why `name` has no effect on links of this structure, or None if it has one."""
    channel, model, row = structure.channel_model, COUNT_MODELS[structure.statistics], PARAMETERS.get(name)
    if name in (parameter.name for parameter in OF_EACH) and not structure.has_interferers:
        return "there are no interferers"
    if name in model.unused or (row in _OF_A_COUNT_MODEL and row not in model.parameters):
        return f"{structure.statistics} statistics do not use it"
    if name in _OF_A_MODULATION and name not in MODULATIONS[structure.modulation].parameters:
        return f'modulation = "{structure.modulation}" does not use it'
    if name == "beta" and not follows_beta(structure) and not structure.has_interferers:
        return why_no_prior(structure)
    if name == "decoder" and structure.code == NO_CODE:
        return "there is no code"
    if name == "detector_memory" and not remembers(structure):
        return f'detector = "{structure.detector}" has no memory'
    if name == "sample_spacing" and channel.is_passive and structure.samples == 1:
        return "there is one sample in a slot"
    if name == "slots" and structure.is_steady:
        return 'average = "steady" is an endless stream, with no frame'
    if row in _OF_A_NETWORK and row not in topology_of(structure).parameters:
        return f'topology = "{structure.topology}" does not use it'
    if reason := topology_of(structure).why_unused(name, structure, given):
        return reason
    if _cancels(name, structure):
        return f"on the {channel.name} channel it carries nodes and molecules alike, so it cancels"
    if name == "interferer_distance":
        name = "distance"
    is_foreign = name in OF_A_CHANNEL - channel.arrival_parameters
    return f"the {channel.name} channel does not use it" if is_foreign else None


def _cancels(name: str, structure: Structure) -> bool:
    return name == "flow" and structure.channel_model.shares_separation


def _changes() -> Iterator[tuple[str, dict[str, Any]]]:
    """Each other setting of a link's structure: as a user writes it, and as its fields."""
    for name in ("topology", "channel", "statistics", "modulation", "detector", "average", "fusion", "code"):
        options: Any = PARAMETERS[name].allowed
        yield from ((f'{name} = "{option}"', {name: option}) for option in options)
    yield "interferers above 0", {"has_interferers": True}
    yield "samples above 1", {"samples": 2}
    yield "relays above 0", {"relays": 1}


def _what_would_use(name: str, structure: Structure, given: Collection[str]) -> str:
    """The fewest changes after which it has an effect."""
    for count in (1, 2):
        found = [
            " with ".join(text for text, _ in changes)
            for changes in combinations(_changes(), count)
            if not why_unused(
                name, structure._replace(**{k: x for _, new in changes for k, x in new.items()}), given
            )
        ]
        if found:
            return ", or set " + " or ".join(found[: 4 // count])
    return ""


def check_used(
    names: Iterable[str],
    structures: Sequence[Structure],
    given: Collection[str],
    is_always: Callable[[str, float], bool],
) -> None:
    """Refuse those that no link uses. `is_always` says whether a parameter has just this one value."""
    links, faults = [one for own in structures for one in with_assumed(own)], []
    for name in names:
        if not all(why_unused(name, one, given) and not _cancels(name, one) for one in links):
            continue
        if name not in _NO_EFFECT or not is_always(name, _NO_EFFECT[name]):
            faults.append(
                f"{name} has no effect here: {why_unused(name, links[0], given)}. Leave it out"
                + _what_would_use(name, links[0], given)
            )
    if faults:
        raise InputError("; ".join(faults))


def required(structure: Structure, given: Collection[str]) -> list[str]:
    """The parameters that links of this structure use, and that have no default for them."""
    special = ("slots", *structure.channel_model.needs, *COUNT_MODELS[structure.statistics].needs)
    names = (name for name, parameter in PARAMETERS.items() if parameter.is_required or name in special)
    return [name for name in names if not why_unused(name, structure, given)]


def response_needs_the_slot(structure: Structure, has_a_tap: bool = False) -> bool:
    """Whether `slot_duration` has an effect on the channel's response at a given time."""
    channel = structure.channel_model
    return channel.ages or "slot_duration" in channel.inputs or (has_a_tap and not channel.is_passive)


def _line_to_paste(parameter: Parameter) -> str:
    value = f"{typical(parameter):g}"
    written = f'"{value} {tidy(parameter.unit)}"' if parameter.unit else value
    return f"    {parameter.name} = {written}  # {parameter.label.lower()}"


def refuse_missing(names: Collection[str]) -> None:
    if missing := [parameter for parameter in PARAMETERS.values() if parameter.name in names]:
        raise InputError(
            f"the link is not whole: it lacks {', '.join(parameter.name for parameter in missing)}. Give "
            "your own values, in [fixed] or as keywords of Link, in this form:\n\n"
            + "\n".join(map(_line_to_paste, missing))
        )
