"""A block's rows, sorted into groups that one kernel can take together."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.structure import Structure
from ..model.table import Value, parameters_with, structural, structure_in
from ..study.axes import Columns
from ..study.rows import Rows


class Group(NamedTuple):
    """Rows that differ only in plain numbers."""

    structure: Structure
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
        known = parameters_with([self.structure.channel])
        for row in range(self.size):
            link = self.constant | {name: getattr(self.structure, name) for name in structural(known)}
            link |= {name: column[row].item() for name, column in self.varying.items()}
            yield {name: value for name, value in link.items() if value != known[name].default}


def _alike(columns: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The positions of each set of rows that agree in all these whole-number columns."""
    key = np.zeros(count, np.int64)
    for column in columns:
        key = np.unique(key * (column.max() + 1) + column, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def groups(rows: Rows, columns: Columns, count: int) -> Iterator[tuple[np.ndarray | slice, Group]]:
    """Each group, after the index that selects its rows."""
    static = structural(rows.known)
    names = [name for name in rows.parameters if name in static or name in rows.options]
    selections: list[Any] = _alike([columns[name] for name in names], count) if names else [slice(None)]
    for where in selections:
        given = rows.fixed | {name: rows.value(name, columns[name][where[0]]) for name in names}
        structure = structure_in({name: given[name] for name in static if name in given})
        known = parameters_with([structure.channel])
        # A name that a user's channel has taken means nothing to rows on another channel.
        numeric = [n for n in known if n not in static and known[n].yields == rows.known[n].yields]
        varying = {
            name: columns[name][where] for name in numeric if name in rows.parameters and name not in given
        }
        settings = {name: given.get(name, known[name].default) for name in numeric if name not in varying}
        constant = {name: value for name, value in settings.items() if value is not None}
        yield where, Group(structure, len(where) if names else count, constant, varying)
