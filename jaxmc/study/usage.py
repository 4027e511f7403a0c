"""Which parameters a study's links use, and which combinations cannot work."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..model.channels.user import channel as channels
from ..parameters import values
from ..errors import InputError, warn
from ..tasks.optimize.settings import Optimize
from .task import Capacity, Evaluate, Simulate, Task

Extents = Mapping[str, tuple[np.ndarray, np.ndarray]]


class Structure(NamedTuple):
    """The parameters that set the shape of the work."""

    slots: int
    topology: str
    relays: int
    channel: str | channels.Channel

    @property
    def hops(self) -> int:
        return self.relays + 1 if self.topology == "chain" else 1


def why_unused(name: str, structure: Structure, task: Task, given: Collection[str]) -> str | None:
    """Why `name` has no effect on links of this structure, or None if it has one."""
    chain, channel = structure.topology == "chain", channels.name_of(structure.channel)
    if name == "beta" and (isinstance(task, Capacity) or (isinstance(task, Optimize) and task.searches_beta)):
        return "the capacity is the best rate over every beta"
    if name in ("relay_pd", "relay_pf") and chain:
        return "a chain works out its relays' rates"
    if name in ("relays", "relay_position", "source_molecules", "diff_source") and not chain:
        return 'only topology = "chain" models the source'
    if structure.hops == 1 and chain:
        if name in ("relay_position", "diff_relay"):
            return "there is no relay"
        if name == "molecules" and "source_molecules" in given:
            return "there is no relay, and the source sends source_molecules"
    of_a_channel = {source for sources in channels.HOP_INPUTS.values() for source in sources}
    if name in of_a_channel - {"distance", "relay_position"} - channels.arrival_parameters(structure.channel):
        if name == "flow" and channel == "mobile":
            return "on the mobile channel it carries nodes and molecules alike, so it cancels"
        return f"the {channel} channel does not use it"
    if name in ("distance", "relay_position") and "distance" not in channels.inputs(structure.channel):
        return f"the {channel} channel does not use distance"
    return None


def warn_unused(names: Collection[str], structures: Collection[Structure], task: Task) -> None:
    for name in names:
        reasons = [why_unused(name, structure, task, names) for structure in structures]
        if all(reasons):
            warn(f"{name} has no effect in this study: {reasons[0]}")


def check_design(task: Optimize, structures: Collection[Structure], extents: Extents) -> None:
    """Every design within the bounds must be a valid link."""
    ranges = {**extents, **{free.name: (np.array([free.low]), np.array([free.high])) for free in task.free}}
    free = [free.name for free in task.free]
    values.check_one_detector(ranges)
    if {"relay_pd", "relay_pf"} & set(free) and {"relay_pd", "relay_pf"} <= set(ranges):
        values.check_relay(ranges["relay_pf"][1], ranges["relay_pd"][0])
    for structure in structures:
        if "decay_rate" in free:
            channels.refuse_decay(structure.channel)
        for name in set(free) - set(channels.parameters_with([structure.channel])):
            raise InputError(
                f"{name} is free, but the {channels.name_of(structure.channel)} channel does not have it"
            )
    warn_unused(free, structures, task)


def check_gradients(task: Evaluate, structures: Collection[Structure], given: Collection[str]) -> None:
    for name in dict(task.wrt):
        if name in ("threshold", "target_pf") and name not in given:
            raise InputError(f"cannot differentiate by {name}: it is not set")
        for structure in structures if name == "decay_rate" else ():
            channels.refuse_decay(structure.channel)
        reasons = [why_unused(name, structure, task, given) for structure in structures]
        if all(reasons):
            warn(f"derivatives by {name} are all 0: {reasons[0]}")


def check_simulation(task: Simulate, structures: Collection[Structure]) -> None:
    for structure in structures:
        if task.level == "particles" and not isinstance(structure.channel, str):
            raise InputError(
                f"particles cannot simulate the channel {structure.channel.name}: a hitting-time law "
                'does not say how molecules move; use level = "counts"'
            )
