"""`[plot]`: what to draw. The drawing itself is in the `plots` package."""

from collections.abc import Collection, Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from ..errors import InputError, show, unknown, warn
from ..parameters.common import CAPACITY_METRICS, Parameter, find
from .axes import parse_value, plain
from ..parameters.sections import listed, one_of, table
from .task import Simulate

FORMATS = (".png", ".svg", ".pdf")


def check_figure_name(file: Any) -> Path:
    if not isinstance(file, str | Path) or Path(file).suffix.lower() not in FORMATS:
        raise InputError(
            f"cannot save a figure as {show(str(file))}: the name must end in {', '.join(FORMATS)}"
        )
    return Path(file)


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


def parse_plot(
    section: Any, columns: Collection[str], known: Mapping[str, Parameter]
) -> dict[str, Any] | None:
    """The arguments for `plot`, or None if the study, as overridden, lacks one of the columns."""
    settings = table(
        section, ("x", "y", "z", "where", "xscale", "yscale", "title", "format"), required=("x", "y")
    )
    if settings["x"] == "slot" and per_slot_columns(settings["y"], columns):
        columns = [*columns, "slot", settings["y"]]
    possible = {*columns, *known, *CAPACITY_METRICS, *Simulate.simulated_columns}
    names = {
        axis: [column_name(n, possible, known) for n in listed(settings[axis])]
        for axis in "xyz"
        if axis in settings
    }
    where = parse_where(settings.get("where", {}), possible, known)
    if not names["y"] or any(len(names[axis]) != 1 for axis in names if axis != "y"):
        raise InputError("x and z take one column each, and y one or more")
    for scale in {"xscale", "yscale"} & set(settings):
        settings[scale] = one_of(scale, settings[scale], ("linear", "log"))
    settings["format"] = one_of("format", settings.get("format", "png"), [suffix[1:] for suffix in FORMATS])
    if not isinstance(settings.get("title", ""), str):
        raise InputError(f"title = {show(settings['title'])} must be text")
    for name in [name for found in names.values() for name in found if name not in columns]:
        warn(f"no figure is drawn: [plot] asks for {name}, which this study neither varies nor computes")
        return None
    chosen = {axis: found if len(found) > 1 else found[0] for axis, found in names.items()}
    return settings | chosen | {"where": {name: kept for name, kept in where.items() if name in columns}}
