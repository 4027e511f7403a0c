"""`[plot]`: what to draw. The drawing itself is in the `plots` package."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, show, warn
from ..link.selecting import column_name, parse_where, per_slot_columns
from ..parameters import Parameter, values
from ..parameters.parameter import FINITE
from ..parameters.sections import is_list, listed, one_of, table
from ..tables.text import locate
from .axes import is_in_decibels

PAPER = "paper"  # a style
FORMATS = (".png", ".svg", ".pdf")


def check_figure_name(file: Any) -> Path:
    if not isinstance(file, str | Path) or Path(file).suffix.lower() not in FORMATS:
        raise InputError(
            f"cannot save a figure as {show(str(file))}: the name must end in {', '.join(FORMATS)}"
        )
    return Path(file)


def parse_limits(key: str, written: Any, parameter: Parameter | None) -> list[float | None]:
    """An axis's two ends, in SI. One that is None or "auto" is left to the data."""
    if not is_list(written) or len(written) != 2:
        raise InputError(f'{key} = {show(written)} must be [low, high]; either may be "auto"')
    number = Parameter(key, "", None, FINITE, parameter.unit if parameter else "")
    ends = [
        None if end is None or str(end) in ("auto", "") else values.number(number, end) for end in written
    ]
    if ends[0] is not None and ends[0] == ends[1]:
        raise InputError(f"{key} = {show(written)} has no length")
    return ends


def parse_plot(
    section: Any,
    columns: Collection[str],
    known: Mapping[str, Parameter],
    results: Collection[str],
    has_own: bool = False,
    folder: Path = Path(),
) -> dict[str, Any] | None:
    """The arguments for `plot`, or None if the study, as overridden, lacks one of the columns.

    `results` are the columns that any task may give. A task that `has_own` figure needs no x and y.
    """
    texts = ("title", "xlabel", "ylabel", "style")
    settings = table(section, ("x", "y", "z", "where", "xscale", "yscale", "xlim", "ylim", *texts, "format"))
    if not has_own or not settings.keys().isdisjoint("xyz"):
        table(section, required=("x", "y"))
    if settings.get("x") == "slot" and per_slot_columns(settings["y"], columns):
        columns = [*columns, "slot", settings["y"]]
    possible = {*columns, *known, *results}
    names = {
        axis: [column_name(n, possible, known) for n in listed(settings[axis])]
        for axis in "xyz"
        if axis in settings
    }
    where = parse_where(settings.get("where", {}), possible, known)
    if names.get("y") == [] or any(len(names[axis]) != 1 for axis in names if axis != "y"):
        raise InputError("x and z take one column each, and y one or more")
    for scale in {"xscale", "yscale"} & set(settings):
        settings[scale] = one_of(scale, settings[scale], ("linear", "log"))
    for axis in (axis for axis in "xy" if f"{axis}lim" in settings):
        key, column = f"{axis}lim", names.get(axis, ["time" if axis == "x" else ""])[0]
        ends = parse_limits(key, settings[key], known.get(column.removesuffix("_opt")))
        settings[key] = [x if is_in_decibels(x) else si for x, si in zip(settings[key], ends, strict=True)]
    settings["format"] = one_of("format", settings.get("format", "png"), [suffix[1:] for suffix in FORMATS])
    if isinstance(style := settings.get("style"), str | Path) and style != PAPER:
        is_a_file = "\0" not in str(style) and os.path.isfile(path := locate(style, folder))
        settings["style"] = str(path.absolute() if is_a_file else style)
    for key in (key for key in texts if not isinstance(settings.get(key, ""), str)):
        raise InputError(f"{key} = {show(settings[key])} must be text")
    for name in [name for found in names.values() for name in found if name not in columns]:
        warn(f"no figure is drawn: [plot] asks for {name}, which this study neither varies nor keeps")
        return None
    chosen = {axis: found if len(found) > 1 else found[0] for axis, found in names.items()}
    return settings | chosen | {"where": {name: kept for name, kept in where.items() if name in columns}}
