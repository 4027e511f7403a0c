"""How the model's solvers are laid over a batch of links, and what that costs. No formula is here.

    padding      links of several structures in one batch; `padded` has their batch
    in_turn      tables: one link at a time, deeper if need be. `kept` and `priors` hand tables on
    in_groups    contours: a few links of like effort at a time
    link_by_link votes and patterns: one link at a time, or many under `vmap`
    costs        rough timings, for chunks and dry runs

A count model names its solvers. Each has a `Schedule`; one that is not listed takes all links at once.
"""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

from ..model.core.structure import Structure
from ..model.pipeline.schemes import with_assumed
from ..model.statistics import COUNT_MODELS
from ..model.statistics.exact.room import MOST_BLOCKS
from ..model.topologies import Topology, hop_count, topology_of
from . import costs
from .costs import Cost, Sample

if TYPE_CHECKING:
    from ..model.pipeline.batch import Batch
    from ..model.statistics.solver import CountSolver


class Schedule:
    """All links at once. This needs no JAX until it is asked for a solver."""

    halvings = 0  # that a search over β takes beyond its ladder, under on-off keying

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        return solver

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        """Of one link's hops, without their arrivals."""
        return costs.of_formulas(structure)

    def compile_seconds(self, structure: Structure) -> float:
        """For the plainest task."""
        return 1.5

    def numbers_per_link(self, structure: Structure) -> int:
        """The size of its largest arrays, which sets how many links fit in a tile."""
        return structure.slots + structure.reach

    def lane_bytes(self, structure: Structure) -> int:
        """The scratch memory of one of a `Batch`'s lanes on an accelerator, as `make gpu-audit` finds it."""
        return 100 + 30 * (structure.slots + structure.reach) * (not structure.is_plain)

    def shared_bytes(self, structure: Structure) -> int:
        """The size of a link's arrivals, or 0 if they are not worth sharing among links."""
        if not structure.is_plain or topology_of(structure).is_network:
            return 0
        sums = 3 if structure.samples_in_a_slot == 1 else 5
        return sums * 8 * structure.slots * min(hop_count(structure), 3) * (1 + structure.has_interferers)

    def after_the_law(self, structure: Structure) -> tuple[str, ...]:
        """Parameters in which neighbouring links may differ and still share work. The noise's come last."""
        return ()


class _InTurn(Schedule):
    halvings = 50

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        from .priors import TablesOverPriors

        return TablesOverPriors()

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_exact_counts(structure, sample, thorough=False)

    def compile_seconds(self, structure: Structure) -> float:
        return (6.0 if structure.channel_model.shares_separation else 3.0) + 2 * (hop_count(structure) > 1)

    def numbers_per_link(self, structure: Structure) -> int:
        channel = structure.channel_model
        every_emission = channel.ages and not channel.shares_separation
        return structure.slots * (structure.slots if every_emission else 1) + structure.reach

    def shared_bytes(self, structure: Structure) -> int:
        return 0

    def after_the_law(self, structure: Structure) -> tuple[str, ...]:
        noise = ("noise_mean", "noise_var", "counting_error")
        return (
            "threshold",
            "target_pf",
            "detector",
            *noise * COUNT_MODELS[structure.statistics].has_normal_noise(structure),
        )


class _InGroups(_InTurn):
    def __init__(self, room: int) -> None:
        self._room = room  # for blocks of separations

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        from .in_groups import ContoursInGroups

        return ContoursInGroups(self._room)

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_exact_counts(structure, sample, thorough=True)

    def compile_seconds(self, structure: Structure) -> float:
        return super().compile_seconds(structure) * (4 if costs.has_plain_hop(structure) else 1)

    def lane_bytes(self, structure: Structure) -> int:
        if structure.channel_model.shares_separation:
            return 60_000 + 250_000 * self._room // (1 if structure.reports_one else structure.slots)
        return 30_000 if COUNT_MODELS[structure.statistics].has_normal_noise(structure) else 12_000


class _LinkByLink(Schedule):
    halvings = 50

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        from .link_by_link import LinkByLink

        return LinkByLink(solver)

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_patterns(structure, sample)

    def compile_seconds(self, structure: Structure) -> float:
        return 6.0

    def lane_bytes(self, structure: Structure) -> int:
        model = COUNT_MODELS[structure.statistics]
        if not model.counts_molecules:
            return 500_000
        return 40_000 if model.is_the_papers else 2_000_000 if model.burst_law == "binomial" else 150_000


_SCHEDULES = {"tables": _InTurn(), "contours": _InGroups(MOST_BLOCKS)} | dict.fromkeys(
    ("votes", "patterns"), _LinkByLink()
)
# Tables would leave an accelerator idle. Most moving links use a few blocks, so many more fit in this.
_FIRST_ON_AN_ACCELERATOR = _InGroups(6)


def has_two_solvers(structure: Structure) -> bool:
    """A quick one, and a *thorough* one for the links that it cannot do."""
    return any(len(topology_of(one).solvers(one)) > 1 for one in with_assumed(structure))


def _name(structure: Structure, thorough: bool) -> str:
    return topology_of(structure).solvers(structure)[-1 if thorough else 0]


def _schedule(name: str, accelerator: bool) -> Schedule:
    return _FIRST_ON_AN_ACCELERATOR if accelerator and name == "tables" else _SCHEDULES.get(name, Schedule())


def schedule_of(structure: Structure, thorough: bool = False, accelerator: bool = False) -> Schedule:
    return _schedule(_name(structure, thorough), accelerator)


def lanes_for(structure: Structure, thorough: bool, memory: float) -> int:
    """For a `Batch` on an accelerator, where its solver may take so many bytes."""
    each = sum(schedule_of(one, thorough, True).lane_bytes(one) for one in with_assumed(structure))
    if topology_of(structure).amplifies:  # it holds a term for every lag at once
        each *= (
            2 + (structure.reach + 100 * structure.is_steady + structure.slots * structure.reports_one) // 2
        )
    return max(int(memory / each), 1)


@cache
def _solver(topology: Topology, statistics: str, name: str, accelerator: bool) -> "CountSolver":
    return _schedule(name, accelerator).scheduled(topology.solver(statistics, name))


def solver_of(structure: Structure, thorough: bool = False, accelerator: bool = False) -> "CountSolver":
    return _solver(topology_of(structure), structure.statistics, _name(structure, thorough), accelerator)


def scheduled(link: "Batch", thorough: bool = False, lanes: int = 0) -> "Batch":
    """With its solvers. It has `lanes` on an accelerator."""
    own, *assumed = (solver_of(one, thorough, lanes > 0) for one in with_assumed(link.structure))
    return replace(link, solver=own, lanes=lanes, assumed_solver=next(iter(assumed), None))
