"""A block's rows, sorted into groups that one kernel can take together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..link.table import Value, parameters_with, structural, structure_in
from ..model.structure import Structure
from ..study.axes import Columns
from ..study.rows import Rows
from .shapes import Shape


class Group(NamedTuple):
    """Rows that differ only in plain numbers."""

    shape: Shape
    size: int
    constant: dict[str, Value]
    varying: Columns
    row_data: np.ndarray | None = None  # the task's own
    channels: np.ndarray | None = None  # rows with the same number share their arrivals

    def cut(self, start: int, stop: int) -> "Group":
        return self._replace(
            size=min(stop, self.size) - start,
            varying={name: column[start:stop] for name, column in self.varying.items()},
            row_data=None if self.row_data is None else self.row_data[start:stop],
            channels=None if self.channels is None else self.channels[start:stop],
        )

    def links(self) -> Iterator[dict[str, Value]]:
        """Each row's parameters, other than those at their defaults."""
        known = parameters_with([self.shape.structure.channel])
        for row in range(self.size):
            link = self.constant | {name: getattr(self.shape.structure, name) for name in structural(known)}
            link |= {name: column[row].item() for name, column in self.varying.items()}
            yield {name: value for name, value in link.items() if value != known[name].default}


def _alike(columns: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The positions of each set of rows that agree in all these whole-number columns."""
    key = np.zeros(count, np.int64)
    for column in columns:
        key = np.unique(key * (column.max() + 1) + column, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def _structures(
    rows: Rows, columns: Columns, count: int
) -> Iterator[tuple[np.ndarray | slice, Structure, dict[str, Value]]]:
    """The rows of each structure that have the same options, and all the values that they share."""
    static = structural(rows.known)
    names = [name for name in rows.parameters if name in static or name in rows.options]
    selections: list[Any] = _alike([columns[name] for name in names], count) if names else [slice(None)]
    for where in selections:
        given = rows.fixed | {name: rows.value(name, columns[name][where[0]]) for name in names}
        yield where, structure_in({name: given[name] for name in static if name in given}), given


def groups(
    rows: Rows, shapes: Mapping[Structure, Shape], columns: Columns, count: int
) -> Iterator[tuple[np.ndarray | slice, Group]]:
    """Each group, after the index that selects its rows."""
    static, padding = structural(rows.known), defaultdict[str, np.ndarray](lambda: np.zeros(count))
    merged: dict[tuple[Shape, int], tuple[list[np.ndarray | slice], dict[str, Value]]] = {}
    for number, (where, structure, given) in enumerate(_structures(rows, columns, count)):
        shape = shapes[structure]
        for name in shape.padded:
            padding[name][where] = structure.padding()[name]
        merged.setdefault((shape, 0 if shape.padded else number), ([], given))[0].append(where)
    for (shape, _), (parts, given) in merged.items():
        where = parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))  # type: ignore[arg-type]
        known = parameters_with([shape.structure.channel])
        # A name that a user's channel has taken means nothing to rows on another channel.
        numeric = [n for n in known if n not in static and known[n].yields == rows.known[n].yields]
        varying = {n: columns[n][where] for n in numeric if n in rows.parameters and n not in given}
        settings = {name: given.get(name, known[name].default) for name in numeric if name not in varying}
        constant = {name: value for name, value in settings.items() if value is not None}
        varying |= {name: padding[name][where] for name in shape.padded}
        yield where, Group(shape, count if isinstance(where, slice) else len(where), constant, varying)
