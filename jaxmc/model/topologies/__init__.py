"""The topologies: which hops a link has, and how their results combine. Each is one file."""

from ..core.registry import by_name
from ..core.structure import Structure
from .base import Topology

TOPOLOGIES: dict[str, Topology] = by_name(
    __name__,
    "last_hop.LastHop",
    "chain.Chain",
    "direct.Direct",
    "fusion.Fusion",
    "amplify.Amplify",
    "parallel.Parallel",
)


def topology_of(structure: Structure) -> Topology:
    return TOPOLOGIES[structure.topology]


def hop_count(structure: Structure) -> int:
    return topology_of(structure).hop_count(structure)
