"""From a study's top-level keys to a `Study`, checking everything on the way."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, place, unknown, warn
from ..model.channels import Channel
from ..model.table import PARAMETERS, Value, parameters_with, parse_value
from ..parameters import Parameter
from ..parameters.names import find
from ..parameters.sections import by_parameter, is_list, listed, one_of
from .axes import Axis, grid_axis, paired_axis
from .cases import read_cases
from .checks import check_given_once, check_rows
from .figure import parse_plot
from .rows import Rows
from .sampling import Sample
from .study import Study
from .task import Scope, Task

Tasks = Mapping[str, type[Task]]  # by name; the first is the default


def _channels_named(settings: Mapping[str, Any]) -> list[Channel]:
    """A user's channels bring parameters of their own, so they must be found before anything is parsed."""
    found = []
    for section in (settings.get(key, {}) for key in ("fixed", "paired", "grid", "cases")):
        for key in section if isinstance(section, Mapping) else getattr(section, "columns", ()):
            if (parameter := find(key, PARAMETERS)) and parameter.name == "channel":
                found += [value for value in listed(section[key]) if isinstance(value, Channel)]
    names = [channel.name for channel in set(found)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"two channels are called {name!r}; tell them apart with Channel(name=...)")
    return found


def _fixed_value(parameter: Parameter, value: object) -> Value:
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
    return Rows(axes, fixed, known)


def top_level_keys(tasks: Tasks) -> tuple[str, ...]:
    sections = dict.fromkeys(task.section for task in tasks.values())
    return ("task", "precision", "cases", "fixed", "sample", "paired", "grid", *sections, "plot")


def _chosen_task(settings: Mapping[str, Any], tasks: Tasks) -> type[Task]:
    implied = next((name for name in tasks if name in settings), next(iter(tasks)))
    chosen = tasks[one_of("task", settings.get("task", implied), tasks)]
    for section in dict.fromkeys(task.section for task in tasks.values()):
        if section not in settings or section == chosen.section:
            continue
        if section in tasks:
            warn(f"[{section}] has no effect, because the task is {chosen.name}")
        else:
            *some, last = (name for name, task in tasks.items() if task.section == section)
            raise InputError(
                f"[{section}] works with the tasks {', '.join(some)} and {last}, not with {chosen.name}"
            )
    return chosen


def build_study(
    settings: Mapping[str, Any], tasks: Tasks, folder: Path = Path(), overridden: Collection[str] = ()
) -> Study:
    """`settings` are a study file's top-level keys. Columns of the cases in `overridden` are left out."""
    settings = {key: value for key, value in settings.items() if value is not None}
    for key in settings:
        if key not in top_level_keys(tasks):
            if parameter := find(key, PARAMETERS):
                raise InputError(f"{parameter.name} is a parameter, so it belongs in [fixed] or [grid]")
            raise unknown("key or section", key, top_level_keys(tasks))
    kind = _chosen_task(settings, tasks)
    precision = one_of("precision", settings.get("precision", "float64"), ("float64", "float32"))
    known = parameters_with(_channels_named(settings))
    rows = _rows(settings, known, folder, overridden)
    check_given_once(rows)
    structures = rows.structures()
    scope = Scope(rows, structures, known)
    with place(f"[{kind.section}]"):
        task = kind.parse(settings.get(kind.section), scope)
    check_given_once(rows, task)
    check_rows(scope, task, precision)
    with place("[plot]"):
        columns = [*rows.names, *task.columns]
        results = [name for other in tasks.values() for name in other.meanings]
        plot = parse_plot(settings["plot"], columns, known, results) if "plot" in settings else None
    return Study(task, rows, structures, known, precision, plot)
