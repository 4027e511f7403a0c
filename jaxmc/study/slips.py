"""Formulas that are valid, but may not say what their author meant."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import warn
from ..link.table import PARAMETERS
from ..parameters.formulas import Tree
from ..parameters.names import find
from ..parameters.sections import is_list
from .axes import is_in_decibels
from .derived import Formulas, entry_place
from .novelty import settings_in
from .rows import Rows


def _has_decibels(written: object) -> bool:
    if isinstance(written, Mapping):
        return any(map(_has_decibels, written.values()))
    if is_list(written) and getattr(getattr(written, "dtype", None), "kind", "O") in "OU":
        return any(map(_has_decibels, written))  # type: ignore[call-overload]
    return is_in_decibels(written)


def _names(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set[str]().union(*map(_names, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def _taken_for_decibels(tree: Tree) -> Iterator[str]:
    """The names in a power of 10; and in any other exponent, those that say dB."""
    if not isinstance(tree, tuple):
        return
    if tree[0] in ("**", "exp"):
        yield from (n for n in _names(tree[-1]) if tree[1] == 10 or re.search(r"(?i)db$", n))
    for operand in tree[1:]:
        yield from _taken_for_decibels(operand)


def warn_of_slips(formulas: Formulas, rows: Rows, study: Mapping[str, Any]) -> None:
    for written, name in formulas.symbols.items():
        warn(
            f"[derived]: {written} is the symbol of {name}, so the formula reads that parameter, and a value "
            f"for {written} sets it; write {name} if you mean it, or give your variable another name"
        )
    for name in sorted(formulas.variables.keys() & PARAMETERS.keys()):
        warn(
            f"[derived]: {name} is a variable of yours here, and not the newer parameter of that name; "
            "to mean the parameter, set it from a variable with another name"
        )
    in_decibels = {name for axis in rows.axes for name in axis.in_decibels} | {
        parameter.name
        for key, written in settings_in(study)
        if (parameter := find(key, rows.known)) and _has_decibels(written)
    }
    for name, entry in formulas.entries.items():
        for twice in sorted(rows.sources(set(_taken_for_decibels(entry.formula.tree))) & in_decibels):
            warn(
                f"{entry_place(name)}: {twice} is given in dB, so it is a plain ratio already (13 dB is "
                "19.95), and this formula converts it again; leave out the power, or give it without dB"
            )
