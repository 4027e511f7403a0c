"""Checks that span a study's sections. With these, every row is known to be valid before work starts."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, place, warn
from ..link.assumed import check_assumed
from ..link.table import check_one_unit, parse_channel, structure_in
from ..model.channels import model_of
from ..model.core import counting, interferers
from ..model.core.streams import check_stream
from ..model.core.structure import Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.schemes import as_assumed, check_scheme, delays_of, with_assumed
from ..model.statistics import COUNT_MODELS
from ..model.topologies import topology_of
from ..model.topologies.fusion.rules import check_votes
from ..parameters import values
from .assumptions import warn_of_assumptions
from .derived import entry_place
from .rows import Rows, alike
from .task import Scope, Task
from .usage import warn_unused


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


def _check_per_slot(rows: Rows, structures: Sequence[Structure], task: Task) -> None:
    settings = {name: [value] for name, value in rows.fixed.items()} | rows.options
    per_slot = [name for name, found in settings.items() if any(isinstance(v, values.PerSlot) for v in found)]
    for structure in structures if task.counts_molecules else ():
        check_stream(structure, per_slot)
    for name, found in settings.items():
        axis, pairs = rows.axis_of(name), []
        if axis and "slots" in axis.parameters:
            pairs = [(found[entry], slots) for entry, slots in axis.combinations([name, "slots"])]
        for value, slots in pairs or [(value, n) for n in {s.slots for s in structures} for value in found]:
            values.check_slot_count(name, value, slots)


def _check_order(rows: Rows, lower: str, upper: str, check: Callable[[np.ndarray, np.ndarray], None]) -> None:
    """`check` refuses a value of `lower` that is above its row's `upper`."""
    names = (lower, upper)
    if derived := rows.derived.keys() & set(names):
        for batch in rows.settings(names):
            varies = {name for name in names if name in batch and name not in rows.options}
            with place(entry_place(min(derived))):
                check(
                    batch[lower] if lower in varies else rows.extent(lower)[1].max(),
                    batch[upper] if upper in varies else rows.extent(upper)[0].min(),
                )
        return None
    axis = rows.axis_of(lower)
    if axis is None or axis is not rows.axis_of(upper) or axis.section == "sample":
        ends = rows.extent(lower)[1], rows.extent(upper)[0]
        return check(*ends)
    first = 1
    for batch in axis.batches():
        if axis.options.keys() & set(names):
            suspects = range(len(batch[lower]))
        else:
            excess = batch[lower] - batch[upper]
            worst = (excess > 0).argmax() if (excess > 0).any() else excess.argmax()  # a tie may be wrong too
            suspects = range(worst, worst + 1)
        for row in suspects:
            with place(f"{axis.section}, link {first + row}"):
                below, above = (values.extent(rows.value(name, batch[name][row])) for name in names)
                check(below[1], above[0])
        first += len(batch[lower])


def _check_sizes(rows: Rows, structures: Sequence[Structure], task: Task) -> None:
    least = "least_molecules"
    if (
        least in rows.given
        and not rows.known[least].own
        and any(least in MODULATIONS[s.modulation].parameters for s in structures)
    ):
        for most in {"molecules", *{"source_molecules"} & set(rows.given)} - set(task.chooses):
            _check_order(rows, least, most, values.check_sizes)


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


def _check_interferers(rows: Rows, task: Task) -> None:
    count, offset = interferers.COUNT.name, "interferer_offset"
    for name in {parameter.name for parameter in interferers.OF_EACH} & set(rows.given):
        axis = rows.axis_of(name)
        if axis and name in rows.options and count in axis.parameters:
            for entry, number in axis.combinations([name, count]):
                interferers.check_length(name, rows.value(name, entry), number)
        else:
            for value in rows.options.get(name, [rows.fixed.get(name)]):
                interferers.check_length(name, value, rows.extent(count))
    if offset in rows.given and not rows.known[offset].own and "slot_duration" not in task.chooses:
        _check_order(rows, offset, "slot_duration", interferers.check_offset)


def _check_votes(rows: Rows, structures: Sequence[Structure]) -> None:
    rules = {one.fusion for one in structures if topology_of(one).has_votes(one)}
    for batch in rows.settings(["fusion", "receivers"]) if rules else ():
        receivers = batch["receivers"] if "receivers" in batch else rows.extent("receivers")[0]
        for entry in np.unique(batch["fusion"]) if "fusion" in batch else ():
            own = receivers[batch["fusion"] == entry] if "receivers" in batch else receivers
            check_votes(str(rows.value("fusion", entry)), own)
        for rule in () if "fusion" in batch else rules:
            check_votes(rule, receivers)


def _check_counting(rows: Rows, structures: Sequence[Structure], task: Task) -> None:
    given = {name for name in rows.given if not rows.known[name].own}
    is_slot_free, window = "slot_duration" in task.chooses, "counting_window"
    absorbs = not all(structure.channel_model.is_passive for structure in structures)
    if window in given and absorbs and (not is_slot_free or window in rows.derived):
        _check_order(rows, window, "slot_duration", counting.check_window)
    several = [structure for structure in structures if structure.samples_in_a_slot > 1]
    if not several or not task.counts_molecules or "sample_spacing" not in given:
        return
    names = "samples", "sample_spacing", "sample_time", "slot_duration"
    for batch in (
        rows.settings([*names, "channel"]) if not is_slot_free or "sample_spacing" in rows.derived else ()
    ):
        found: dict[str, Any] = {n: batch.get(n, rows.fixed.get(n, rows.known[n].default)) for n in names}
        if "channel" in batch:
            is_passive = [model_of(parse_channel(channel)).is_passive for channel in rows.options["channel"]]
            found["samples"] = np.where(np.array(is_passive)[batch["channel"]], found["samples"], 1)
        counting.check_samples(*found.values())
    for channel in dict.fromkeys(structure.channel_model for structure in several):
        some = {name: rows.sample(name) for name in channel.inputs if name in rows.known}
        counting.warn_if_correlated(channel, rows.sample("sample_spacing"), some)


