"""How the model's solvers are laid over a batch of links, and what that costs. No formula is here.

    padding      links of several structures in one batch; `padded` has their batch
    in_turn      tables: one link at a time, deeper if need be. `kept` and `priors` hand tables on
    in_groups    the transform: many links at a time on an accelerator
    link_by_link votes and patterns: one link at a time, or many under `vmap`
    costs        rough timings, for chunks and dry runs

A count model names its solvers. Each has a `Schedule`; one that is not listed takes all links at once.

Exact statistics make several `attempts`, each on the links that the one before could not do. An attempt is
known by the size of its transform, or by 0 for the first solver.
"""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

from ..model.core.structure import Structure
from ..model.pipeline.schemes import with_assumed
from ..model.statistics import COUNT_MODELS
from ..model.statistics.exact.room import LARGEST_SIZE, MOST_BLOCKS, SHARING_SIZE
from ..model.topologies import Topology, hop_count, topology_of
from . import costs
from .costs import Cost, Sample

if TYPE_CHECKING:
    from ..model.pipeline.batch import Batch
    from ..model.statistics.solver import CountSolver

_WORDS = "words"  # in place of the solvers, for a code
_TRANSFORM, _SIZES = "transform", (256, SHARING_SIZE, 32_768, LARGEST_SIZE)


def _bytes_of_dear_taps(structure: Structure) -> int:
    """Other taps take less time to work out than to look up."""
    if not structure.channel_model.geometry:
        return 0
    lags = structure.slots + structure.reach + 45 * structure.is_steady
    return 16 * lags * structure.samples_in_a_slot * (1 + (structure.neighbours or structure.has_interferers))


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
            return _bytes_of_dear_taps(structure)
        sums = 3 if structure.samples_in_a_slot == 1 else 5
        return (
            sums
            * 8
            * structure.slots
            * min(hop_count(structure), 3)
            * (1 + (structure.neighbours or structure.has_interferers))
        )

    def after_the_law(self, structure: Structure) -> tuple[str, ...]:
        """Parameters in which neighbouring links may differ and still share work. The noise's come last."""
        return ()


class _InTurn(Schedule):
    halvings = 50

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        from .priors import TablesOverPriors

        return TablesOverPriors()

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_exact_counts(structure, sample, 0)

    def compile_seconds(self, structure: Structure) -> float:
        return (6.0 if structure.channel_model.shares_separation else 3.0) + 2 * (hop_count(structure) > 1)

    def numbers_per_link(self, structure: Structure) -> int:
        channel = structure.channel_model
        every_emission = channel.ages and not channel.shares_separation
        return structure.slots * (structure.slots if every_emission else 1) + structure.reach

    def shared_bytes(self, structure: Structure) -> int:
        return _bytes_of_dear_taps(structure)

    def after_the_law(self, structure: Structure) -> tuple[str, ...]:
        noise = ("noise_mean", "noise_var", "counting_error")
        return (
            "threshold",
            "target_pf",
            "detector",
            *noise * COUNT_MODELS[structure.statistics].has_normal_noise(structure),
        )


class _InGroups(_InTurn):
    def __init__(self, size: int, accelerator: bool) -> None:
        # An accelerator's first attempts have no open loop. Most moving links use only a few blocks.
        self._size, self._smooths = size, not accelerator or size > _SIZES[1]
        self._room = MOST_BLOCKS if self._smooths else 6

    def scheduled(self, solver: "CountSolver") -> "CountSolver":
        from .in_groups import TransformInGroups

        return TransformInGroups(self._size, self._smooths, self._room)

    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_exact_counts(structure, sample, self._size)

    def compile_seconds(self, structure: Structure) -> float:
        return super().compile_seconds(structure) * (2 if costs.has_plain_hop(structure) else 1)

    def lane_bytes(self, structure: Structure) -> int:
        if structure.channel_model.shares_separation:
            rows = 1 if structure.reports_one else structure.slots
            return 150 * self._size + 250_000 * self._room // rows
        shares_lags = self._size <= SHARING_SIZE and costs.has_uniform_rows(structure)
        has_noise = COUNT_MODELS[structure.statistics].has_normal_noise(structure)
        return self._size * (330 if not shares_lags else 170 if has_noise else 80)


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


