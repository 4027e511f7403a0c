"""A whole study, parsed and checked."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import InputError
from ..link.parameters import PARAMETERS, is_idle_when_unset, typical
from ..link.selecting import REMARKS, Record
from ..link.table import Value, plain
from ..model.core.structure import Structure
from ..parameters import Parameter, units
from .axes import Axis
from .cases import Cases
from .reduction import MEETS_LIMITS, SCORE, Reduction
from .rows import Rows
from .task import Task

if TYPE_CHECKING:
    from ..identity import Identity


@dataclass(frozen=True)
class Study:
    task: Task
    rows: Rows
    structures: list[Structure]
    known: dict[str, Parameter]
    precision: str
    plot: Record | None
    results: tuple[str, ...]  # those of the task's columns that are kept
    skips_unresolved: bool
    in_decibels: tuple[str, ...] = ()
    reduction: Reduction | None = None

    @property
    def axes(self) -> list[Axis]:
        """In the order that they were written in."""
        return self.reduction.as_written(self.rows) if self.reduction else self.rows.axes

    @property
    def size(self) -> int:
        """The rows of its result."""
        return self.rows.count // self.group_size

    @property
    def group_size(self) -> int:
        """The rows that are computed for each of those."""
        return self.reduction.group_size(self.rows) if self.reduction else 1

    @property
    def inputs(self) -> list[str]:
        return list(self.reduction.inputs(self.rows) if self.reduction else self.rows.names)

    @property
    def columns(self) -> list[str]:
        if self.reduction:
            return [*self.inputs, *self.reduction.results(self.results, self.skips_unresolved)]
        return [*self.inputs, *self.results]

    @property
    def computed(self) -> tuple[str, ...]:
        """The results, and any others that the task's warnings need."""
        every = dict.fromkeys((*self.task.columns, *self.task.doubted))
        found = tuple(name for name in every if name in (*self.results, *self.task.doubted))
        return found + (SCORE, MEETS_LIMITS) * bool(self.reduction)

    @cached_property
    def constants(self) -> dict[str, Value | None]:
        """Every parameter that does not vary, defaults included."""
        varying = (*self.rows.parameters, *self.rows.derived, *self.task.chooses)
        varying += tuple(name for name in self.task.estimates if name not in self.rows.fixed)
        every = self.rows.constants | {"average": self.structures[0].average}
        return {name: value for name, value in every.items() if name not in varying}

    def record(self) -> Record:
        """The resolved study, ready for JSON: a frame's `attrs`."""
        record: Record = {"task": self.task.name, "precision": self.precision}
        record["fixed"] = {name: plain(value) for name, value in self.constants.items()}
        for axis in self.axes:
            record[axis.section] = record.get(axis.section, {}) | axis.record()
        if len(groups := [list(axis.parameters) for axis in self.axes if axis.section == "paired"]) > 1:
            record["paired_groups"] = groups
        if self.rows.derived:
            record["derived"] = {name: entry.formula.text for name, entry in self.rows.derived.items()}
        read = (self.known[name] for name in sorted({*self.rows.read, *self.rows.derived} & set(self.known)))
        if sizes := {
            p.name: float(units.size_of(p.unit)) for p in read if p.own and units.size_of(p.unit) != 1
        }:
            record["unit_sizes"] = sizes  # by which formulas, which are in SI, read a channel's arguments
        if self.rows.variables:
            record["variables"] = list(self.rows.variables)
        if self.in_decibels:
            record["decibels"] = list(self.in_decibels)
        if self.rows.assumed:
            record["assumed"] = self.rows.assumed.record()
        if settings := self.task.record():
            record[self.task.section] = settings
        if self.reduction:
            record["reduce"] = self.reduction.record(self.rows)
        for channel in dict.fromkeys(structure.channel_model for structure in self.structures):
            for section, entries in channel.record().items():
                record[section] = record.get(section, {}) | dict(entries)
        record["parameters"] = [name for name in PARAMETERS if name not in self.rows.labels]
        if self.results != self.task.columns:
            record["keep"] = list(self.results)
        if self.skips_unresolved:
            record["unresolved"] = "skip"
        if self.plot:
            record["plot"] = self.plot
        return record | self._remarks

    @cached_property
    def _remarks(self) -> Record:
        return self.task.remarks(self.structures)

    @cached_property
    def identities(self) -> "dict[str, Identity]":
        """Of the user's functions. Where there are none, this needs no JAX."""
        if not self.task.why_not_storable() and all(
            isinstance(s.channel, str) or s.channel.is_a_table for s in self.structures
        ):
            return {}
        from .own_code import identities

        return identities(self.task, self.rows, self.structures, self.precision)

    def _is_typical(self, name: str, value: object) -> bool:
        return value == typical(self.known[name]) or (value is None and is_idle_when_unset(name))

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two studies only if their rows are. It ignores `[plot]` and the names of files.

        Typical values are left out, so that adding a parameter to jaxmc changes no study's.
        """
        if reason := self.task.why_not_storable():
            raise InputError(reason)
        identity = {key: value for key, value in self.record().items() if key not in REMARKS}
        identity["fixed"] = {n: x for n, x in sorted(identity["fixed"].items()) if not self._is_typical(n, x)}
        for axis in self.rows.axes:
            if isinstance(axis, Cases):
                identity["cases"] = [
                    axis.names,
                    axis.digest,
                    *(f"label {n}" for n in axis.labels if n in self.known),
                ]
        if self.identities:
            identity["channels"] = {name: one.digest for name, one in sorted(self.identities.items())}
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()
