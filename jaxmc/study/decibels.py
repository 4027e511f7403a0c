"""The values that a study gives in dB. They are plain ratios by the time that a formula reads them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..parameters.formulas import Tree
from ..parameters.names import lookup
from ..parameters.sections import is_list, listed
from .axes import is_in_decibels
from .rows import Rows


def _written(settings: Mapping[str, Any], rows: Rows, with_fixed: bool) -> Iterator[tuple[str, object]]:
    """Each parameter that a section gives, with its values as they are written."""
    tables = [
        settings.get("grid", {}),
        *listed(settings.get("paired", {})),
        settings.get("sample", {}).get("ranges", {}),
    ]
    for table in tables + [settings.get("fixed", {})] * with_fixed:
        yield from ((lookup(key, rows.known).name, spec) for key, spec in table.items())


def swept_in_decibels(settings: Mapping[str, Any], rows: Rows) -> tuple[str, ...]:
    """The variables that are, and so are drawn in dB."""
    return tuple(
        name
        for name, spec in _written(settings, rows, with_fixed=False)
        if name in rows.variables
        and all(
            map(
                is_in_decibels,
                listed(spec.get("from", spec.get("mean")) if isinstance(spec, Mapping) else spec),
            )
        )
    )


def _has_decibels(written: object) -> bool:
    if isinstance(written, Mapping):
        return any(map(_has_decibels, written.values()))
    if is_list(written) and getattr(getattr(written, "dtype", None), "kind", "O") in "OU":
        return any(map(_has_decibels, written))  # type: ignore[call-overload]
    return is_in_decibels(written)


def _names(tree: Tree) -> set[str]:
    """Not those in a logarithm, which turns a ratio back into dB."""
    if isinstance(tree, tuple):
        return set() if tree[0] in ("log", "log10") else set[str]().union(*map(_names, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def _taken_for_decibels(tree: Tree) -> Iterator[str]:
    """The names in a power of 10; and in any other exponent, those that say dB."""
    if not isinstance(tree, tuple):
        return
    if tree[0] in ("**", "exp"):
        yield from (n for n in _names(tree[-1]) if tree[1] == 10 or re.search(r"(?i)db$", n))
    for operand in tree[1:]:
        yield from _taken_for_decibels(operand)


def check_converted_once(settings: Mapping[str, Any], rows: Rows, trees: Mapping[str, Tree]) -> None:
    """`trees` are those of the study's formulas, by their place in it."""
    in_decibels = {name for axis in rows.axes for name in axis.in_decibels}
    in_decibels |= {name for name, spec in _written(settings, rows, with_fixed=True) if _has_decibels(spec)}
    for where, tree in trees.items():
        for twice in sorted(_copied_from(set(_taken_for_decibels(tree)), rows) & in_decibels):
            raise InputError(
                f"{where}: {twice} is given in dB, so it is a plain ratio already (13 dB is 19.95), and this "
                "formula converts it again; leave out the power, or give it without dB"
            )


def _copied_from(names: set[str], rows: Rows) -> set[str]:
    """These, and what their formulas read outside a logarithm."""
    read = (_names(rows.derived[name].formula.tree) for name in names & set(rows.derived))
    return names.union(*(_copied_from(own, rows) for own in read))
