"""From a study's top-level keys to a `Study`, checking everything on the way."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, place, unknown, warn
from ..link.assumed import parse_assumed
from ..link.columns import ADDED, BIT_ERRORS, CAPACITY_METRICS
from ..link.parameters import PARAMETERS, preset_values
from ..link.selecting import per_slot_columns
from ..link.table import Value, frame_in, parameters_with, parse_value
from ..link.usage import NO_CHANNEL
from ..model.core.structure import STRUCTURE, Assumed
from ..parameters import Parameter
from ..parameters.names import find
from ..parameters.sections import by_parameter, is_list, listed, one_of, table
from ..parameters.values import PerSlot
from .axes import Axis, grid_axis, paired_axis
from .cases import read_cases
from .channels import with_channels
from .checks import check_given_once, check_rows, check_whole
from .classify import Reading
from .criteria import names_read
from .decibels import check_converted_once, swept_in_decibels
from .derived import Formulas, entry_place, parse_derived
from .derived_rows import DerivedRows
from .figure import parse_plot
from .reduction import Selection, parse_selection, reduction_of
from .rows import Rows
from .sampling import Sample
from .study import Study
from .task import Scope, Task

Tasks = Mapping[str, type[Task]]  # by name; the first is the default


def _fixed_value(parameter: Parameter, value: object) -> Value:
    if is_list(value) or (isinstance(value, Mapping) and "from" in value):
        per_slot = ", or write { per_slot = [...] } for one value in each slot" * parameter.per_slot
        per_slot += ", or write { each = [...] } for one value for each interferer" * parameter.each
        raise InputError(f"{parameter.name} takes one value here; to sweep it, put it in [grid]{per_slot}")
    return parse_value(parameter, value)


def _with_implied(rows: Rows, preset: Mapping[str, Any], unset: Collection[str]) -> Rows:
    """With the preset's values, less those that are `unset`. Per-slot values imply the frame's length."""
    implied = {name: value for name, value in preset.items() if name not in unset}
    if "channel" not in (*rows.given, *implied):
        raise InputError(NO_CHANNEL)
    per_slot = {name: x for name, found in rows.options.items() for x in found if isinstance(x, PerSlot)}
    implied["slots"] = frame_in(implied | rows.fixed | per_slot)["slots"]
    return Rows(rows.axes, rows.fixed, rows.known, implied)


def _rows(
    settings: Mapping[str, Any],
    task: type[Task],
    folder: Path,
    reading: Reading,
    formulas: Formulas,
) -> Rows:
    axes: list[Axis] = []
    known, preset = reading.known, preset_values(settings.get("preset"))
    with place("[fixed]"):
        given = by_parameter(settings.get("fixed", {}), known)
        unset = [p.name for p, value in given.items() if value is None and p.unset]
        fixed = {p.name: _fixed_value(p, value) for p, value in given.items() if p.name not in unset}
    with place("[sample]"):
        axes += [Sample(settings["sample"], known)] if "sample" in settings else []
    with place("[paired]"):
        groups = (by_parameter(group, known) for group in listed(settings.get("paired", {})))
        axes += [paired_axis(group) for group in groups if group]
    with place("[grid]"):
        axes += [grid_axis(p, spec) for p, spec in by_parameter(settings.get("grid", {}), known).items()]
    with place(f"[{task.section}]"):
        free = task.free_ranges(settings.get(task.section), known)
        reading = reading._replace(given={*Rows(axes, fixed, known).given, *formulas.entries, *free})
        own = task.table_axis(settings.get(task.section), folder, reading._replace(overridden=()))
    axes = axes if own is None else [own, *axes]
    if "cases" in settings:  # read last, because it is the one part that can take time
        axes = [read_cases(settings["cases"], folder, reading), *axes]
    return _with_implied(Rows(axes, fixed, known), preset, unset)


def _assumed(section: object, rows: Rows, task: type[Task]) -> Assumed | None:
    if (assumed := parse_assumed(section, rows.known)) is None:
        return None
    if not task.counts_molecules:
        raise InputError(f'task = "{task.name}" has no detector to assume anything')
    names = assumed.record()
    formulas = tuple(entry for entry in rows.moved_by(names) if entry.name not in names)
    for entry in (entry for entry in formulas if entry.name in STRUCTURE):
        raise InputError(f"a receiver cannot be wrong about {entry.name}, which a formula gives from these")
    return assumed._replace(formulas=formulas)


def top_level_keys(tasks: Tasks) -> tuple[str, ...]:
    sections = dict.fromkeys(task.section for task in tasks.values())
    return (
        "preset",
        "task",
        "precision",
        "keep",
        "unresolved",
        "cases",
        "fixed",
        "sample",
        "paired",
        "grid",
        "derived",
        "assumed",
        *sections,
        "reduce",
        "plot",
    )


def _chosen_task(settings: Mapping[str, Any], tasks: Tasks) -> type[Task]:
    implied = next((name for name in tasks if name in settings), next(iter(tasks)))
    chosen = tasks[one_of("task", settings.get("task", implied), tasks)]
    for section in dict.fromkeys(task.section for task in tasks.values()):
        if section not in settings or section == chosen.section:
            continue
        if section in tasks:
            warn(f"[{section}] has no effect, because the task is {chosen.name}")
        else:
            names = [name for name, task in tasks.items() if task.section == section]
            *some, last = names[2:] + names[:2]
            raise InputError(
                f"[{section}] works with the tasks {', '.join(some)} and {last}, not with {chosen.name}"
            )
    return chosen


def _kept(section: object, task: Task, rows: Rows) -> tuple[str, ...]:
    """In the task's own order. The columns of the parameters that vary are always there."""
    wanted = set()
    for name in listed(section):
        if not isinstance(name, str) or not (
            name in (*task.columns, *rows.names) or per_slot_columns(name, task.columns)
        ):
            raise unknown(f"result of task {task.name!r}:", name, task.columns)
        wanted |= {name, *per_slot_columns(name, task.columns)}
    if wanted.isdisjoint(task.columns):
        raise InputError(f"name at least one result, from {', '.join(task.columns)}")
    return tuple(name for name in task.columns if name in wanted)


