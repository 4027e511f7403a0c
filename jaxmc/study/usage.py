"""Which of the parameters that a study sets have no effect."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from ..errors import warn
from ..model.channels import CHANNELS
from ..model.core.interferers import OF_EACH
from ..model.core.structure import Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.schemes import follows_beta, remembers
from ..model.statistics import COUNT_MODELS
from ..model.topologies import TOPOLOGIES, topology_of
from .task import Task

_OF_A_CHANNEL = set().union(*(channel.arrival_parameters for channel in CHANNELS.values()))
_OF_A_NETWORK = {
    row.name: one.name for one in TOPOLOGIES.values() if one.is_network for row in one.parameters
}
_OF_A_MODULATION = {name for modulation in MODULATIONS.values() for name in modulation.parameters}


def why_unused(name: str, structure: Structure, task: Task, given: Collection[str]) -> str | None:
    """Why `name` has no effect on links of this structure, or None if it has one."""
    if name in structure.channel_model.own or name in task.reads:
        return None
    if name in (parameter.name for parameter in OF_EACH) and not structure.has_interferers:
        return task.why_unused(name) or "there are no interferers"
    return task.why_unused(name) or _why_no_part_of(structure, name, given)


def is_ever_used(name: str, structures: Collection[Structure], task: type[Task]) -> bool:
    if name in task.may_read:
        return True
    return not task.why_never_used(name) and not all(_why_no_part_of(s, name, ()) for s in structures)


def _why_no_part_of(structure: Structure, name: str, given: Collection[str]) -> str | None:
    channel = structure.channel_model
    if name in COUNT_MODELS[structure.statistics].unused:
        return f"{structure.statistics} statistics do not use it"
    if name in _OF_A_MODULATION and name not in MODULATIONS[structure.modulation].parameters:
        return f'modulation = "{structure.modulation}" does not use it'
    if name == "beta" and not follows_beta(structure) and not structure.has_interferers:
        return f"the {structure.symbols} symbols of {structure.modulation} are equally likely"
    if name == "detector_memory" and not remembers(structure):
        return f'detector = "{structure.detector}" has no memory'
    if name == "sample_spacing" and channel.is_passive and structure.samples == 1:
        return "there is one sample in a slot"
    if name == "slots" and structure.is_steady:
        return 'average = "steady" is an endless stream, with no frame'
    if name in _OF_A_NETWORK and _OF_A_NETWORK[name] != structure.topology:
        return f'only topology = "{_OF_A_NETWORK[name]}" uses it'
    if reason := topology_of(structure).why_unused(name, structure, given):
        return reason
    if name in ("distance", "relay_position", "interferer_distance"):
        return None if "distance" in channel.inputs else f"the {channel.name} channel does not use distance"
    return channel.why_unused(name) if name in _OF_A_CHANNEL - channel.arrival_parameters else None


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"each of {', '.join(names[:-1])} and {names[-1]}"


def warn_unused(
    names: Collection[str], structures: Collection[Structure], task: Task, read: Collection[str] = ()
) -> None:
    """In one warning, by reason. What is `read` by a formula has an effect."""
    by_reason = defaultdict(list)
    for name in names:
        reasons = [why_unused(name, structure, task, names) for structure in structures]
        if all(reasons) and name not in read:
            by_reason[reasons[0]].append(name)
    if by_reason:
        warn(
            "; ".join(
                f"{_listed(each)} has no effect in this study: {why}" for why, each in by_reason.items()
            )
        )
