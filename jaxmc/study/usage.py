"""Which of the parameters that a study sets have no effect, and which that it leaves unset may surprise."""

from collections.abc import Collection

from ..errors import warn
from ..link.table import PARAMETERS
from ..model.channels import CHANNELS
from ..model.statistics import COUNT_MODELS
from ..model.structure import Structure
from .task import Task

_OF_A_CHANNEL = set().union(*(channel.arrival_parameters for channel in CHANNELS.values()))


def why_unused(name: str, structure: Structure, task: Task, given: Collection[str]) -> str | None:
    """Why `name` has no effect on links of this structure, or None if it has one."""
    if name in structure.channel_model.own:
        return None
    return task.why_unused(name) or _why_no_part_of(structure, name, given)


def is_ever_used(name: str, structures: Collection[Structure], task: type[Task]) -> bool:
    return not task.why_never_used(name) and not all(_why_no_part_of(s, name, ()) for s in structures)


def _why_no_part_of(structure: Structure, name: str, given: Collection[str]) -> str | None:
    chain, channel = structure.has_source, structure.channel_model
    if name in COUNT_MODELS[structure.statistics].unused:
        return f"{structure.statistics} statistics do not use it"
    if name in ("relay_pd", "relay_pf") and chain:
        return (
            "there is no relay" if structure.topology == "direct" else "a chain works out its relays' rates"
        )
    if name in ("relays", "relay_position", "source_molecules", "diff_source") and not chain:
        return 'only topology = "chain" models the source'
    if structure.hops == 1 and chain:
        if name in ("relay_position", "diff_relay") or (name == "relays" and structure.topology == "direct"):
            return "there is no relay"
        if name == "molecules" and "source_molecules" in given:
            return "there is no relay, and the source sends source_molecules"
    if name in ("distance", "relay_position"):
        return None if "distance" in channel.inputs else f"the {channel.name} channel does not use distance"
    return channel.why_unused(name) if name in _OF_A_CHANNEL - channel.arrival_parameters else None


def warn_unused(names: Collection[str], structures: Collection[Structure], task: Task) -> None:
    for name in names:
        reasons = [why_unused(name, structure, task, names) for structure in structures]
        if all(reasons):
            warn(f"{name} has no effect in this study: {reasons[0]}")


def warn_of_assumptions(given: Collection[str], structures: Collection[Structure], task: Task) -> None:
    """The defaults are the paper's, and some of them do not belong on another channel."""
    others = [s for s in structures if s.channel != PARAMETERS["channel"].default]
    for doubt in dict.fromkeys(doubt for s in structures for doubt in s.channel_model.doubts(given)):
        warn(doubt)
    if others and not {"topology", "relay_pd", "relay_pf"} & set(given) and not task.why_unused("relay_pd"):
        warn(
            f"the {others[0].channel_model.name} channel has the paper's relay in front of it, "
            "which errs on 1% of "
            'symbols; set topology = "direct" for a link with no relay, or topology = "last_hop" to keep it'
        )
