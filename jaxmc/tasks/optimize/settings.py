"""The settings of an optimisation: what is free, what to gain and what must hold."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ...errors import InputError, place, show, warn
from ...link.columns import BIT_ERRORS, CAPACITY_METRICS, RELAY_BURST
from ...parameters import values
from ...parameters.formulas import Derived, Formula
from ...parameters.parameter import POSITIVE, Parameter
from ...parameters.sections import by_parameter, is_list, one_of, table
from ...study import criteria
from ...study.axes import grid_axis
from ...study.criteria import Limit

if TYPE_CHECKING:
    from jax import Array
    from optax import GradientTransformation

    from ...link.link import Link


METRICS = CAPACITY_METRICS | BIT_ERRORS | RELAY_BURST
COMBINE = ("worst", "mean")
_MOST_COMBINATIONS = 1000


class Free(NamedTuple):
    name: str
    low: float
    high: float
    slots: int = 0  # above 0 if it is free slot by slot
    total: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_opt_{slot}" for slot in range(self.slots)) or (f"{self.name}_opt",)


@dataclass(frozen=True)
class Goal:
    objective: "str | Formula | Callable[[Link], Array]"
    maximize: bool
    free: tuple[Free, ...]
    limits: tuple[Limit, ...]
    optimizer: "GradientTransformation | None"
    starts: int
    steps: int
    formulas: tuple[Derived, ...] = ()  # that depend on what is free, or on what it is `over`
    over: tuple[tuple[str, tuple[float, ...]], ...] = ()  # it must serve every combination of these
    is_mean: bool = False  # of those, and not the worst

    @property
    def combinations(self) -> int:
        return math.prod(len(values) for _, values in self.over)

    @property
    def names(self) -> set[str]:
        """Of the parameters and the results that its objective and its limits read."""
        measures = self.objective, *(limit.metric for limit in self.limits)
        return criteria.names_in(x for x in measures if not callable(x))

    @property
    def coordinates(self) -> int:
        return sum(len(free.columns) for free in self.free)

    @property
    def has_own_code(self) -> bool:
        return callable(self.objective) or self.optimizer is not None

    @property
    def searches_beta(self) -> bool:
        """Whether every metric is taken at the capacity's β."""
        return not self.metrics.isdisjoint(("capacity", "beta_opt"))

    @property
    def reads_only_errors(self) -> bool:
        return not callable(self.objective) and self.metrics <= {"p_error", *BIT_ERRORS}

    @property
    def metrics(self) -> set[str]:
        """Those that it names."""
        return self.names & set(METRICS)

    def record(self) -> dict[str, object]:
        over = {"over": {name: list(values) for name, values in self.over}, "combine": COMBINE[self.is_mean]}
        return {
            "maximize" if self.maximize else "minimize": "custom"
            if callable(self.objective)
            else criteria.text_of(self.objective),
            "free": {
                f.name: {"bounds": [f.low, f.high], "per_slot": f.slots > 0, "total": f.total}
                for f in self.free
            },
            "subject_to": [limit.record() for limit in self.limits],
            "optimizer": "default" if self.optimizer is None else "custom",
            "starts": self.starts,
            "steps": self.steps,
            **(over if self.over else {}),
        }


def parse_over(section: Any, known: Mapping[str, Parameter]) -> dict[str, tuple[float, ...]]:
    over: dict[str, tuple[float, ...]] = {}
    with place("over"):
        for parameter, spec in by_parameter(table(section or {}).get("over", {}), known).items():
            if not parameter.continuous:
                raise InputError(f"{parameter.name} is no real number, so it cannot vary within a design")
            axis = grid_axis(parameter, spec)
            if axis.options:
                raise InputError(f"{parameter.name} takes a list or a range of plain values here")
            if axis.size * math.prod(len(each) for each in over.values()) > _MOST_COMBINATIONS:
                raise InputError(f"there may be up to {_MOST_COMBINATIONS:,} combinations")
            over[parameter.name] = tuple(axis.take(0, axis.size)[parameter.name].tolist())
    return over


