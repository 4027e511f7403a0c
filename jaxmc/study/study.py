"""A whole study, parsed and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..model.channels.user import channel as channels
from ..errors import InputError, place, unknown, warn
from ..parameters.common import Parameter, find
from .axes import Axis, grid_axis, paired_axis, parse_value, plain
from .cases import read_cases
from .checks import check_given_once, check_rows
from ..tasks.optimize.settings import Optimize, parse_optimize
from .figure import parse_plot
from .rows import Rows
from .sampling import Sample
from ..parameters.sections import by_parameter, is_list, listed, one_of
from .task import Capacity, Evaluate, Task, parse_gradients, parse_simulate
from .usage import Structure

# Each task's name, and how its section is read from (section, parameters, rows, structures).
TASKS = {
    "evaluate": lambda section, known, rows, _: parse_gradients(Evaluate, section, known, rows.fixed),
    "capacity": lambda section, known, rows, _: parse_gradients(Capacity, section, known, rows.fixed),
    "optimize": lambda section, known, _, shapes: parse_optimize(section, known, {s.slots for s in shapes}),
    "simulate": lambda section, *_: parse_simulate(section),
}
_TASK_SECTIONS = ("gradients", "optimize", "simulate")
KEYS = ("task", "precision", "cases", "fixed", "sample", "paired", "grid", *_TASK_SECTIONS, "plot")


@dataclass(frozen=True)
class Study:
    task: Task
    rows: Rows
    structures: list[Structure]
    known: dict[str, Parameter]
    precision: str
    plot: dict[str, Any] | None

    @property
    def columns(self) -> list[str]:
        return [*self.rows.names, *self.task.columns]

    @cached_property
    def constants(self) -> dict[str, Any]:
        """Every parameter that does not vary, defaults included."""
        free = [free.name for free in self.task.free] if isinstance(self.task, Optimize) else []
        defaults = {name: parameter.default for name, parameter in self.known.items()}
        return {
            n: v for n, v in (defaults | self.rows.fixed).items() if n not in (*self.rows.parameters, *free)
        }

    def record(self) -> dict[str, Any]:
        """The resolved study, ready for JSON: a frame's `attrs`."""
        record: dict[str, Any] = {"task": self.task.name, "precision": self.precision}
        record["fixed"] = {name: plain(value) for name, value in self.constants.items()}
        for axis in self.rows.axes:
            record[axis.section] = record.get(axis.section, {}) | axis.record()
        if settings := self.task.record():
            record[self.task.section] = settings
        if self.plot:
            record["plot"] = self.plot
        return record


def _channels_named(settings: Mapping[str, Any]) -> list[Any]:
    """A user's channels bring parameters of their own, so they must be found before anything is parsed."""
    found = []
    for section in (settings.get(key, {}) for key in ("fixed", "paired", "grid", "cases")):
        for key in section if isinstance(section, Mapping) else getattr(section, "columns", ()):
            if (parameter := find(key)) and parameter.name == "channel":
                found += [value for value in listed(section[key]) if isinstance(value, channels.Channel)]
    names = [channel.name for channel in set(found)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"two channels are called {name!r}; tell them apart with Channel(name=...)")
    return found


def _fixed_value(parameter: Parameter, value: Any) -> Any:
    if is_list(value) or (isinstance(value, Mapping) and "from" in value):
        per_slot = ", or write { per_slot = [...] } for one value in each slot" * parameter.per_slot
        raise InputError(f"{parameter.name} takes one value here; to sweep it, put it in [grid]{per_slot}")
    return parse_value(parameter, value)


def _rows(
    settings: Mapping[str, Any], known: dict[str, Parameter], folder: Path, overridden: Collection[str]
) -> Rows:
    axes: list[Axis] = []
    with place("[fixed]"):
        given = by_parameter(settings.get("fixed", {}), known)
        fixed = {p.name: _fixed_value(p, v) for p, v in given.items() if not (v is None and p.unset)}
    with place("[sample]"):
        axes += [Sample(settings["sample"], known)] if "sample" in settings else []
    with place("[paired]"):
        paired = by_parameter(settings.get("paired", {}), known)
        axes += [paired_axis(paired)] if paired else []
    with place("[grid]"):
        axes += [grid_axis(p, spec) for p, spec in by_parameter(settings.get("grid", {}), known).items()]
    if "cases" in settings:  # read last, because it is the one part that can take time
        axes.insert(0, read_cases(settings["cases"], known, folder, overridden))
    return Rows(axes, fixed)


def _task_name(settings: Mapping[str, Any]) -> str:
    implied = next((name for name in TASKS if name in settings), "evaluate")
    name = one_of("task", settings.get("task", implied), TASKS)
    for section in _TASK_SECTIONS:
        if section == "gradients" and section in settings and name in _TASK_SECTIONS:
            raise InputError(f"[gradients] works with the tasks evaluate and capacity, not with {name}")
        if section in TASKS and section in settings and section != name:
            warn(f"[{section}] has no effect, because the task is {name}")
    return name


def build_study(
    settings: Mapping[str, Any], folder: Path = Path(), overridden: Collection[str] = ()
) -> Study:
    """`settings` are a study file's top-level keys. Columns of the cases in `overridden` are left out."""
    settings = {key: value for key, value in settings.items() if value is not None}
    for key in settings:
        if key not in KEYS:
            if parameter := find(key):
                raise InputError(f"{parameter.name} is a parameter, so it belongs in [fixed] or [grid]")
            raise unknown("key or section", key, KEYS)
    name = _task_name(settings)
    precision = one_of("precision", settings.get("precision", "float64"), ("float64", "float32"))
    known = channels.parameters_with(_channels_named(settings))
    rows = _rows(settings, known, folder, overridden)
    check_given_once(rows, [])
    structures = rows.structures()
    section = name if name in _TASK_SECTIONS else "gradients"
    with place(f"[{section}]"):
        task = TASKS[name](settings.get(section), known, rows, structures)
    if isinstance(task, Optimize):
        check_given_once(rows, [free.name for free in task.free])
    check_rows(rows, structures, task)
    with place("[plot]"):
        columns = [*rows.names, *task.columns]
        plot = parse_plot(settings["plot"], columns, known) if "plot" in settings else None
    return Study(task, rows, structures, known, precision, plot)
