"""`[reduce]`: one row for each group of a study's rows, which is its best row or its means.

A reduced study's rows are put in another order, like nested loops. The axes that it is reduced `by` come
first, so a group is a run of rows. The *inner* axes come last: those that hold only plain numbers, which a
device can run through by itself. All the others are *outer*.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, place, unknown
from ..link.selecting import Record
from ..link.table import Known
from ..parameters.formulas import Formula
from ..parameters.names import find
from ..parameters.sections import listed, table
from . import criteria
from .axes import Axis, Columns
from .criteria import Limit, Measure
from .rows import Rows

# What a task adds to each row. The score is NaN if the objective or a limit has no value.
SCORE, MEETS_LIMITS = "#score", "#meets_limits"
OBJECTIVE, FEASIBLE_SHARE, UNRESOLVED_SHARE = "objective", "feasible_share", "unresolved_share"
_CASES = "cases"


class Selection(NamedTuple):
    """How the rows of a group are judged."""

    objective: Measure | None = None
    maximize: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def measures(self) -> list[Measure]:
        return [x for x in (self.objective, *(limit.metric for limit in self.limits)) if x is not None]

    @property
    def names(self) -> set[str]:
        return criteria.names_in(self.measures)


def parse_selection(section: Any, known: Known, results: Collection[str]) -> Selection:
    settings = table(section, ("by", "maximize", "minimize", "subject_to"))
    if "maximize" in settings and "minimize" in settings:
        raise InputError("give maximize or minimize, and not both")
    written = settings.get("maximize", settings.get("minimize"))
    objective = None if written is None else criteria.parse_measure(written, known, results)
    return Selection(objective, "maximize" in settings, criteria.parse_limits(settings, known, results))


class _Tied(Axis):
    """Inner axes with the formulas that read them, as one axis."""

    section = "grid"

    def __init__(self, rows: Rows, outer: Rows) -> None:
        self._rows, self.size = rows, rows.count
        self.parameters = tuple(name for name in rows.parameters if name not in outer.parameters)

    def take(self, start: int, stop: int) -> Columns:
        columns = self._rows.columns(start, stop)
        return {name: columns[name] for name in self.parameters}


@dataclass(frozen=True)
class Reduction:
    selection: Selection
    places: tuple[int, ...]  # of each axis, in the study as it was written
    by: int  # how many axes make the groups
    outer: int  # how many are outer, with those

    @property
    def picks_a_row(self) -> bool:
        return self.selection.objective is not None

    def groups(self, rows: Rows) -> Rows:
        return rows.over(rows.axes[: self.by])

    def group_size(self, rows: Rows) -> int:
        return math.prod(axis.size for axis in rows.axes[self.by :])

    def split(self, rows: Rows) -> tuple[Rows, Rows]:
        """The outer rows and the inner ones. The study's rows are their product."""
        outer, inner = rows.over(rows.axes[: self.outer]), rows.axes[self.outer :]
        is_tied = any(len(own & set(map(id, inner))) > 1 for own in _axes_of_formulas(rows).values())
        parts = [inner] if is_tied else [[axis] for axis in inner]
        return outer, rows.with_axes([_Tied(rows.over(part), outer) for part in parts])

    def as_written(self, rows: Rows) -> list[Axis]:
        return [rows.axes[number] for number in np.argsort(self.places)]

    def numbers_as_written(self, rows: Rows, numbers: np.ndarray) -> np.ndarray:
        """What these rows' numbers would be without `[reduce]`."""
        if not rows.axes:
            return numbers
        points = np.unravel_index(numbers, [axis.size for axis in rows.axes])
        sizes = [axis.size for axis in self.as_written(rows)]
        return np.ravel_multi_index([points[number] for number in np.argsort(self.places)], sizes)

    def inputs(self, rows: Rows) -> tuple[str, ...]:
        return rows.names if self.picks_a_row else self.groups(rows).names

    def results(self, kept: Sequence[str], skips_unresolved: bool) -> list[str]:
        each = [name + end for name in kept for end in ([""] if self.picks_a_row else ["", "_min", "_max"])]
        added = [OBJECTIVE] * isinstance(self.selection.objective, Formula)
        return [*each, *added, FEASIBLE_SHARE, *[UNRESOLVED_SHARE] * skips_unresolved]

    def record(self, rows: Rows) -> Record:
        (objective, maximize, limits), axes = self.selection, rows.axes[: self.by]
        by = [name for axis in axes for name in ([_CASES] if axis.section == _CASES else axis.parameters)]
        aim = {} if objective is None else {("minimize", "maximize")[maximize]: criteria.text_of(objective)}
        return {"by": by, **aim, "subject_to": [limit.record() for limit in limits]}


def _axes_of_formulas(rows: Rows) -> dict[str, set[int]]:
    """The ids of the axes that each derived parameter depends on."""
    sources = {name: rows.sources([name]) for name in rows.derived}
    return {name: {id(a) for a in rows.axes if own & set(a.parameters)} for name, own in sources.items()}


def _axis_named(written: object, rows: Rows) -> Axis:
    by_name = {axis.section: axis for axis in rows.axes if axis.section == _CASES}
    by_name |= {name: axis for axis in rows.axes for name in axis.names or axis.parameters if name != _CASES}
    parameter = find(written, rows.known)
    name = (
        written if parameter is None or (isinstance(written, str) and written in by_name) else parameter.name
    )
    axis = by_name.get(name) if isinstance(name, str) else None
    if axis is None and parameter is None:
        raise unknown("axis", written, [name for name, axis in by_name.items() if axis.section != "sample"])
    if axis is None or axis.section == "sample":
        why = "is sampled" if axis else "comes from a formula" if name in rows.derived else "does not vary"
        raise InputError(f"{name} {why}, so it cannot make groups; put it in [grid]")
    if axis.section == _CASES and name != _CASES:
        raise InputError(f'{name} is a column of the cases; for a group for each case, write "cases"')
    return axis


def reduction_of(section: Any, selection: Selection, rows: Rows) -> tuple[Reduction, Rows]:
    """With the rows in their new order."""
    with place("by"):
        by = {id(_axis_named(name, rows)) for name in listed(table(section).get("by", []))}
    shaping = {*rows.structural, *rows.options}
    outer = by | {id(a) for a in rows.axes if a.section == _CASES or shaping & set(a.parameters)}
    # The host works out formulas. One that reads an outer axis takes its other axes along.
    formulas = _axes_of_formulas(rows)
    for _ in formulas:  # enough rounds for the longest chain of them
        outer = outer.union(*(own for name, own in formulas.items() if own & outer or name in shaping))
    ranks = [0 if id(axis) in by else 1 if id(axis) in outer else 2 for axis in rows.axes]
    places = sorted(range(len(ranks)), key=ranks.__getitem__)
    return Reduction(selection, tuple(places), len(by), len(outer)), rows.over([rows.axes[n] for n in places])
