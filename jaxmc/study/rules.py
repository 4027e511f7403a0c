"""A link's rules, on every row of a study and at every corner of a design's bounds."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from ..errors import InputError, place
from ..link.rules import Bounds, Rule, corners, first_fault
from ..link.table import Value
from ..model.core.structure import STRUCTURE
from ..model.pipeline.schemes import as_assumed
from ..parameters import values
from .axes import Axis, Listed, alike
from .derived import entry_place
from .rows import Rows


def _extremes(rows: Rows, axis: Axis, names: Collection[str]) -> list[Axis]:
    """Axes that break a rule if this one does. Unless it ties two of these together, a few points do."""
    own = [name for name in axis.parameters if name in names]
    if axis.section != "sample" and (len(own) > 1 or rows.options.keys() & set(own)):
        return [axis]
    points = {name: corners(*np.ravel(rows.extent(name))) for name in own}
    if isinstance(axis, Listed):  # which need not have the 0 between its ends
        points = {
            n: np.append(x[[0, -1]], min(axis.columns[n], key=abs) if len(x) > 2 else [])
            for n, x in points.items()
        }
    return [Listed("corners", {name: values.as_column(rows.known[name], x)}) for name, x in points.items()]


def _place(rows: Rows, some: Rows, names: Collection[str], number: int) -> str | None:
    """Of the setting with this number among `some`."""
    if derived := rows.derived.keys() & set(names):
        return entry_place(min(derived))
    points = np.unravel_index(number, [axis.size for axis in some.axes]) if some.axes else ()
    tables = (
        f"{a.section}, link {n + 1}"
        for a, n in zip(some.axes, points, strict=True)
        if a.section in ("cases", "paired")
    )
    return next(tables, None)


def _faults(
    rows: Rows, rule: Rule, bounds: Bounds, assumed: Mapping[str, Value]
) -> Iterator[tuple[str | None, str]]:
    names = {*rule.names, *rule.reads} - set(assumed)
    some = rows
    if not names & set(rows.derived):
        some = rows.with_axes([part for axis in rows.axes for part in _extremes(rows, axis, names)])
    # The rule does not read a channel that varies, but a structure needs one.
    usual = rows.constants | {"channel": rows.options.get("channel", [rows.constants["channel"]])[0]}
    done = 0
    for batch in some.settings(names, assumed):
        count = len(next(iter(batch.values()), [0]))
        chosen = [name for name in names & set(batch) if name in STRUCTURE or name in rows.options]
        for where in alike([batch[name] for name in chosen], count):
            given = usual | {name: batch[name][where] for name in names & set(batch)}
            given |= {name: rows.value(name, batch[name][where[0]]) for name in chosen}
            structure = rows.structure_with(given)
            free = {name: ends for name, ends in bounds.items() if name in names - set(batch)}
            if fault := first_fault(
                rule, as_assumed(structure) if assumed else structure, given | dict(assumed), free
            ):
                yield _place(rows, some, names, done + where[fault[0]]), fault[1]
        done += count


def check_rules(rows: Rows, rules: Iterable[Rule], bounds: Bounds, assumed: Mapping[str, Value] = {}) -> None:
    """With `assumed`, on the links that the receivers assume."""
    given = {*rows.given, *bounds, *assumed}
    for rule in rules:
        if not given.isdisjoint((*rule.names, *rule.reads)) and rule.names[0] in {*given, *rows.implied}:
            for where, message in _faults(rows, rule, bounds, assumed):
                with place(where):
                    raise InputError(message)
