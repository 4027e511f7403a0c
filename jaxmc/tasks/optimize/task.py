"""The task `optimize`."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from ...errors import InputError, place
from ...link.columns import BIT_ERRORS, CAPACITY_METRICS, METRICS
from ...link.rules import Bounds
from ...link.table import Known, parameters_with
from ...model.core.structure import STRUCTURE, Structure
from ...model.pipeline.coding import why_one_value
from ...model.pipeline.schemes import check_formula, check_prior_is_free, check_scheme
from ...parameters.formulas import Derived, Formula
from ...scheduling.costs import Cost
from ...study.axes import Columns
from ...study.criteria import check_have_values, check_known, names_read
from ...study.rows import Rows
from ...study.task import Prepared, Scope, Task
from ..capacity.task import BETA_IS_SEARCHED, search_cost
from .settings import METRICS as NAMEABLE
from .settings import Goal, parse_free, parse_goal, parse_over

if TYPE_CHECKING:
    from jax import Array

    from ...identity import Identity
    from ...model.pipeline.batch import Batch


@dataclass(frozen=True)
class Optimize(Task):
    name = section = "optimize"
    doubted = ("converged", "feasible")

    goal: Goal
    added_metrics: tuple[str, ...] = ()
    varying: tuple[str, ...] = ()  # the derived parameters that differ within a design, and so are no columns

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        goal = parse_goal(section, scope.known, {0 if s.is_steady else s.slots for s in scope.structures})
        over, rows = set(dict(goal.over)), scope.rows
        goal = replace(goal, formulas=rows.moved_by({free.name for free in goal.free} | over))
        given = {*rows.given, *over, *(free.name for free in goal.free)}
        check_known(goal.names, set(scope.known) - (set(rows.variables) - given), NAMEABLE)
        added = tuple(dict.fromkeys([*scope.added_metrics, *goal.metrics & set(BIT_ERRORS)]))
        return cls(goal, added, tuple(entry.name for entry in rows.moved_by(over)))

    @classmethod
    def names_read(cls, section: object, known: Known) -> set[str]:
        return names_read(section, known, NAMEABLE)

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
        return tuple(self.bounds())

    def bounds(self) -> Bounds:
        over = {name: (min(each), max(each)) for name, each in self.goal.over}
        return {free.name: (free.low, free.high) for free in self.goal.free} | over

    @property
    def own_formulas(self) -> tuple[Formula, ...]:
        measures = self.goal.objective, *(limit.metric for limit in self.goal.limits)
        return tuple(one for one in measures if isinstance(one, Formula))

    def check(self, scope: Scope) -> None:
        rows = scope.rows
        with place("[optimize]"):
            for free in self.goal.free:
                if free.slots and free.name in set(rows.read) - set(self.reads):
                    raise InputError(f"{free.name} is free slot by slot, and a formula takes one number")
            given = {*rows.given, *(name for name, value in rows.constants.items() if value is not None)}
            self.check_goal(scope.structures, given, rows.read)

    def check_goal(
        self, structures: Collection[Structure], given: Collection[str], read: Collection[str] = ()
    ) -> None:
        """It must mean something for links on which these are `given`. Formulas use the names in `read`."""
        given = {*given, *self.chooses}
        for structure in structures:
            self._check_scheme(structure, given)
            known = parameters_with([structure.channel])
            for name in set(self.chooses) - {*known, *read}:
                raise InputError(
                    f"{name} is free, but the {structure.channel_model.name} channel does not have it"
                )
        check_have_values(self.goal.names, structures, given)
        for name in (free.name for free in self.goal.free if free.name not in read):
            if all(reasons := [self.why_unused(name, structure, given) for structure in structures]):
                raise InputError(f"{name} is free, but has no effect here: {reasons[0]}")

    def _check_scheme(self, structure: Structure, given: Collection[str]) -> None:
        check_scheme(structure, given)
        check_formula(structure)
        for free in (free for free in self.goal.free if free.slots and structure.words):
            raise InputError(why_one_value(free.name, structure))
        if self.goal.searches_beta:
            check_prior_is_free(structure)

    def why_ignored(self, name: str) -> str | None:
        return BETA_IS_SEARCHED if name == "beta" and self.goal.searches_beta else super().why_ignored(name)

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
