"""Each task's settings and result columns. What they compute is in the `tasks` package."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from ..parameters import values
from ..errors import InputError
from ..parameters.common import CAPACITY_METRICS, METRICS, Parameter, lookup
from ..parameters.sections import listed, one_of, table


@dataclass(frozen=True)
class Task:
    name: ClassVar[str]
    section: ClassVar[str]  # the study's section that holds its settings

    @property
    def columns(self) -> tuple[str, ...]:
        raise NotImplementedError

    def record(self) -> dict[str, Any]:
        """The settings, ready for JSON."""
        return asdict(self)


@dataclass(frozen=True)
class Evaluate(Task):
    name: ClassVar[str] = "evaluate"
    section: ClassVar[str] = "gradients"
    metrics: ClassVar[tuple[str, ...]] = tuple(METRICS)

    of: tuple[str, ...] = ()
    wrt: tuple[tuple[str, int | None], ...] = ()  # a parameter, and which of its slots if it is per-slot

    @property
    def derivative_columns(self) -> tuple[str, ...]:
        inputs = [name if slot is None else f"{name}_{slot}" for name, slot in self.wrt]
        return tuple(f"d_{metric}_d_{name}" for metric in self.of for name in inputs)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.metrics + self.derivative_columns

    def record(self) -> dict[str, Any]:
        return {"of": list(self.of), "wrt": list(dict(self.wrt))} if self.of else {}


@dataclass(frozen=True)
class Capacity(Evaluate):
    name: ClassVar[str] = "capacity"
    metrics: ClassVar[tuple[str, ...]] = tuple(CAPACITY_METRICS)


@dataclass(frozen=True)
class Simulate(Task):
    name: ClassVar[str] = "simulate"
    section: ClassVar[str] = "simulate"
    simulated_columns: ClassVar[tuple[str, ...]] = tuple(
        f"sim_{rate}{end}"
        for rate in ("p_detect", "p_false_alarm", "p_error")
        for end in ("", "_low", "_high")
    )

    level: str = "counts"
    trials: int = 10_000
    seed: int = 0
    steps: int = 4  # in each slot, for particles

    @property
    def columns(self) -> tuple[str, ...]:
        return (*METRICS, *self.simulated_columns)


def continuous(parameter: Parameter, action: str) -> Parameter:
    if not parameter.continuous:
        kind = "a choice" if isinstance(parameter.allowed, tuple) else "a whole number"
        raise InputError(
            f"cannot {action} {parameter.name}: it is {kind}, so it has no derivative; sweep it instead"
        )
    return parameter


def parse_gradients(
    task: type[Evaluate], section: Any, known: Mapping[str, Parameter], fixed: Mapping[str, Any]
) -> Evaluate:
    if section is None:
        return task()
    settings = table(section, ("of", "wrt"), required=("of", "wrt"))
    of = dict.fromkeys(
        one_of(f"result of task {task.name!r}:", name, task.metrics) for name in listed(settings["of"])
    )
    names = dict.fromkeys(
        continuous(lookup(n, known), "differentiate by").name for n in listed(settings["wrt"])
    )
    if not of or not names:
        raise InputError("`of` and `wrt` each need at least one name")
    wrt: list[tuple[str, int | None]] = []
    for name in names:
        value = fixed.get(name)
        wrt += (
            [(name, slot) for slot in range(len(value.values))]
            if isinstance(value, values.PerSlot)
            else [(name, None)]
        )
    return task(tuple(of), tuple(wrt))


def parse_simulate(section: Any) -> Simulate:
    settings = asdict(Simulate()) | table(
        {} if section is None else section, ("level", "trials", "seed", "steps")
    )
    return Simulate(
        one_of("level", settings["level"], ("counts", "particles")),
        values.whole("trials", settings["trials"], 1, 10**10),
        values.whole("seed", settings["seed"], 0, 2**63 - 1),
        values.whole("steps", settings["steps"], 1, 1024),
    )
