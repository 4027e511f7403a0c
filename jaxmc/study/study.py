"""A whole study, parsed and checked."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..link.table import PARAMETERS, Value, plain
from ..model.structure import Structure
from ..parameters import Parameter
from .cases import Cases
from .rows import Rows
from .task import Task


@dataclass(frozen=True)
class Study:
    task: Task
    rows: Rows
    structures: list[Structure]
    known: dict[str, Parameter]
    precision: str
    plot: dict[str, Any] | None
    results: tuple[str, ...]  # those of the task's columns that are kept

    @property
    def columns(self) -> list[str]:
        return [*self.rows.names, *self.results]

    @property
    def computed(self) -> tuple[str, ...]:
        """The results, and any others that the task's warnings need."""
        return tuple(name for name in self.task.columns if name in (*self.results, *self.task.doubted))

    @cached_property
    def constants(self) -> dict[str, Value | None]:
        """Every parameter that does not vary, defaults included."""
        varying = (*self.rows.parameters, *self.task.chooses)
        defaults = {name: parameter.default for name, parameter in self.known.items()}
        return {n: v for n, v in (defaults | self.rows.fixed).items() if n not in varying}

    def record(self) -> dict[str, Any]:
        """The resolved study, ready for JSON: a frame's `attrs`."""
        record: dict[str, Any] = {"task": self.task.name, "precision": self.precision}
        record["fixed"] = {name: plain(value) for name, value in self.constants.items()}
        for axis in self.rows.axes:
            record[axis.section] = record.get(axis.section, {}) | axis.record()
        if len(groups := [list(axis.parameters) for axis in self.rows.axes if axis.section == "paired"]) > 1:
            record["paired_groups"] = groups
        if settings := self.task.record():
            record[self.task.section] = settings
        for channel in dict.fromkeys(structure.channel_model for structure in self.structures):
            for section, entries in channel.record().items():
                record[section] = record.get(section, {}) | dict(entries)
        theirs = {
            *self.rows.labels,
            *(name for name, parameter in self.known.items() if not parameter.yields),
        }
        if borrowed := [
            name for name, parameter in PARAMETERS.items() if parameter.yields and name in theirs
        ]:
            record["borrowed"] = borrowed  # names that mean something of the user's here
        if self.results != self.task.columns:
            record["keep"] = list(self.results)
        if self.plot:
            record["plot"] = self.plot
        return record

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two studies only if their rows are. It ignores `[plot]`, file names and defaults."""
        if reason := self.task.why_not_storable():
            raise InputError(reason)
        identity = {key: value for key, value in self.record().items() if key not in ("plot", "borrowed")}
        identity["fixed"] = {n: v for n, v in sorted(identity["fixed"].items()) if v != self.known[n].default}
        for axis in self.rows.axes:
            if isinstance(axis, Cases):
                identity["cases"] = [
                    axis.names,
                    axis.digest,
                    *(n for n in axis.parameters if self.known[n].yields),
                ]
        channels = {structure.channel_model for structure in self.structures}
        if versions := sorted(filter(None, (channel.version() for channel in channels))):
            identity["channels"] = versions
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()
