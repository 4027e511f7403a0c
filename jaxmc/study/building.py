"""From a study's top-level keys to a `Study`, checking everything on the way."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, place, unknown, warn
from ..link.assumed import parse_assumed
from ..link.selecting import per_slot_columns
from ..link.table import PARAMETERS, Value, parameters_with, parse_value, structural
from ..model.core.structure import Assumed
from ..parameters import Parameter
from ..parameters.formulas import ISI_SUM
from ..parameters.names import find, lookup
from ..parameters.sections import by_parameter, is_list, listed, one_of
from .axes import Axis, grid_axis, is_in_decibels, paired_axis
from .cases import read_cases
from .channels import with_channels
from .checks import check_given_once, check_rows
from .classify import Reading
from .derived import Formulas, parse_derived
from .derived_rows import DerivedRows
from .figure import parse_plot
from .novelty import is_novel
from .rows import Rows
from .sampling import Sample
from .slips import warn_of_slips
from .study import Study
from .task import Scope, Task
from .usage import is_ever_used

Tasks = Mapping[str, type[Task]]  # by name; the first is the default


def _fixed_value(parameter: Parameter, value: object) -> Value:
    if is_list(value) or (isinstance(value, Mapping) and "from" in value):
        per_slot = ", or write { per_slot = [...] } for one value in each slot" * parameter.per_slot
        per_slot += ", or write { each = [...] } for one value for each interferer" * parameter.each
        raise InputError(f"{parameter.name} takes one value here; to sweep it, put it in [grid]{per_slot}")
    return parse_value(parameter, value)


def _rows(
    settings: Mapping[str, Any],
    task: type[Task],
    folder: Path,
    reading: Reading,
    formulas: Formulas,
) -> Rows:
    axes: list[Axis] = []
    known = reading.known
    with place("[fixed]"):
        given = by_parameter(settings.get("fixed", {}), known)
        fixed = {p.name: _fixed_value(p, v) for p, v in given.items() if not (v is None and p.unset)}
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
        own = task.table_axis(
            settings.get(task.section), folder, reading._replace(overridden=(), earlier=None)
        )
    axes = axes if own is None else [own, *axes]
    if "cases" not in settings:
        return Rows(axes, fixed, known)

    def is_used(name: str, shapes: list[dict[str, Value]]) -> bool:
        return name in formulas.read or is_ever_used(name, Rows(axes, fixed, known).structures(shapes), task)

    # Read last, because it is the one part that can take time.
    cases = read_cases(settings["cases"], folder, reading._replace(results=task.doubted), is_used)
    return Rows([cases, *axes], fixed, known)


def _assumed(section: object, rows: Rows, task: type[Task]) -> Assumed | None:
    if (assumed := parse_assumed(section, rows.known)) is None:
        return None
    if not task.counts_molecules:
        raise InputError(f'task = "{task.name}" has no detector to assume anything')
    names = assumed.record()
    formulas = tuple(entry for entry in rows.moved_by(names) if entry.name not in names)
    for entry in (entry for entry in formulas if entry.name in structural(rows.known)):
        raise InputError(f"a receiver cannot be wrong about {entry.name}, which a formula gives from these")
    return assumed._replace(formulas=formulas)


def top_level_keys(tasks: Tasks) -> tuple[str, ...]:
    sections = dict.fromkeys(task.section for task in tasks.values())
    return (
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


def _in_decibels(settings: Mapping[str, Any], rows: Rows) -> tuple[str, ...]:
    """The variables that were swept in dB, and so are drawn in dB."""
    tables = [settings.get("grid", {}), *listed(settings.get("paired", {}))]
    tables.append(settings.get("sample", {}).get("ranges", {}))
    return tuple(
        parameter.name
        for table in tables
        for key, spec in table.items()
        if (parameter := lookup(key, rows.known)).name in rows.variables
        and all(map(is_in_decibels, listed(spec.get("from") if isinstance(spec, Mapping) else spec)))
    )


def build_study(
    settings: Mapping[str, Any],
    tasks: Tasks,
    folder: Path = Path(),
    overridden: Collection[str] = (),
    spare: Collection[str] = (),
    earlier: Mapping[str, Any] | None = None,
) -> Study:
    """`settings` are a study file's top-level keys.

    Columns of the cases in `overridden` are left out. `spare` are the variables of replaced formulas.
    With an `earlier` study from a record, the cases are read as they were there.
    """
    settings = {key: value for key, value in settings.items() if value is not None}
    for key in settings:
        if key not in top_level_keys(tasks):
            if parameter := find(key, PARAMETERS):
                raise InputError(f"{parameter.name} is a parameter, so it belongs in [fixed] or [grid]")
            raise unknown("key or section", key, top_level_keys(tasks))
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
    spare = {*spare, *(name for name in of_the_task if name not in known)}
    formulas = parse_derived(settings.get("derived", {}), known, spare)
    if novel := bool(of_the_task) or is_novel(settings, known, formulas.variables):
        formulas = parse_derived(settings.get("derived", {}), known, set(spare) - set(known), is_novel=True)
    known |= formulas.variables
    reading = Reading(known, overridden, variables=formulas.variables, is_novel=novel, earlier=earlier)
    rows = _rows(settings, kind, folder, reading, formulas)
    check_given_once(rows)
    with place(f"[{kind.section}]"):
        free = (
            kind.free_ranges(settings.get(kind.section), known)
            if formulas.entries or formulas.variables
            else {}
        )
    if (name := ISI_SUM[1:]) in formulas.variables and name not in (*rows.given, *formulas.entries, *free):
        del known[name]
        spare = set(formulas.variables) - {name}
        formulas = parse_derived(
            settings.get("derived", {}), parameters_with(channels), spare, novel, owns_isi_sum=False
        )
    if formulas.entries or formulas.variables:
        rows = DerivedRows(rows, formulas._replace(of_the_task=of_the_task), free)
        check_given_once(rows, free)
        warn_of_slips(formulas, rows, settings)
        rows.check()
    with place("[assumed]"):
        rows.assumed = _assumed(settings.get("assumed"), rows, kind)
    structures = rows.structures()
    scope = Scope(rows, structures, known)
    with place(f"[{kind.section}]"):
        task = kind.parse(settings.get(kind.section), scope)
    check_given_once(rows, task.chooses)
    check_rows(scope, task, precision)
    with place("keep"):
        kept = _kept(settings["keep"], task, rows) if "keep" in settings else task.columns
    with place("[plot]"):
        columns = [*rows.names, *kept]
        meant = {name: parameter for name, parameter in known.items() if name not in rows.labels}
        results = [name for other in tasks.values() for name in other.meanings]
        section = settings.get("plot", {} if task.has_own_figure else None)
        plot = (
            None
            if section is None
            else parse_plot(section, columns, meant, results, task.has_own_figure, folder)
        )
    return Study(task, rows, structures, known, precision, plot, kept, skips, _in_decibels(settings, rows))
