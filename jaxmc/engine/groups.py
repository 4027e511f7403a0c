"""A block's rows, sorted into groups that one kernel can take together."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..link.parameters import typical, with_stand_ins
from ..link.table import Value, is_dormant, parameters_with
from ..model.core.structure import STRUCTURE, Structure
from ..model.topologies import topology_of
from ..scheduling import schedule_of
from ..scheduling.padding import Padding, padding_of
from ..study.axes import Columns, alike
from ..study.rows import Rows
from .shapes import Shape


class Group(NamedTuple):
    """Rows that differ only in plain numbers."""

    shape: Shape
    size: int
    constant: dict[str, Value]
    varying: Columns
    padding: Padding[np.ndarray]
    row_data: np.ndarray | None = None  # the task's own
    channels: np.ndarray | None = None  # rows with the same number share their arrivals

    def take(self, rows: slice | np.ndarray) -> "Group":
        def some(column: np.ndarray | None) -> np.ndarray | None:
            return None if column is None else column[rows]

        return self._replace(
            size=len(range(self.size)[rows] if isinstance(rows, slice) else rows),
            varying={name: column[rows] for name, column in self.varying.items()},
            padding=Padding(*map(some, self.padding)),
            row_data=some(self.row_data),
            channels=some(self.channels),
        )

    def order_by_law(self, beside_the_law: Collection[str]) -> np.ndarray | None:
        """An order in which rows with one law are neighbours, if the count model gains from that."""
        last = schedule_of(self.shape.structure).after_the_law(self.shape.structure)
        if not set(last) & {*self.varying, *self.shape.padded}:
            return None
        # The first key changes fastest. The noise comes late, since a law may follow its rough level.
        names = sorted(
            self.varying,
            key=lambda name: (name not in beside_the_law, last.index(name) if name in last else -1),
        )
        sizes = [column for column in self.padding._replace(detector=None) if column is not None]
        keys = [*(self.varying[name] for name in names), *sizes]
        return np.lexsort(keys) if keys else None

    def links(self) -> Iterator[dict[str, Value]]:
        """Each row's parameters, other than those at their typical values."""
        known = parameters_with([self.shape.structure.channel])
        for row in range(self.size):
            link = self.constant | {name: getattr(self.shape.structure, name) for name in STRUCTURE}
            link |= {name: column[row].item() for name, column in self.varying.items()}
            yield {
                name: value for name, value in link.items() if name in known and value != typical(known[name])
            }


def _structures(
    rows: Rows, columns: Columns, count: int
) -> Iterator[tuple[np.ndarray | slice, Structure, dict[str, Value]]]:
    """The rows of each structure that have the same options, and those options."""
    names = [name for name in rows.parameters if name in rows.structural or name in rows.options]
    selections: Sequence[np.ndarray | slice] = (
        alike([columns[name] for name in names], count) if names else [slice(None)]
    )
    for where in selections:
        given = {name: rows.value(name, columns[name][where][0]) for name in names}
        yield where, rows.structure_with(given), given


def groups(
    rows: Rows, shapes: Mapping[Structure, Shape], columns: Columns, count: int
) -> Iterator[tuple[np.ndarray | slice, Group]]:
    """Each group, after the index that selects its rows."""
    padding = dict[str, np.ndarray]()
    merged: dict[tuple[Shape, object], tuple[list[np.ndarray | slice], dict[str, Value]]] = {}
    for number, (where, structure, given) in enumerate(_structures(rows, columns, count)):
        shape = shapes[structure]
        for name in shape.padded:
            value = getattr(padding_of(structure), name)
            padding.setdefault(name, np.zeros(count, bool if isinstance(value, bool) else np.int32))[
                where
            ] = value
        # Padding joins structures. All else that is one value for a group must agree.
        constants = (
            topology_of(structure).constants(structure),
            {n: x for n, x in given.items() if n not in STRUCTURE},
        )
        merged.setdefault((shape, repr(constants) if shape.padded else number), ([], given))[0].append(where)
    for (shape, _), (parts, given) in merged.items():
        where = parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))  # type: ignore[arg-type]
        known = {**parameters_with([shape.structure.channel]), **rows.variables}
        numeric = [name for name in known if name not in STRUCTURE]
        varying = {n: columns[n][where] for n in numeric if n in rows.parameters and n not in given}
        # Two channels may have other defaults for an argument of one name.
        every = with_stand_ins(
            {n: p.default for n, p in known.items()} | {**rows.implied, **rows.fixed, **given}
        )
        settings = {name: every[name] for name in numeric if name not in varying}
        constant = {
            name: value
            for name, value in settings.items()
            if value is not None and not is_dormant(known[name], value)
        }
        structure = rows.structure_with(given)
        constant |= topology_of(structure).constants(structure)
        own = Padding(**{name: padding[name][where] for name in shape.padded})
        yield where, Group(shape, count if isinstance(where, slice) else len(where), constant, varying, own)
