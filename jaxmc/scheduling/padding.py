"""Padding lets links of several structures share one kernel.

The kernel is compiled for a structure that holds them all, and each link brings its own sizes and choices as
values. A symbol's results do not depend on later slots, so spare slots are just left out of every sum.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from ..model.core.structure import Structure
from ..model.detectors import DETECTORS
from ..model.pipeline.schemes import has_one_threshold
from ..model.topologies import hop_count

Values = TypeVar("Values")  # one link's number, or an array of many links'
AS_A_CHAIN = ("last_hop", "direct", "chain")  # the topologies that one padded chain holds


class Padding(NamedTuple, Generic[Values]):
    """A field is None if all the links agree with the kernel's structure in it."""

    slots: Values | None = None
    relays: Values | None = None  # those that the model works out
    relay_is_given: Values | None = None  # so the model starts at a relay's rates, and not at the source
    last_only: Values | None = None  # only the last symbol is reported
    detector: Values | None = None  # its place in `DETECTORS`
    samples: Values | None = None


def padding_of(structure: Structure) -> Padding[int]:
    is_given, place = structure.topology == "last_hop", list(DETECTORS).index(structure.detector)
    relays, last_only = hop_count(structure) - 1, structure.average == "last"
    return Padding(structure.slots, relays, is_given, last_only, place, structure.samples_in_a_slot)


def holding(members: Sequence[Structure]) -> Structure:
    """The smallest structure that links of all these can be padded to. It has their slowest detector."""
    topologies = {member.topology for member in members}
    held = members[0]._replace(
        slots=max(member.slots for member in members),
        average=members[0].average if len({member.average for member in members}) == 1 else "frame",
        samples=max(member.samples for member in members),
        detector=max(members, key=has_one_threshold).detector,
    )
    if not topologies <= set(AS_A_CHAIN):
        return held
    topology = "last_hop" if topologies == {"last_hop"} else "chain"
    return held._replace(topology=topology, relays=max(map(hop_count, members)) - 1)
