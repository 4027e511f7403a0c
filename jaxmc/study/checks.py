"""Checks that span a study's sections. With these, every row is known to be valid before work starts."""

from collections import Counter

import numpy as np

from ..model.channels.user import channel as channels
from ..parameters import values
from ..errors import InputError, place
from ..parameters.common import PARAMETERS
from ..parameters.values import PerSlot
from .axes import Axis
from ..tasks.optimize.settings import Optimize
from .rows import Rows
from .task import Evaluate, Simulate, Task
from .usage import Structure, check_design, check_gradients, check_simulation, warn_unused


def _axis_of(rows: Rows, name: str) -> Axis | None:
    return next((axis for axis in rows.axes if name in axis.parameters), None)


def _extent(rows: Rows, name: str) -> tuple[np.ndarray, np.ndarray]:
    axis = _axis_of(rows, name)
    return axis.extent(name) if axis else values.extent(rows.fixed.get(name, PARAMETERS[name].default))


def check_given_once(rows: Rows, free: list[str]) -> None:
    places = [(name, "[fixed]") for name in rows.fixed] + [(name, "[optimize] free") for name in free]
    places += [
        (n, a.section if a.section == "cases" else f"[{a.section}]") for a in rows.axes for n in a.parameters
    ]
    for name, count in Counter(name for name, _ in places).items():
        if count > 1:
            raise InputError(
                f"{name} is given twice: in {' and in '.join(p for n, p in places if n == name)}"
            )


def _check_per_slot(rows: Rows, structures: list[Structure]) -> None:
    settings = {name: [value] for name, value in rows.fixed.items()} | rows.options
    for name, found in settings.items():
        axis, pairs = _axis_of(rows, name), []
        if axis and "slots" in axis.parameters:
            pairs = [(found[entry], slots) for entry, slots in axis.combinations([name, "slots"])]
        for value, slots in pairs or [(value, n) for n in {s.slots for s in structures} for value in found]:
            values.check_slot_count(name, value, slots)


def _check_relay(rows: Rows) -> None:
    names = ("relay_pf", "relay_pd")
    axis = _axis_of(rows, "relay_pf")
    if axis is None or axis is not _axis_of(rows, "relay_pd") or axis.section == "sample":
        ends = _extent(rows, "relay_pf")[1], _extent(rows, "relay_pd")[0]
        return values.check_relay(*ends)
    first = 1
    for batch in axis.batches():
        if axis.options.keys() & set(names):
            suspects = range(len(batch["relay_pf"]))
        else:
            wrong = batch["relay_pf"] > batch["relay_pd"]
            suspects = range(wrong.argmax(), wrong.argmax() + wrong.any())
        for row in suspects:
            with place(f"{axis.section}, link {first + row}"):
                values.check_relay(*(values.extent(rows.value(name, batch[name][row]))[0] for name in names))
        first += len(batch["relay_pf"])


def _check_decay(rows: Rows, structures: list[Structure]) -> None:
    axis = _axis_of(rows, "decay_rate")
    if axis and "channel" in axis.parameters:
        entries = {
            entry
            for batch in axis.batches()
            for entry in np.unique(batch["channel"][batch["decay_rate"] > 0])
        }
        decaying = [rows.value("channel", entry) for entry in entries]
    else:
        decaying = [structure.channel for structure in structures] * bool(_extent(rows, "decay_rate")[1] > 0)
    for channel in decaying:
        channels.refuse_decay(channel)


def _check_whole_bursts(rows: Rows) -> None:
    for name in {"molecules", "source_molecules"} & set(rows.given):
        axis = _axis_of(rows, name)
        found = rows.options.get(name) or (
            (batch[name] for batch in axis.batches()) if axis else [rows.fixed[name]]
        )
        for value in found:
            sizes = np.ravel(value.values if isinstance(value, PerSlot) else value)
            if (sizes % 1).any():
                raise InputError(
                    f"{name} = {sizes[sizes % 1 > 0][0]:g} cannot be simulated: a burst is a whole number of "
                    "molecules; list whole numbers, or use a range with a whole step"
                )


def check_rows(rows: Rows, structures: list[Structure], task: Task) -> None:
    if rows.count >= 2**62:
        raise InputError(
            f"this study has about 10^{len(str(rows.count)) - 1} rows; use [sample] instead of [grid]"
        )
    values.check_one_detector(rows.given)
    for label in set(rows.labels) & set(task.columns):
        raise InputError(f"the cases column {label!r} has the name of a result; rename it or remove it")
    _check_per_slot(rows, structures)
    free = {free.name for free in task.free} if isinstance(task, Optimize) else set()
    if not free & {"relay_pd", "relay_pf"}:
        _check_relay(rows)
    _check_decay(rows, structures)
    if isinstance(task, Simulate):
        check_simulation(task, structures)
        _check_whole_bursts(rows)
    elif isinstance(task, Optimize):
        needed = {"relay_pd", "relay_pf"} | ({"threshold", "target_pf"} & set(rows.given))
        with place("[optimize]"):
            check_design(task, structures, {name: _extent(rows, name) for name in needed})
    elif isinstance(task, Evaluate):
        with place("[gradients]"):
            check_gradients(task, structures, rows.given)
    warn_unused(rows.given, structures, task)
