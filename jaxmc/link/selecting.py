"""The columns and values that a user's words pick out of a table of results."""

from collections.abc import Collection, Mapping
from itertools import count, takewhile
from typing import Any, NamedTuple

from ..errors import InputError, unknown
from ..parameters.names import find
from ..parameters.parameter import FINITE, Parameter
from ..parameters.sections import listed, table
from .migrate import migrated
from .parameters import PARAMETERS
from .table import parse_value, plain

Record = dict[str, Any]  # as JSON
# The parts of a study's record that change none of its rows.
REMARKS = ("plot", "parameters", "unresolved", "decibels", "drawn")


def column_name(name: Any, columns: Collection[str], known: Mapping[str, Parameter]) -> str:
    """The column that a name or a symbol stands for."""
    parameter = find(name, known)
    if isinstance(name, str) and name in columns:
        return name
    if parameter is not None and parameter.name in columns:
        return parameter.name
    if parameter is not None:
        raise InputError(
            f"{parameter.name} does not vary in these results; the columns are {', '.join(columns)}"
        )
    raise unknown("column", name, columns)


def per_slot_columns(name: Any, columns: Collection[str]) -> list[str]:
    """`name_0`, `name_1` and so on: the columns of a result that has a value for each slot."""
    return list(takewhile(columns.__contains__, (f"{name}_{slot}" for slot in count())))


def parse_where(where: Any, columns: Collection[str], known: Mapping[str, Parameter]) -> dict[str, list[Any]]:
    """Columns with the values to keep, in SI."""
    kept = {}
    for key, wanted in table(where).items():
        name = column_name(key, columns, known)
        kept[name] = [
            plain(parse_value(known[name], v)) if name in known and name != "channel" else v
            for v in listed(wanted)
        ]
    return kept


class RecordedAxis(NamedTuple):
    section: str
    names: list[str]  # of its columns
    size: int


def axes_in(study: Mapping[str, Any]) -> list[RecordedAxis]:
    """Those whose product is a result's rows, the last fastest. A size that is not recorded is 0."""
    if "reduce" not in study:
        return computed_axes(study)
    by = study["reduce"]["by"]
    return [a for a in computed_axes(study) if ("cases" if a.section == "cases" else a.names[0]) in by]


def reduced_in(study: Mapping[str, Any]) -> set[str]:
    """The columns of the axes that `[reduce]` ran over. If they are there, they are a best row's."""
    return {name for axis in computed_axes(study) if axis not in axes_in(study) for name in axis.names}


def computed_axes(study: Mapping[str, Any]) -> list[RecordedAxis]:
    """With those that were reduced."""

    def size_of(points: object) -> int:
        return (
            len(points) if isinstance(points, list) else points["points"] if isinstance(points, dict) else 0
        )

    axes = [
        RecordedAxis(key, study[key]["columns"], study[key]["rows"])
        for key in ("cases", "data")
        if key in study
    ]
    if sample := study.get("sample"):
        axes.append(RecordedAxis("sample", list(sample["ranges"]), sample["points"]))
    for group in filter(None, study.get("paired_groups", [list(study.get("paired", ()))])):
        axes.append(RecordedAxis("paired", group, size_of(study["paired"][group[0]])))
    return axes + [
        RecordedAxis("grid", [name], size_of(points)) for name, points in study.get("grid", {}).items()
    ]


def parameters_in(study: Mapping[str, Any]) -> dict[str, Parameter]:
    """What the names in a table of results mean, from the record of its study."""
    units = dict.fromkeys(study.get("variables", ()), "") | study.get("units", {})
    own = {name: Parameter(name, name, None, FINITE, unit, own=True) for name, unit in units.items()}
    meant = migrated(study).get("parameters", PARAMETERS)
    return {name: parameter for name, parameter in PARAMETERS.items() if name in meant} | own


def with_axes(study: Record, names: Collection[str]) -> dict[str, Any]:
    """For a table that has gained these columns, which tell its rows apart."""
    found = {**study, "grid": dict.fromkeys(names) | study.get("grid", {})}
    if "reduce" in study:  # a best row's value stays a result, though another study fixed it
        by = [*(name for name in names if name not in reduced_in(study)), *study["reduce"]["by"]]
        found["reduce"] = study["reduce"] | {"by": list(dict.fromkeys(by))}
    return found
