"""Could release 0.3 have run this study? If so, the names that came later are its own to use."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..link.table import Known
from ..parameters import newer
from ..parameters.names import find
from ..parameters.sections import is_list, listed

# What release 0.3 had. These two lists never grow.
_TASKS = ("evaluate", "capacity", "optimize", "simulate", "response", "fit")
_KEYS = (
    *("task", "precision", "keep", "unresolved", "cases", "fixed", "sample", "paired", "grid", "derived"),
    *("gradients", "optimize", "simulate", "fit", "plot"),
)
_LATER_KEYS = {"optimize": ("over", "combine"), "fit": ("time", "window", "symbols", "decode")}


def _inside(section: object, key: str) -> object:
    return section.get(key) if isinstance(section, Mapping) else None


def settings_in(study: Mapping[str, Any]) -> Iterator[tuple[object, object]]:
    """Each key that gives a parameter its values, with those as they are written."""
    tables = [study.get("fixed"), study.get("grid"), _inside(study.get("sample"), "ranges")]
    for table in (*tables, *listed(study.get("paired", []))):
        yield from table.items() if isinstance(table, Mapping) else ()


def _other_names(study: Mapping[str, Any]) -> Iterator[object]:
    for names in (
        study.get("derived"),
        _inside(study.get("gradients"), "wrt"),
        *(_inside(study.get(section), "free") for section in ("optimize", "fit")),
    ):
        for item in [] if names is None else listed(names):
            yield from item if isinstance(item, Mapping) else [item]


def is_novel(study: Mapping[str, Any], known: Known, variables: Collection[str]) -> bool:
    """By its sections alone. `variables` are the names that its formulas read, and 0.3 did not know."""
    if study.get("task", _TASKS[0]) not in _TASKS or not set(study) <= set(_KEYS):
        return True
    for section, keys in _LATER_KEYS.items():
        if any(_inside(study.get(section), key) is not None for key in keys):
            return True
    for key, value in (*settings_in(study), *((name, None) for name in _other_names(study))):
        if (parameter := find(key, known)) is None or key in variables:
            continue
        choices = listed(value) if isinstance(parameter.allowed, tuple) and is_list(value) else [value]
        if newer.is_latest(parameter) or any(newer.is_latest_choice(parameter, one) for one in choices):
            return True
    return False
