"""A MATLAB file as a table, whose columns are its vectors of one length, or those of one matrix."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown, warn
from ..parameters import Parameter
from .headers import parameter_in
from .layout import numbered
from .table import Piece, Table, reading
from .text import read_start

_SAVE_AGAIN = "in MATLAB, load it and then save('older.mat', '-v7')"


def is_matlab(path: Path) -> bool:
    return read_start(path, 6) == b"MATLAB" or (path.suffix.lower() == ".mat" and 0 in read_start(path, 20))


class _Variable(NamedTuple):
    owner: str  # its struct, such as `runs(2)`; empty if it has none
    name: str
    values: np.ndarray

    @property
    def path(self) -> str:
        return f"{self.owner}.{self.name}".lstrip(".")

    @property
    def is_plain(self) -> bool:
        kind = self.values.dtype.kind
        return kind in "iufbU" or (kind == "O" and all(map(_is_a_cell, self.values.flat)))

    def is_within(self, name: str) -> bool:
        return self.path == name or self.path.startswith((f"{name}.", f"{name}("))


def _is_a_cell(value: object) -> bool:
    return isinstance(value, str | Real) or (isinstance(value, np.ndarray) and not value.size)


def _variables(fields: Mapping[str, Any], owner: str = "") -> Iterator[_Variable]:
    """A struct's fields stand for themselves."""
    for name, value in fields.items():
        path = f"{owner}.{name}".lstrip(".")
        is_a_list = isinstance(value, list) or (getattr(value, "dtype", "") == "O" and value.ndim == 1)
        if isinstance(value, Mapping):
            yield from _variables(value, path)
        elif is_a_list and not all(map(_is_a_cell, value)):  # an array of structs, or of arrays
            if all(isinstance(x, Mapping) and all(map(_is_a_cell, x.values())) for x in value):
                yield from _variables({key: [x.get(key, "") for x in value] for key in value[0]}, path)
            else:
                yield from _variables({f"{name}({n})": x for n, x in enumerate(value, 1)}, owner)
        elif not name.startswith("__"):
            yield _Variable(owner, name, np.fromiter(value, object) if is_a_list else np.asarray(value))


def _tables(variables: Sequence[_Variable]) -> list[list[_Variable]]:
    """Each matrix, and each set of vectors of one length. Structs with like fields are tables apart."""
    names = [one.name for one in variables]
    found = defaultdict(list)
    for one in (one for one in variables if one.is_plain and one.values.size and one.values.ndim <= 2):
        is_apart = any(names.count(x.name) > 1 for x in variables if x.owner == one.owner)
        found[one.path if one.values.ndim == 2 else (one.owner * is_apart, one.values.size)].append(one)
    return [table for table in found.values() if table[0].values.size > 1] or list(found.values())


def _the_one_meant(tables: list[list[_Variable]], known: Mapping[str, Parameter]) -> list[_Variable]:
    """Vectors that name a parameter, unless a longer matrix or other such vectors could be meant."""
    if not tables:
        raise InputError(
            "it holds no vectors of real numbers; save each column as a variable of its own. For a table T, "
            "that is S = table2struct(T, 'ToScalar', true); save('columns.mat', '-struct', 'S')"
        )
    if named := [table for table in tables if any(parameter_in(one.name, known) for one in table)]:
        rows = min(table[0].values.size for table in named)
        matrices = (
            table for table in tables if table[0].values.ndim == 2 and not parameter_in(table[0].name, known)
        )
        tables = named + [table for table in matrices if max(table[0].values.shape) >= rows]
    if len(tables) == 1:
        return tables[0]
    sizes = (" × ".join(map(str, table[0].values.shape or (1,))) for table in tables)
    some = [
        f"{', '.join(x.path for x in table[:4])} ({size})" for table, size in zip(tables, sizes, strict=True)
    ]
    example = tables[0][0].owner or [one.path for one in tables[0]]
    raise InputError(
        f"which table is meant? It holds {'; '.join(some[:8])}. Name its struct, its matrix or its vectors, "
        f'as in {{ file = "...", variable = {json.dumps(example)} }}'
    )


def _cells(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "O":
        return np.fromiter(("" if isinstance(x, np.ndarray) else x for x in values), object)
    return np.char.strip(values).astype(object) if values.dtype.kind == "U" else values


def from_matlab(path: Path, known: Mapping[str, Parameter], wanted: Sequence[str] = ()) -> Table:
    """From the `wanted` variables, if any are."""
    from scipy import io

    if read_start(path, 10) == b"MATLAB 7.3":
        raise InputError(f"a file of version 7.3 cannot be read; {_SAVE_AGAIN}")
    with reading("MATLAB"), path.open("rb") as file:
        every = list(_variables(io.loadmat(file, simplify_cells=True)))
    for name in (name for name in wanted if not any(one.is_within(name) for one in every)):
        raise unknown("variable", name, [x for one in every for x in (one.owner, one.path) if x])
    variables = [one for one in every if not wanted or any(map(one.is_within, wanted))]
    table = _the_one_meant(_tables(variables), known)
    if has_header := (first := table[0].values).ndim < 2:
        header, columns = [one.name for one in table], [one.values.ravel() for one in table]
    else:
        columns = list(first if len(first) < first.shape[1] > 100 else first.T)
        header = numbered(len(columns))
    used = {one.path for one in table}
    if left := [one.path for one in variables if one.path not in used and parameter_in(one.name, known)]:
        warn(
            f"{path.name} has {', '.join(left)}, but not as a vector of {len(columns[0]):,} values like "
            "the others, so it is not read"
        )
    piece = Piece(range(1, len(columns[0]) + 1), list(map(_cells, columns)))
    return Table(header, lambda: iter([piece]), has_header=has_header)