def _keep_earlier_results(rows: Rows, task: Task) -> None:
    """A column of an earlier result gives way to a new one of that name, as `fit_converged` does."""
    for axis in (axis for axis in rows.axes if axis.earlier_task):
        for name in set(axis.labels) & set(task.columns):
            new = name
            while new in rows.names:
                new = f"{axis.earlier_task}_{new}"
            rows.relabel({name: new})


def read_by_reduce(settings: Mapping[str, Any], known: Mapping[str, Parameter]) -> set[str]:
    """Parameters, and variables of the user's. Which results there are is known only later."""
    with place("[reduce]"):
        names = names_read(settings.get("reduce"), known, CAPACITY_METRICS | ADDED)
    return {name for name in names if "gradients" not in settings or not re.fullmatch(r"d_\w+_d_\w+", name)}


def _reduced(study: Study, section: object, selection: Selection) -> Study:
    with place("[reduce]"):
        reduction, rows = reduction_of(section, selection, study.rows)
        for name in set(rows.names) & set(reduction.results(study.results, study.skips_unresolved)):
            raise InputError(f"it adds the column {name}, which this study has already; rename that one")
    return replace(study, rows=rows, reduction=reduction)


def _checked_keys(settings: Mapping[str, Any], tasks: Tasks) -> dict[str, Any]:
    settings = {key: value for key, value in settings.items() if value is not None}
    if (name := "independent_samples") in settings:  # it says how to model a link, so it may stand here too
        settings["fixed"] = table(settings.get("fixed", {})) | {name: settings.pop(name)}
    for key in settings:
        if key not in top_level_keys(tasks):
            if parameter := find(key, PARAMETERS):
                raise InputError(f"{parameter.name} is a parameter, so it belongs in [fixed] or [grid]")
            raise unknown("key or section", key, top_level_keys(tasks))
    return settings


def build_study(
    settings: Mapping[str, Any],
    tasks: Tasks,
    folder: Path = Path(),
    overridden: Collection[str] = (),
    spare: Collection[str] = (),
) -> Study:
    """`settings` are a study file's top-level keys.

    Columns of the cases in `overridden` are left out. `spare` are the variables of replaced formulas.
    """
    settings = _checked_keys(settings, tasks)
    kind = _chosen_task(settings, tasks)
    precision = one_of("precision", settings.get("precision", "float64"), ("float64", "float32"))
    if precision not in kind.precisions:
        raise InputError(
            f'task = "{kind.name}" works in {" or ".join(kind.precisions)} only; leave out precision'
        )
    skips = one_of("unresolved", settings.get("unresolved", "stop"), ("stop", "skip")) == "skip"
    settings, channels = with_channels(settings, folder)
    known = parameters_with(channels)
    with place(f"[{kind.section}]"):
        of_the_task = kind.names_read(settings.get(kind.section), known)
    of_the_task |= read_by_reduce(settings, known)
    spare = {*spare, *(name for name in of_the_task if name not in known)}
    formulas = parse_derived(settings.get("derived", {}), known, spare)
    known |= formulas.variables
    rows = _rows(settings, kind, folder, Reading(known, overridden, variables=formulas.variables), formulas)
    check_given_once(rows)
    if formulas.entries or formulas.variables:
        with place(f"[{kind.section}]"):
            free = kind.free_ranges(settings.get(kind.section), known)
        rows = DerivedRows(
            rows, formulas.with_the_codes({*rows.given, *free})._replace(of_the_task=of_the_task), free
        )
        check_given_once(rows, free)
        rows.check_names()
    with place("[assumed]"):
        rows.assumed = _assumed(settings.get("assumed"), rows, kind)
    structures = rows.structures()
    scope = Scope(rows, structures, known)
    with place(f"[{kind.section}]"):
        task = kind.parse(settings.get(kind.section), scope)
    selection = None
    if "reduce" in settings:
        with place("[reduce]"):
            selection = parse_selection(settings["reduce"], known, (*task.columns, *BIT_ERRORS))
            task = task.judged_by(selection, scope)
    check_given_once(rows, task.chooses)
    _keep_earlier_results(rows, task)
    with place("keep"):
        kept = _kept(settings["keep"], task, rows) if "keep" in settings else task.columns
    check_whole(scope, task, kept)
    trees = {entry_place(name): entry.formula.tree for name, entry in rows.derived.items()}
    own = "reduce" if selection else kind.section
    check_converted_once(settings, rows, trees | {f"[{own}] {x.text}": x.tree for x in task.own_formulas})
    if isinstance(rows, DerivedRows):
        rows.check_values()
    check_rows(scope, task, precision)
    study = Study(
        task, rows, structures, known, precision, None, kept, skips, swept_in_decibels(settings, rows)
    )
    if selection:
        study = _reduced(study, settings["reduce"], selection)
    if (section := settings.get("plot", {} if task.has_own_figure else None)) is None:
        return study
    with place("[plot]"):
        meant = {name: parameter for name, parameter in known.items() if name not in rows.labels}
        results = [name for other in tasks.values() for name in other.meanings]
        plot = parse_plot(section, study.columns, meant, results, task.has_own_figure, folder)
    return replace(study, plot=plot)