def _check_delay(rows: Rows, structures: Sequence[Structure], task: Task, name: str) -> None:
    kind = "channel", "statistics"
    refusing = [s for s in structures if COUNT_MODELS[s.statistics].follows_motion(s)]
    if rows.known[name].own or not task.counts_molecules or not refusing:
        return
    if name in task.nudges or any(entry.name == name for entry in task.formulas):
        COUNT_MODELS[refusing[0].statistics].refuse_delay(refusing[0], name)
    for batch in rows.settings([name, *kind]) if name in rows.given else ():
        swept, count = [n for n in kind if n in batch], len(next(iter(batch.values()), [0]))
        is_plain = name in batch and name not in rows.options
        delays = np.broadcast_to(batch[name] if is_plain else rows.extent(name)[1].max(), count)
        for where in alike([batch[n] for n in swept], count):
            structure = structure_in(rows.fixed | {n: rows.value(n, batch[n][where[0]]) for n in swept})
            if delays[where].any():
                COUNT_MODELS[structure.statistics].refuse_delay(structure, name)


def _check_formulas(rows: Rows, structures: Sequence[Structure], task: Task) -> None:
    for name in set(rows.variables) & (set(task.columns) - set(rows.derived)):
        raise InputError(
            f"[derived]: {name} is the name of a result, so a variable cannot have it; rename it"
        )
    for name, entry in rows.derived.items():
        with place(entry_place(name)):
            if "beta" in entry.formula.names and task.searches_beta:
                raise InputError(
                    "the capacity searches every beta, so a formula cannot use it; "
                    'free beta in [optimize], and maximize "rate"'
                )
            if "slots" in entry.formula.names and any(structure.is_steady for structure in structures):
                raise InputError('a formula cannot use slots where average = "steady": a stream has no frame')
    for name in set(rows.variables) & set(rows.given) - set(rows.read):
        warn(f"{name} has no effect in this study: the formula that used it is replaced")


def _check_limits(rows: Rows, structures: Sequence[Structure], task: Task, precision: str) -> None:
    for model in {COUNT_MODELS[structure.statistics] for structure in structures}:
        greatest = {
            name: rows.extent(name)[1].max() for name in model.limits(precision) if name in rows.given
        }
        model.check_limits({**greatest, **task.bounds()}, precision)


def _check_assumed(scope: Scope, task: Task, precision: str) -> None:
    rows, structures, known = scope
    if rows.assumed is None:
        return
    names = {*rows.given, "relay_pd", "relay_pf", "slot_duration"} - set(task.chooses)
    extents = {name: rows.extent(name) for name in names if not isinstance(known[name].allowed, tuple)}
    with place("[assumed]"):
        for structure in structures:
            check_assumed(structure, extents, precision)
    if "threshold" in {*rows.given, *task.chooses} - {entry.name for entry in rows.assumed.formulas}:
        warn("[assumed] has no effect in this study: the threshold is given")
    warn_unused(rows.assumed.record(), list(map(as_assumed, structures)), task, rows.read)


def check_rows(scope: Scope, task: Task, precision: str) -> None:
    rows, structures, _ = scope
    if rows.count >= 2**62:
        raise InputError(
            f"this study has about 10^{len(str(rows.count)) - 1} rows; use [sample] instead of [grid]"
        )
    for structure in structures if task.counts_molecules else ():
        check_scheme(structure, (*rows.given, *{"sample_spacing"} & set(task.chooses)))
    for label in set(rows.labels) & set(task.columns):
        raise InputError(f"the cases column {label!r} has the name of a result; rename it or remove it")
    for label in set(rows.labels) & set(rows.parameters):
        raise InputError(
            f"the cases column {label!r} is a label, but {label} is also swept; rename the column"
        )
    for name in {*rows.given, *task.chooses, *task.nudges}:
        check_one_unit(name, dict.fromkeys(structure.channel for structure in structures))
    _check_per_slot(rows, structures, task)
    relay = {"relay_pd", "relay_pf"}
    if not relay & set(task.chooses) or relay & set(rows.derived):
        _check_order(rows, "relay_pf", "relay_pd", values.check_relay)
    sampled = "sample_time" in rows.given and any(structure.has_sample_time for structure in structures)
    if sampled and ("slot_duration" not in task.chooses or "sample_time" in rows.derived):
        _check_order(rows, "sample_time", "slot_duration", values.check_sample_time)
    _check_counting(rows, structures, task)
    _check_sizes(rows, structures, task)
    _check_decay(rows, structures)
    _check_interferers(rows, task)
    _check_votes(rows, structures)
    for name in delays_of(structures[0]):
        _check_delay(rows, structures, task, name)
    _check_formulas(rows, structures, task)
    _check_limits(rows, structures, task, precision)
    _check_assumed(scope, task, precision)
    task.check(scope)
    warn_unused(rows.given, [one for own in structures for one in with_assumed(own)], task, rows.read)
    warn_of_assumptions(scope, task)