class _ByWord(Schedule):
    def cost(self, structure: Structure, sample: Sample) -> Cost:
        return costs.of_words(structure, sample)

    def compile_seconds(self, structure: Structure) -> float:
        return 3.0

    def numbers_per_link(self, structure: Structure) -> int:
        matrices = structure.slots * structure.symbols**2 * structure.has_few_patterns
        return super().numbers_per_link(structure.in_slots) + min(matrices, 1 << 16)

    def lane_bytes(self, structure: Structure) -> int:
        return 300_000 + 32 * min(structure.symbols, 256) * 2 ** min(structure.word_length, 12)


_SCHEDULES = {"tables": _InTurn(), _WORDS: _ByWord()} | dict.fromkeys(("votes", "patterns"), _LinkByLink())


def _solvers(structure: Structure) -> list[tuple[str, ...]]:
    return [(_WORDS,) if one.words else topology_of(one).solvers(one) for one in with_assumed(structure)]


def may_try_again(structure: Structure) -> bool:
    return any(_TRANSFORM in names for names in _solvers(structure))


def attempts(structure: Structure, accelerator: bool, is_small: bool) -> tuple[int, ...]:
    """In order. For a small batch, compiling another would take longer than the largest takes to run."""
    if not may_try_again(structure):
        return (0,)
    # Tables would leave an accelerator idle.
    if not accelerator and all(names[0] != _TRANSFORM for names in _solvers(structure)):
        return (0, LARGEST_SIZE) if is_small or not costs.has_plain_hop(structure) else (0, *_SIZES[1:])
    if is_small:
        return _SIZES[1], LARGEST_SIZE
    return _SIZES if accelerator else _SIZES[1:]


def _name(structure: Structure, size: int) -> str:
    return _solvers(structure)[0][-1 if size else 0]


def _schedule(name: str, size: int, accelerator: bool) -> Schedule:
    return (
        _InGroups(size or LARGEST_SIZE, accelerator)
        if name == _TRANSFORM
        else _SCHEDULES.get(name, Schedule())
    )


def schedule_of(structure: Structure, size: int = 0, accelerator: bool = False) -> Schedule:
    return _schedule(_name(structure, size), size, accelerator)


def reads_only_arrivals(structure: Structure) -> bool:
    """Whether its solver needs nothing else of the channel, such as a receiver's size or its neighbours."""
    return type(schedule_of(structure)) is Schedule and structure.is_plain and not structure.has_ring


def lanes_for(structure: Structure, size: int, memory: float) -> int:
    """For a `Batch` on an accelerator, where its solver may take so many bytes."""
    each = sum(schedule_of(one, size, True).lane_bytes(one) for one in with_assumed(structure))
    if topology_of(structure).amplifies:  # it holds a term for every lag at once
        each *= (
            2 + (structure.reach + 100 * structure.is_steady + structure.slots * structure.reports_one) // 2
        )
    return max(int(memory / each), 1)


@cache
def _solver(topology: Topology, statistics: str, name: str, size: int, accelerator: bool) -> "CountSolver":
    return _schedule(name, size, accelerator).scheduled(topology.solver(statistics, name))


def solver_of(structure: Structure, size: int = 0, accelerator: bool = False) -> "CountSolver":
    structure = structure.in_slots  # a code takes only its taps from a solver
    return _solver(topology_of(structure), structure.statistics, _name(structure, size), size, accelerator)


def scheduled(link: "Batch", size: int = 0, lanes: int = 0) -> "Batch":
    """With its solvers. It has `lanes` on an accelerator."""
    own, *assumed = (solver_of(one, size, lanes > 0) for one in with_assumed(link.structure))
    return replace(link, solver=own, lanes=lanes, assumed_solver=next(iter(assumed), None))
