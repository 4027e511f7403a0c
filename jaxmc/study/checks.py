"""Checks that span a study's sections. With these, every row is known to be valid before work starts."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError, place
from ..link.table import check_one_unit, parse_channel
from ..model.channels import model_of
from ..model.detectors import DETECTORS
from ..model.statistics import COUNT_MODELS
from ..model.structure import Structure
from ..parameters import values
from .assumptions import warn_of_assumptions
from .rows import Rows
from .task import Scope, Task
from .usage import warn_unused


def check_given_once(rows: Rows, task: Task | None = None) -> None:
    places = [(name, "[fixed]") for name in rows.fixed]
    places += [(name, f"[{task.section}] free") for name in task.chooses] if task else []
    places += [
        (n, a.section if a.section == "cases" else f"[{a.section}]") for a in rows.axes for n in a.parameters
    ]
    for name, count in Counter(name for name, _ in places).items():
        if count > 1:
            raise InputError(
                f"{name} is given twice: in {' and in '.join(p for n, p in places if n == name)}"
            )


def _check_per_slot(rows: Rows, structures: Sequence[Structure]) -> None:
    settings = {name: [value] for name, value in rows.fixed.items()} | rows.options
    for name, found in settings.items():
        axis, pairs = rows.axis_of(name), []
        if axis and "slots" in axis.parameters:
            pairs = [(found[entry], slots) for entry, slots in axis.combinations([name, "slots"])]
        for value, slots in pairs or [(value, n) for n in {s.slots for s in structures} for value in found]:
            values.check_slot_count(name, value, slots)


def _check_order(rows: Rows, lower: str, upper: str, check: Callable[[np.ndarray, np.ndarray], None]) -> None:
    """`check` refuses a value of `lower` that is above its row's `upper`."""
    names = (lower, upper)
    axis = rows.axis_of(lower)
    if axis is None or axis is not rows.axis_of(upper) or axis.section == "sample":
        ends = rows.extent(lower)[1], rows.extent(upper)[0]
        return check(*ends)
    first = 1
    for batch in axis.batches():
        if axis.options.keys() & set(names):
            suspects = range(len(batch[lower]))
        else:
            wrong = batch[lower] > batch[upper]
            suspects = range(wrong.argmax(), wrong.argmax() + wrong.any())
        for row in suspects:
            with place(f"{axis.section}, link {first + row}"):
                check(*(values.extent(rows.value(name, batch[name][row]))[0] for name in names))
        first += len(batch[lower])


def _check_decay(rows: Rows, structures: Sequence[Structure]) -> None:
    axis = rows.axis_of("decay_rate")
    if axis and "channel" in axis.parameters:
        entries = {
            entry
            for batch in axis.batches()
            for entry in np.unique(batch["channel"][batch["decay_rate"] > 0])
        }
        decaying = [parse_channel(rows.value("channel", entry)) for entry in entries]
    else:
        decaying = [structure.channel for structure in structures] * bool(rows.extent("decay_rate")[1] > 0)
    for channel in decaying:
        model_of(channel).refuse_decay()


def _check_limits(rows: Rows, structures: Sequence[Structure], task: Task, precision: str) -> None:
    for model in {COUNT_MODELS[structure.statistics] for structure in structures}:
        greatest = {
            name: rows.extent(name)[1].max() for name in model.limits(precision) if name in rows.given
        }
        model.check_limits({**greatest, **task.bounds()}, precision)


def check_rows(scope: Scope, task: Task, precision: str) -> None:
    rows, structures, _ = scope
    if rows.count >= 2**62:
        raise InputError(
            f"this study has about 10^{len(str(rows.count)) - 1} rows; use [sample] instead of [grid]"
        )
    for detector in {structure.detector for structure in structures}:
        DETECTORS[detector].check(rows.given)
    for label in set(rows.labels) & set(task.columns):
        raise InputError(f"the cases column {label!r} has the name of a result; rename it or remove it")
    for label in set(rows.labels) & set(rows.parameters):
        raise InputError(
            f"the cases column {label!r} is a label, but {label} is also swept; rename the column"
        )
    for name in {*rows.given, *task.chooses, *task.nudges}:
        check_one_unit(name, dict.fromkeys(structure.channel for structure in structures))
    _check_per_slot(rows, structures)
    if not {"relay_pd", "relay_pf"} & set(task.chooses):
        _check_order(rows, "relay_pf", "relay_pd", values.check_relay)
    sampled = "sample_time" in rows.given and any(structure.samples for structure in structures)
    if sampled and "slot_duration" not in task.chooses:
        _check_order(rows, "sample_time", "slot_duration", values.check_sample_time)
    _check_decay(rows, structures)
    _check_limits(rows, structures, task, precision)
    task.check(scope)
    warn_unused(rows.given, structures, task)
    warn_of_assumptions(scope, task)