def _free(parameter: Parameter, spec: Any, slots: Collection[int]) -> Free:
    values.continuous(parameter, "optimise")
    settings = table(spec, ("bounds", "per_slot", "total")) if isinstance(spec, Mapping) else {"bounds": spec}
    total = settings.get("total")
    if total is not None:
        total = values.number(Parameter("total", "", None, POSITIVE), total)
    bounds, per_slot = (
        settings.get("bounds", [0, total] if total else None),
        settings.get("per_slot", bool(total)),
    )
    if bounds is None or not is_list(bounds) or len(bounds) != 2:
        raise InputError(f"{parameter.name} needs bounds as [low, high], got {show(bounds)}")
    low, high = (values.number(parameter, bound) for bound in bounds)
    if high == float("inf"):
        raise InputError(f"{parameter.name} needs finite bounds")
    if low >= high:
        raise InputError(f"{parameter.name}: the lower bound {low:g} must be below the upper bound {high:g}")
    if not isinstance(per_slot, bool) or (total and not per_slot):
        raise InputError(f"{parameter.name}: per_slot must be true or false, and true if there is a total")
    if per_slot:
        values.check_may_differ_by_slot(parameter)
    if per_slot and 0 in slots:
        raise InputError(f"{parameter.name} is free slot by slot, which needs a frame; give slots")
    if per_slot and len(slots) > 1:
        raise InputError(f"{parameter.name} is free slot by slot, so slots cannot be swept")
    return Free(parameter.name, low, high, min(slots) if per_slot else 0, total)


def parse_free(section: Any, known: Mapping[str, Parameter], slots: Collection[int]) -> list[Free]:
    given = table({} if section is None else section).get("free", {})
    with place("free"):
        return [_free(parameter, spec, slots) for parameter, spec in by_parameter(given, known).items()]


def parse_goal(section: Any, known: Mapping[str, Parameter], slots: Collection[int]) -> Goal:
    """For frames of so many `slots`; 0 stands for a stream."""
    keys = ("maximize", "minimize", "free", "subject_to", "over", "combine", "optimizer", "starts", "steps")
    settings = table({} if section is None else section, keys)
    if ("maximize" in settings) == ("minimize" in settings):
        raise InputError('give either maximize or minimize, such as maximize = "throughput"')
    objective = settings.get("maximize", settings.get("minimize"))
    if not (free := parse_free(settings, known, slots)):
        raise InputError("free: name at least one parameter with its bounds, such as beta = [0.05, 0.95]")
    limits = criteria.parse_limits(settings, known, METRICS)
    optimizer = settings.get("optimizer")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer = {show(optimizer)} is not an optax optimiser; pass one from Python")
    goal = Goal(
        values.hashable(objective)
        if callable(objective)
        else criteria.parse_measure(objective, known, METRICS),
        "maximize" in settings,
        tuple(free),
        limits,
        optimizer,
        values.whole("starts", settings.get("starts", 4), 1, 256),
        values.whole("steps", settings.get("steps", 2000), 1, 10**7),
        over=tuple(parse_over(settings, known).items()),
        is_mean=one_of("combine", settings.get("combine", COMBINE[0]), COMBINE) == COMBINE[1],
    )
    for name in {each.name for each in free} & set(dict(goal.over)):
        raise InputError(f"{name} is both free and in over; leave it out of one")
    if "combine" in settings and not goal.over:
        warn("combine has no effect in this study: there is nothing to be over")
    criteria.check_known(goal.names, known, METRICS)
    if goal.searches_beta and "beta" in (*goal.names, *dict(goal.over)):
        raise InputError("capacity is already the best rate over beta, so beta cannot be named beside it")
    if goal.searches_beta and any(f.name == "beta" for f in free):
        raise InputError("capacity is already the best rate over beta; use rate, or take beta out of free")
    return goal
