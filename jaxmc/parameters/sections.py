"""Checks on the shape of a study's sections: tables, their keys, names and lists."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, show, unknown
from .names import lookup
from .parameter import Parameter
from .values import Each, PerSlot, Several, check_may_differ_by_slot


def table(section: Any, keys: Collection[str] | None = None, required: Iterable[str] = ()) -> dict[Any, Any]:
    if not isinstance(section, Mapping):
        raise InputError(f"expected a table of names and values, got {show(section)}")
    for key in section:
        if keys is not None and key not in keys:
            raise unknown("key", key, keys)
    for key in required:
        if key not in section:
            raise InputError(f"{key!r} is missing")
    return dict(section)


def by_parameter(section: Any, known: Mapping[str, Parameter]) -> dict[Parameter, Any]:
    """A table whose keys are parameters, by name or by symbol."""
    found = {}
    for key, value in table(section).items():
        parameter = lookup(key, known)
        if parameter in found:
            raise InputError(f"{parameter.name} is given twice")
        found[parameter] = value
    return found


def one_of(kind: str, value: Any, options: Collection[str]) -> str:
    plain = value.strip().lower() if isinstance(value, str) else None
    if plain is None or plain not in options:
        raise unknown(kind, value, options)
    return plain


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def listed(value: Any) -> list[Any]:
    """A list, from a list or from one item."""
    return list(value) if is_list(value) else [value]


def as_several(parameter: Parameter, value: object) -> Several | None:
    """If it is one, or a table such as `{ each = [...] }`. Its values are not yet checked."""
    if isinstance(value, Mapping):
        kind = Each if Each.key in value or (parameter.each and PerSlot.key not in value) else PerSlot
        value = kind(table(value, (kind.key,), required=(kind.key,))[kind.key])
    if isinstance(value, PerSlot):
        check_may_differ_by_slot(parameter)
    if isinstance(value, Each) and not parameter.each:
        raise InputError(f"{parameter.name} cannot differ from one interferer to the next")
    return value if isinstance(value, Several) else None


def not_a_list(parameter: Parameter, several: Several) -> InputError:
    owner = "interferer" if isinstance(several, Each) else "slot"
    return InputError(f"{parameter.name}: {several.key} takes a list, with one value for each {owner}")
