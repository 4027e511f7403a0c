"""A task that can add the derivatives of its results as columns."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Self

from ...errors import InputError, place, warn
from ...link.columns import BIT_ERRORS
from ...link.rules import check_may_vary
from ...model.core.structure import STRUCTURE, Structure
from ...model.core.thresholds import smoothed
from ...model.pipeline.schemes import check_smooth
from ...model.topologies.base import STAND_INS
from ...parameters import values
from ...parameters.formulas import Derived, Formula
from ...parameters.names import lookup
from ...parameters.sections import listed, one_of, table
from ...scheduling import may_try_again
from ...scheduling.costs import Cost
from ...study.criteria import check_have_values, check_known
from ...study.reduction import Selection
from ...study.rows import Rows
from ...study.task import Prepared, Scope, Task

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch


_NO_VALUE_UNLESS_SET = ("threshold", "target_pf", "sample_time", "reactivity", "noise_var", "ring_radius")


@dataclass(frozen=True)
class Differentiable(Task):
    section = "gradients"

    metrics: tuple[str, ...]
    of: tuple[str, ...] = ()
    wrt: tuple[tuple[str, int | None], ...] = ()  # a parameter, and which of its slots if it is per-slot
    moved: tuple[Derived, ...] = ()
    smooth: bool = False
    selection: Selection = field(default_factory=Selection)
    is_judged: bool = False

    @abstractmethod
    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        """The metrics."""

    @classmethod
    def metrics_of(cls, scope: Scope) -> tuple[str, ...]:
        return tuple(cls.meanings)

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        metrics = cls.metrics_of(scope)
        if section is None:
            return cls(metrics)
        settings = table(section, ("of", "wrt", "smooth"), required=("of", "wrt"))
        of = dict.fromkeys(
            one_of(f"result of task {cls.name!r}:", name, metrics) for name in listed(settings["of"])
        )
        names = dict.fromkeys(
            values.continuous(lookup(name, scope.known), "differentiate by").name
            for name in listed(settings["wrt"])
        )
        if not of or not names:
            raise InputError("`of` and `wrt` each need at least one name")
        wrt: list[tuple[str, int | None]] = []
        for name in names:
            value = scope.rows.fixed.get(name)
            slots = range(len(value.values)) if isinstance(value, values.Several) else [None]
            wrt += [(name, slot) for slot in slots]
        moved = (entry for entry in scope.rows.moved_by(names) if entry.parameter.continuous)
        return cls(
            metrics, tuple(of), tuple(wrt), tuple(moved), values.flag("smooth", settings.get("smooth", False))
        )

    def judged_by(self, selection: Selection, scope: Scope) -> Self:
        if self.smooth and selection.limits:
            raise InputError(
                "the smooth curve lies below the true one, so it cannot judge limits; leave out smooth"
            )
        rows = scope.rows
        given = {*rows.given, *(name for name, value in rows.constants.items() if value is not None)}
        read = {STAND_INS.get(name, name) if name not in given else name for name in selection.names}
        if "beta" in read and self.searches_beta:
            raise InputError("the capacity searches every beta, so a formula cannot use it; use beta_opt")
        known = set(scope.known) - (set(rows.variables) - given)
        check_known(selection.names, known, (*self.columns, *BIT_ERRORS))
        sloped = {of for of in self.of for name in selection.names if name.startswith(f"d_{of}_d_")}
        check_have_values(selection.names | sloped, scope.structures, given)
        for name in read:
            rows.check_is_one_number(name)
        return replace(self, selection=selection, is_judged=True)

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(sorted(self.selection.names - {*self.columns, *BIT_ERRORS}))

    @property
    def own_formulas(self) -> tuple[Formula, ...]:
        return tuple(one for one in self.selection.measures if isinstance(one, Formula))

    @property
    def takes_padding(self) -> bool:
        return super().takes_padding and self.selection.names.isdisjoint(STRUCTURE)

    @property
    def derivative_columns(self) -> tuple[str, ...]:
        inputs = [name if slot is None else f"{name}_{slot}" for name, slot in self.wrt]
        return tuple(f"d_{metric}_d_{name}" for metric in self.of for name in inputs)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.metrics + self.derivative_columns

    def empty_columns(self, structure: Structure) -> Collection[str]:
        empty = super().empty_columns(structure)
        of_empty = (metric in empty for metric in self.of for _ in self.wrt)
        return (*empty, *compress(self.derivative_columns, of_empty))

    @property
    def nudges(self) -> tuple[str, ...]:
        return tuple(dict(self.wrt))

    @property
    def formulas(self) -> tuple[Derived, ...]:
        return self.moved

    def record(self) -> dict[str, object]:
        smooth = {"smooth": True} if self.smooth else {}
        return {"of": list(self.of), "wrt": list(self.nudges), **smooth} if self.of else {}

    def check(self, scope: Scope) -> None:
        given = scope.rows.given
        with place("[gradients]"):
            if self.smooth and not self.counts_molecules:
                raise InputError("a response has no threshold, so it is smooth already; leave out smooth")
            for structure in scope.structures if self.smooth else ():
                check_smooth(structure, given)
            for name in self.nudges:
                if name in _NO_VALUE_UNLESS_SET and scope.rows.constants[name] is None and name not in given:
                    raise InputError(f"cannot differentiate by {name}: it is not set")
                for structure in scope.structures:
                    for moved in {name, *(entry.name for entry in self.moved)}:
                        if not self.why_ignored(moved):
                            check_may_vary(moved, structure)
                reasons = [self.why_unused(name, structure, given) for structure in scope.structures]
                if all(reasons) and name not in scope.rows.read:
                    warn(f"derivatives by {name} are all 0: {reasons[0]}")

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        return super().seconds(cost, structure, rows) * (1 + len(self.wrt))

    def memory_multiple(self, structure: Structure) -> float:
        """Solvers with open loops take one derivative at a time."""
        return 1 + (min(len(self.wrt), 1) if may_try_again(structure) else len(self.wrt))

    def compile_seconds(self, plainest: float) -> float:
        return plainest * (2.5 if self.of else 1)

    def compute(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .judging import judged

        results = self._with_slopes(smoothed(link) if self.smooth else link, prepared)
        return results | judged(self.selection, link, results) if self.is_judged else results

    def _with_slopes(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        if not self.of:
            return self.measure(link, prepared)
        from .compute import with_slopes

        results, slopes = with_slopes(
            partial(self.measure, prepared=prepared), link, self.of, self.wrt, self.moved
        )
        return results | dict(zip(self.derivative_columns, slopes, strict=True))
