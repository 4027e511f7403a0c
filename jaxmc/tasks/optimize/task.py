"""The task `optimize`."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from ...errors import InputError, place, unknown
from ...link.assumed import Extents
from ...link.columns import BIT_ERRORS, CAPACITY_METRICS, METRICS, RELAY_BURST, added_metrics
from ...link.table import Known, parameters_with
from ...model.core.counting import check_samples, check_window
from ...model.core.interferers import check_offset
from ...model.core.streams import check_stream
from ...model.core.structure import STRUCTURE, Structure
from ...model.modulations import MODULATIONS
from ...model.pipeline.schemes import (
    check_formula,
    check_prior_is_free,
    check_scheme,
    delays_of,
    empty_metrics,
)
from ...model.statistics import COUNT_MODELS
from ...model.topologies.base import FOLLOWERS
from ...parameters import values
from ...parameters.formulas import Derived
from ...scheduling.costs import Cost
from ...study.axes import Columns
from ...study.rows import Rows
from ...study.task import Prepared, Scope, Task
from ...study.usage import warn_unused
from ..capacity.task import BETA_IS_SEARCHED, search_cost
from .settings import METRICS as NAMEABLE
from .settings import Goal, names_read, parse_free, parse_goal, parse_over

if TYPE_CHECKING:
    from jax import Array

    from ...identity import Identity
    from ...model.pipeline.batch import Batch

_BOUNDED_IF_GIVEN = (
    "threshold",
    "target_pf",
    "source_molecules",
    "interferer_offset",
    "sample_time",
    "sample_spacing",
    "counting_window",
)


@dataclass(frozen=True)
class Optimize(Task):
    name = section = "optimize"
    doubted = ("converged", "feasible")

    goal: Goal
    added_metrics: tuple[str, ...] = ()
    varying: tuple[str, ...] = ()  # the derived parameters that differ within a design, and so are no columns

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        goal = parse_goal(section, scope.known, {structure.slots for structure in scope.structures})
        over, rows = set(dict(goal.over)), scope.rows
        goal = replace(goal, formulas=rows.moved_by({free.name for free in goal.free} | over))
        given = {*rows.given, *over, *(free.name for free in goal.free)}
        for name in sorted(goal.names & set(scope.known) - given):
            if name in rows.variables:
                raise unknown("metric or parameter", name, [*NAMEABLE, *set(scope.known) - {name}])
        added = tuple(dict.fromkeys([*scope.added_metrics, *goal.metrics & set(BIT_ERRORS)]))
        return cls(goal, added, tuple(entry.name for entry in rows.moved_by(over)))

    @classmethod
    def names_read(cls, section: object, known: Known) -> set[str]:
        return names_read(section, known)

    @classmethod
    def free_ranges(cls, section: object, known: Known) -> dict[str, tuple[float, float]]:
        over = {name: (min(each), max(each)) for name, each in parse_over(section, known).items()}
        return {free.name: (free.low, free.high) for free in parse_free(section, known, [1])} | over

    @property
    def formulas(self) -> tuple[Derived, ...]:
        return self.goal.formulas

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(sorted(self.goal.names - self.goal.metrics))

    @property
    def searches_beta(self) -> bool:
        return self.goal.searches_beta

    @property
    def columns(self) -> tuple[str, ...]:
        chosen = (column for free in self.goal.free for column in free.columns)
        metrics = CAPACITY_METRICS if self.goal.searches_beta else METRICS
        return (
            *chosen,
            *(entry.name for entry in self.formulas if entry.name not in self.varying),
            *metrics,
            *self.added_metrics,
            *["objective"] * (not isinstance(self.goal.objective, str)),
            "converged",
            "feasible",
        )

    def record(self) -> dict[str, object]:
        return self.goal.record()

    @property
    def chooses(self) -> tuple[str, ...]:
        return tuple(self._ranges)

    @property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        over = {name: (min(each), max(each)) for name, each in self.goal.over}
        return {free.name: (free.low, free.high) for free in self.goal.free} | over

    def bounds(self) -> Mapping[str, float]:
        return {name: high for name, (_, high) in self._ranges.items()}

    def check(self, scope: Scope) -> None:
        needed = {"relay_pd", "relay_pf", "slot_duration", "molecules", "least_molecules"}
        needed |= {*_BOUNDED_IF_GIVEN, *self.reads} & set(scope.rows.given)
        needed -= set(scope.rows.derived) - {
            "threshold",
            "target_pf",
            *self.reads,
        }  # those are checked row by row
        with place("[optimize]"):
            for free in (
                free
                for free in self.goal.free
                if free.slots and free.name in set(scope.rows.read) - set(self.reads)
            ):
                raise InputError(f"{free.name} is free slot by slot, and a formula takes one number")
            extents = {name: scope.rows.extent(name) for name in needed}
            self.check_bounds(scope.structures, extents, scope.rows.read)

    def check_bounds(
        self, structures: Collection[Structure], extents: Extents, read: Collection[str] = ()
    ) -> None:
        """Every design within the bounds must be a valid link. Formulas use the names in `read`."""
        ranges = {**extents, **{name: values.extent(ends) for name, ends in self._ranges.items()}}
        if {"relay_pd", "relay_pf"} & set(self.chooses) and {"relay_pd", "relay_pf"} <= set(ranges):
            values.check_relay(ranges["relay_pf"][1], ranges["relay_pd"][0])
        for structure in structures:
            channel = structure.channel_model
            self._check_scheme(structure, ranges)
            if (
                structure.has_sample_time
                and {"sample_time", "slot_duration"} <= set(ranges)
                and {"sample_time", "slot_duration"} & set(self.chooses)
            ):
                values.check_sample_time(ranges["sample_time"][1], ranges["slot_duration"][0])
            self._check_counting(structure, ranges)
            self._check_names(structure, ranges)
            check_stream(structure, [free.name for free in self.goal.free if free.slots])
            for name in set(delays_of(structure)) & set(self.chooses) - set(channel.own):
                COUNT_MODELS[structure.statistics].refuse_delay(structure, name)
            if structure.has_interferers and {"interferer_offset", "slot_duration"} <= set(ranges):
                check_offset(ranges["interferer_offset"][1], ranges["slot_duration"][0])
            if "decay_rate" in self.chooses:
                channel.refuse_decay()
            for name in set(self.chooses) - {*parameters_with([structure.channel]), *read}:
                raise InputError(f"{name} is free, but the {channel.name} channel does not have it")
        for name in self.goal.metrics & set(RELAY_BURST) - set(added_metrics(structures)):
            raise InputError(f"{name} is a result of an amplifying relay only")
        warn_unused(self.chooses, structures, self, read)

    def _check_names(self, structure: Structure, ranges: Extents) -> None:
        known = parameters_with([structure.channel])
        for name in set(self.reads) & set(known):
            if name == "slots" and structure.is_steady:
                raise InputError('a formula cannot use slots where average = "steady": a stream has no frame')
            if known[name].default is None and name not in (*ranges, *FOLLOWERS, "relay_position"):
                raise InputError(f"{name} is not set, so a formula cannot use it")

    def _check_counting(self, structure: Structure, ranges: Extents) -> None:
        channel = structure.channel_model
        most = {name: ends[1].max() for name, ends in ranges.items() if name not in channel.own}
        if "slot_duration" not in ranges:
            return
        slot, free = ranges["slot_duration"][0].min(), set(self.chooses)
        if (
            "counting_window" in most
            and not channel.is_passive
            and free & {"counting_window", "slot_duration"}
        ):
            check_window(most["counting_window"], slot)
        if "sample_spacing" in most and free & {"sample_spacing", "sample_time", "slot_duration"}:
            check_samples(structure.samples_in_a_slot, most["sample_spacing"], most.get("sample_time"), slot)

    def _check_scheme(self, structure: Structure, ranges: Extents) -> None:
        check_scheme(structure, ranges)
        check_formula(structure)
        if self.goal.searches_beta:
            check_prior_is_free(structure)
        for name in self.goal.metrics & set(empty_metrics(structure)) - set(RELAY_BURST):
            raise InputError(
                f"{name} means nothing with {structure.symbols} symbols; use p_error or p_bit_error"
            )
        if "least_molecules" in set(MODULATIONS[structure.modulation].parameters) & set(ranges):
            for most in {"molecules", "source_molecules"} & set(ranges):
                if {"least_molecules", most} & set(self.chooses):
                    values.check_sizes(ranges["least_molecules"][1].max(), ranges[most][0].min())

    def why_unused(self, name: str) -> str | None:
        return BETA_IS_SEARCHED if name == "beta" and self.goal.searches_beta else super().why_unused(name)

    def why_not_storable(self) -> str | None:
        if self.goal.has_own_code:
            return "your own objective or optimiser cannot be recorded with stored results; use jaxmc.sweep"
        return None

    def identity(self, link: "Batch") -> "Identity":
        from .own_code import identity_of

        return identity_of(self.goal, link)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        if self.goal.searches_beta:
            cost = search_cost(cost, structure, rows)
        return (cost.total + 1e-6) * self.goal.starts * self.goal.combinations * 200

    def compile_seconds(self, plainest: float) -> float:
        return 4 + 3 * plainest

    def memory_multiple(self, structure: Structure) -> float:
        return 3

    def widest_tile(self, room: int, accelerator: bool) -> int:
        return room // ((1 if accelerator else 4) * self.goal.starts * self.goal.combinations)

    @property
    def takes_padding(self) -> bool:
        by_slot = any(free.slots for free in self.goal.free)
        reads_a_size = not self.goal.names.isdisjoint(STRUCTURE)
        return (
            super().takes_padding and not reads_a_size and not callable(self.goal.objective) and not by_slot
        )

    def compute(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .compute import design_columns

        return design_columns(link, self.goal)

    def doubts(self, results: Columns) -> Counter[str]:
        feasible, converged = results["feasible"], results["converged"]
        unmet = "have no design within the bounds that meets every limit (feasible is False)"
        unsettled = "did not converge (converged is False)"
        return Counter({unmet: int((~feasible).sum()), unsettled: int((feasible & ~converged).sum())})
