"""The settings of an optimisation: what is free, what to gain and what must hold."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ...errors import InputError, place, show
from ...link.columns import BIT_ERRORS, CAPACITY_METRICS, RELAY_BURST
from ...parameters import values
from ...parameters.formulas import Derived
from ...parameters.parameter import NON_NEGATIVE, POSITIVE, PROBABILITY, Parameter
from ...parameters.sections import by_parameter, is_list, one_of, table

if TYPE_CHECKING:
    from jax import Array
    from optax import GradientTransformation

    from ...link.link import Link


class Free(NamedTuple):
    name: str
    low: float
    high: float
    slots: int = 0  # above 0 if it is free slot by slot
    total: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_opt_{slot}" for slot in range(self.slots)) or (f"{self.name}_opt",)


class Limit(NamedTuple):
    metric: str
    upper: bool
    bound: float


@dataclass(frozen=True)
class Goal:
    objective: "str | Callable[[Link], Array]"
    maximize: bool
    free: tuple[Free, ...]
    limits: tuple[Limit, ...]
    optimizer: "GradientTransformation | None"
    starts: int
    steps: int
    formulas: tuple[Derived, ...] = ()  # that depend on what is free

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
    def metrics(self) -> set[str]:
        """Those that it names."""
        return {
            name
            for name in (self.objective, *(limit.metric for limit in self.limits))
            if isinstance(name, str)
        }

    def record(self) -> dict[str, object]:
        return {
            "maximize" if self.maximize else "minimize": "custom"
            if callable(self.objective)
            else self.objective,
            "free": {
                f.name: {"bounds": [f.low, f.high], "per_slot": f.slots > 0, "total": f.total}
                for f in self.free
            },
            "subject_to": [
                [metric, "max" if upper else "min", bound] for metric, upper, bound in self.limits
            ],
            "optimizer": "default" if self.optimizer is None else "custom",
            "starts": self.starts,
            "steps": self.steps,
        }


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
    if per_slot and len(slots) > 1:
        raise InputError(f"{parameter.name} is free slot by slot, so slots cannot be swept")
    return Free(parameter.name, low, high, min(slots) if per_slot else 0, total)


def _limits(metric: str, spec: Any) -> list[Limit]:
    allowed = PROBABILITY if metric.startswith("p_") else NON_NEGATIVE
    bounds = {
        side: values.number(Parameter(side, "", None, allowed), bound)
        for side, bound in table(spec, ("min", "max")).items()
    }
    if not bounds:
        raise InputError("give a min, a max or both")
    if len(bounds) == 2 and bounds["min"] >= bounds["max"]:
        raise InputError(f"min = {bounds['min']:g} must be below max = {bounds['max']:g}")
    return [Limit(metric, side == "max", bound) for side, bound in bounds.items()]


def parse_free(section: Any, known: Mapping[str, Parameter], slots: Collection[int]) -> list[Free]:
    given = table({} if section is None else section).get("free", {})
    with place("free"):
        return [_free(parameter, spec, slots) for parameter, spec in by_parameter(given, known).items()]


def parse_goal(section: Any, known: Mapping[str, Parameter], slots: Collection[int]) -> Goal:
    keys = ("maximize", "minimize", "free", "subject_to", "optimizer", "starts", "steps")
    settings = table({} if section is None else section, keys)
    if ("maximize" in settings) == ("minimize" in settings):
        raise InputError('give either maximize or minimize, such as maximize = "throughput"')
    objective = settings.get("maximize", settings.get("minimize"))
    if not (free := parse_free(settings, known, slots)):
        raise InputError("free: name at least one parameter with its bounds, such as beta = [0.05, 0.95]")
    limits = []
    with place("subject_to"):
        for name, spec in table(settings.get("subject_to", {})).items():
            metric = one_of("metric", name, CAPACITY_METRICS | BIT_ERRORS | RELAY_BURST)
            with place(metric):
                limits += _limits(metric, spec)
    optimizer = settings.get("optimizer")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer = {show(optimizer)} is not an optax optimiser; pass one from Python")
    goal = Goal(
        objective
        if callable(objective)
        else one_of("metric", objective, CAPACITY_METRICS | BIT_ERRORS | RELAY_BURST),
        "maximize" in settings,
        tuple(free),
        tuple(limits),
        optimizer,
        values.whole("starts", settings.get("starts", 4), 1, 256),
        values.whole("steps", settings.get("steps", 2000), 1, 10**7),
    )
    if goal.searches_beta and any(f.name == "beta" for f in free):
        raise InputError("capacity is already the best rate over beta; use rate, or take beta out of free")
    return goal
