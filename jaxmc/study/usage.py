"""Which of the parameters that a study sets have no effect on its links."""

from collections.abc import Collection

from ..errors import warn
from ..model.channels import CHANNELS
from ..model.structure import Structure
from .task import Task

_OF_A_CHANNEL = set().union(*(channel.arrival_parameters for channel in CHANNELS.values()))


def why_unused(name: str, structure: Structure, task: Task, given: Collection[str]) -> str | None:
    """Why `name` has no effect on links of this structure, or None if it has one."""
    chain, channel = structure.has_source, structure.channel_model
    if reason := task.why_unused(name):
        return reason
    if name in ("relay_pd", "relay_pf") and chain:
        return "a chain works out its relays' rates"
    if name in ("relays", "relay_position", "source_molecules", "diff_source") and not chain:
        return 'only topology = "chain" models the source'
    if structure.hops == 1 and chain:
        if name in ("relay_position", "diff_relay"):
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
