"""Checks that span a study's sections. With these, every row is known to be valid before work starts."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from ..errors import InputError, place, warn
from ..link import usage
from ..link.assumed import check_has_thresholds
from ..link.rules import check_has_steady_state
from ..link.table import check_one_unit
from ..model.core.structure import STRUCTURE
from ..model.pipeline.schemes import as_assumed, check_scheme
from ..model.topologies import topology_of
from ..parameters.formulas import ISI_SUM, ONES_SHARE, TAP
from .derived import entry_place
from .frames import warn_of_a_short_frame
from .rows import Rows
from .rules import check_rules
from .task import Scope, Task


def check_given_once(rows: Rows, free: Collection[str] = ()) -> None:
    places = [(name, "[fixed]") for name in rows.fixed]
    places += [(name, "[optimize]") for name in free] + [(name, "[derived]") for name in rows.derived]
    places += [
        (n, a.section if a.section == "cases" else f"[{a.section}]") for a in rows.axes for n in a.parameters
    ]
    for name, count in Counter(name for name, _ in places).items():
        if count > 1:
            raise InputError(
                f"{name} is given twice: in {' and in '.join(p for n, p in places if n == name)}"
            )


def check_whole(scope: Scope, task: Task, results: Collection[str]) -> None:
    """The study must give whatever these results depend on, unless that has a default."""
    rows = scope.rows
    given = {
        *rows.given,
        *task.chooses,
        *task.supplies,
        *(n for n, x in rows.implied.items() if x is not None),
    }
    read = {*rows.read, *task.reads}
    needed = {name for name in read & set(rows.known) if rows.known[name].is_required}
    for structure in dict.fromkeys(scope.structures):
        of_the_taps = structure.channel_model.arrival_parameters if read & {TAP, ISI_SUM} else set()
        for name in usage.required(structure, given):
            if (
                task.depends_on(name, structure, given, results)
                or name in of_the_taps
                or (name == "slots" and ISI_SUM in read)
            ):
                needed.add(name)
        if structure.assumed:
            needed |= set(usage.required(as_assumed(structure), given)) - set(structure.assumed.record())
    usage.refuse_missing(needed - given)


def _check_used(scope: Scope, task: Task) -> None:
    rows, bounds = scope.rows, task.bounds()

    def is_always(name: str, value: float) -> bool:
        return bool(np.all(np.array(bounds[name] if name in bounds else rows.extent(name)) == value))

    given, structures = (*rows.given, *task.chooses), list(dict.fromkeys(scope.structures))
    # An earlier result has a column for whatever varied in it.
    excused = {
        *rows.read,
        *task.reads,
        *(name for axis in rows.axes if axis.earlier_task for name in axis.parameters),
    }
    usage.check_used([name for name in given if name not in excused], structures, given, is_always)


def _check_formulas(scope: Scope, task: Task) -> None:
    rows = scope.rows
    for name in set(rows.variables) & (set(task.columns) - set(rows.derived)):
        raise InputError(
            f"[derived]: {name} is the name of a result, so a variable cannot have it; rename it"
        )
    for name, entry in rows.derived.items():
        with place(entry_place(name)):
            if {"beta", ONES_SHARE} & set(entry.formula.names) and task.searches_beta:
                raise InputError(
                    "the capacity searches every beta, so a formula cannot use it; "
                    'free beta in [optimize], and maximize "rate"'
                )
            if "slots" in entry.formula.names and any(structure.is_steady for structure in scope.structures):
                raise InputError('a formula cannot use slots where average = "steady": a stream has no frame')
    for name in set(rows.variables) & set(rows.given) - set(rows.read):
        warn(f"{name} has no effect in this study: the formula that used it is replaced")


def _check_assumed(scope: Scope, task: Task, precision: str) -> None:
    rows = scope.rows
    if rows.assumed is None:
        return
    values, others = rows.assumed.record(), list(map(as_assumed, dict.fromkeys(scope.structures)))
    given = {*rows.given, *task.chooses, *values}
    chosen_again = {*values, *(entry.name for entry in rows.assumed.formulas)}
    with place("[assumed]"):
        for structure in dict.fromkeys(scope.structures):
            check_has_thresholds(structure, "threshold" in given - chosen_again)
        for other in others:
            check_scheme(other, given)
            check_has_steady_state(other)
        check_rules(rows, task.rules(precision), task.bounds(), values)
        numbers = [name for name in values if name not in (*rows.read, *STRUCTURE)]
        usage.check_used(numbers, others, given, lambda name, value: values[name] == value)


def check_rows(scope: Scope, task: Task, precision: str) -> None:
    rows, structures, _ = scope
    if rows.count >= 2**62:
        raise InputError(
            f"this study has about 10^{len(str(rows.count)) - 1} rows; use [sample] instead of [grid]"
        )
    for structure in structures:
        topology_of(structure).check_channel(structure)
    for structure in structures if task.counts_molecules else ():
        check_scheme(structure, (*rows.given, *task.chooses))
        check_has_steady_state(structure)
    for label in set(rows.labels) & set(task.columns):
        raise InputError(f"the cases column {label!r} has the name of a result; rename it or remove it")
    for label in set(rows.labels) & set(rows.parameters):
        raise InputError(
            f"the cases column {label!r} is a label, but {label} is also swept; rename the column"
        )
    for name in {*rows.given, *task.chooses, *task.nudges}:
        check_one_unit(name, dict.fromkeys(structure.channel for structure in structures))
    check_rules(rows, task.rules(precision), task.bounds())
    _check_formulas(scope, task)
    _check_assumed(scope, task, precision)
    task.check(scope)
    _check_used(scope, task)
    if task.counts_molecules:
        warn_of_a_short_frame(scope)
