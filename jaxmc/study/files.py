"""Study files, and the command line's changes to them."""

import re
import tomllib
from collections.abc import Collection, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from ..errors import InputError, place, show
from ..link.parameters import PARAMETERS
from ..link.table import Known
from ..parameters import units, values
from ..parameters.names import find, lookup
from ..parameters.sections import listed
from ..tables.text import open_text
from .axes import grid_axis
from .building import Tasks, build_study, read_by_reduce
from .derived import parse_derived
from .study import Study

_LARGEST_FILE = 1 << 24  # characters
_Assigned = str | list[str] | dict[str, str]


def _hint(line: str) -> str:
    if re.search("[“”‘’„]", line):
        return 'use plain quotes: "..."'
    if "\\" in line:
        return "write paths with forward slashes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "use a decimal point"
    return (
        'a value with a unit needs quotes, as in "10 ms"'
        if re.search(r"[=,\[]\s*[\d.e-]+\s*[^\W\d_e]", line)
        else ""
    )


def read_settings(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(_LARGEST_FILE + 1).lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    if len(text) > _LARGEST_FILE:
        raise InputError("this is too large for a study file; put long lists in a cases table")
    # A Windows path such as "data\new.csv" would otherwise be read with a line break in it.
    text = re.sub(
        r'(?m)(^\s*(?:cases|data)\s*=[^"\n]*"|\btaps\s*=\s*")([^"\n]*)',
        lambda m: m[1] + re.sub(r"\\+(?!u[0-9a-fA-F]{4})", "/", m[2]),
        text,
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:200] if number else ""
        details = [f"not valid TOML: {str(error)[:200]}", show(line) if line else "", _hint(line)]
        raise InputError("; ".join(filter(None, details))) from None


def _tables_of_parameters(settings: dict[str, Any]) -> list[dict[str, Any]]:
    sample = settings.get("sample")
    tables = [table for key in ("fixed", "paired", "grid") for table in listed(settings.get(key))]
    return [
        t
        for t in (*tables, sample.get("ranges") if isinstance(sample, dict) else None)
        if isinstance(t, dict)
    ]


def with_one_unit(items: list[str], separator: str) -> list[str]:
    """In 1,3,5ms and in 1:2:9um, one unit serves every number. Anything but numbers is left as it is."""
    try:
        written = {item: units.split(item)[1] for item in items if not values.is_unlimited(item)}
    except InputError:
        return items
    given = set(written.values()) - {""}
    if len(given) > 1 and "" in written.values():
        raise InputError(f"{show(separator.join(items))} has two units and a bare number; give each its unit")
    return [f"{item} {min(given)}" if given and written.get(item) == "" else item for item in items]


def parse_assignments(assignments: list[str]) -> dict[str, list[str]]:
    """`NAME=VALUE` and `NAME=A,B,C` flags."""
    parsed = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not text.strip():
            raise InputError(f"{show(assignment)} must be NAME=VALUE, or NAME=A,B,C for several values")
        key = parameter.name if (parameter := find(name.strip(), PARAMETERS)) else name.strip()
        if key in parsed:
            raise InputError(f"{key} is given twice")
        parsed[key] = [item.strip() for item in text.strip().strip("[]").split(",")]
        if parameter and parameter.unit and ":" not in text:  # other names may be those of labels
            parsed[key] = with_one_unit(parsed[key], ",")
    return parsed


def _value_of(items: list[str]) -> _Assigned:
    """One value, a list, or a range as MATLAB writes it: FROM:TO or FROM:STEP:TO."""
    if len(items) > 1 or ":" not in items[0]:
        if any(":" in item for item in items):
            raise InputError(f"{show(','.join(items))} mixes a list and a range; give one or the other")
        return with_one_unit(items, ",") if len(items) > 1 else items[0]
    parts = [part.strip() for part in items[0].split(":")]
    if len(parts) > 3:
        raise InputError(f"{show(items[0])} must be FROM:STEP:TO, or FROM:TO for a step of 1")
    written = [units.split(part)[1] for part in parts]
    if len(parts) == 2:
        if len(set(written) - {""}) > 1:
            raise InputError(f"{show(items[0])} has two units, so give its step: FROM:STEP:TO")
        parts = [parts[0], "1", parts[1]]
    return dict(zip(("from", "step", "to"), with_one_unit(parts, ":"), strict=True))


def _override(settings: dict[str, Any], name: str, value: _Assigned, known: Known) -> None:
    section = settings.setdefault("fixed" if isinstance(value, str) else "grid", {})
    for table in _tables_of_parameters(settings):
        for key in [key for key in table if (parameter := find(key, known)) and parameter.name == name]:
            if table is section:
                name = key  # keeps the axis in its place
            else:
                del table[key]
    if isinstance(section, dict):
        section[name] = value
    if isinstance(settings.get("sample"), dict) and settings["sample"].get("ranges") == {}:
        del settings["sample"]


def _is_formula(items: list[str]) -> bool:
    """As against a value such as `3 um/s`, a list or a range."""
    value = r"[-+]?(?>[\d.]+(e[-+]?\d+)?)\s*($|[:%]|[^\W\d])"
    return not values.is_unlimited(items[0]) and not re.match(value, items[0], re.IGNORECASE)


def _assign(
    settings: dict[str, Any], given: Mapping[str, list[str]], of_tasks: Collection[str]
) -> tuple[list[str], list[str]]:
    """Carry out `--set` flags. Gives the names that now have values, and the variables before that."""
    before = parse_derived(settings.get("derived", {}), PARAMETERS)
    known, assigned, names = PARAMETERS | before.variables, [], []
    for key, items in given.items():  # formulas first, since they may bring variables
        if (parameter := find(key, known)) and parameter.name in before.entries:
            settings["derived"] = {
                k: v for k, v in settings["derived"].items() if find(k, known) != parameter
            }
            if _is_formula(items):
                settings["derived"][parameter.name] = ",".join(items)
                continue
        assigned.append(key)
    known |= parse_derived(settings.get("derived", {}), PARAMETERS, of_tasks).variables
    for key in assigned:
        value = _value_of(given[key])
        grid_axis(parameter := lookup(key, known), value)
        _override(settings, parameter.name, value, known)
        names.append(parameter.name)
    return names, list(before.variables)


def open_study(
    path: Path | None,
    changes: Mapping[str, Any],
    assignments: list[str],
    tasks: Tasks,
) -> Study:
    """The study in a file, with top-level keys replaced by `changes` and parameters by `--set` flags."""
    with place("--set"):
        given = parse_assignments(assignments)
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(changes.get("cases"), str | Path):  # given from outside the file, so not relative to it
        changes["cases"] = Path(changes["cases"]).expanduser().absolute()
    with place(path):
        settings = (read_settings(path) if path else {}) | (deepcopy(changes) if given else changes)
        if given:  # so that a fault in the file is not blamed on a flag
            parse_derived(settings.get("derived", {}), PARAMETERS)
        readers = (task for task in tasks.values() if given)
        read = {name for task in readers for name in task.names_read(settings.get(task.section), PARAMETERS)}
        read |= read_by_reduce(settings, PARAMETERS) if given else set()
    with place("--set"):
        overridden, spare = _assign(settings, given, read - set(PARAMETERS)) if given else ([], [])
    with place(path):
        return build_study(settings, tasks, path.parent if path else Path(), overridden, spare)
