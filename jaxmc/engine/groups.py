"""A block's rows, sorted into groups that one kernel can take together."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.channels.user import channel as channels
from ..parameters.common import PARAMETERS, STRUCTURE
from ..study.axes import Columns, plain
from ..study.rows import Rows
from ..study.usage import Structure


class Group(NamedTuple):
    """Rows that differ only in plain numbers."""

    structure: Structure
    size: int
    constant: dict[str, Any]
    varying: Columns
    extra: np.ndarray | None = None  # each row's channel number, or its random key

    def cut(self, start: int, stop: int) -> "Group":
        return self._replace(
            size=min(stop, self.size) - start,
            varying={name: column[start:stop] for name, column in self.varying.items()},
            extra=None if self.extra is None else self.extra[start:stop],
        )


def _alike(columns: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The positions of each set of rows that agree in all these whole-number columns."""
    key = np.zeros(count, np.int64)
    for column in columns:
        key = np.unique(key * (column.max() + 1) + column, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def groups(rows: Rows, columns: Columns, count: int) -> Iterator[tuple[Any, Group]]:
    """Each group, after the index that selects its rows."""
    names = [name for name in rows.parameters if name in STRUCTURE or name in rows.options]
    selections: list[Any] = _alike([columns[name] for name in names], count) if names else [slice(None)]
    for where in selections:
        given = rows.fixed | {name: rows.value(name, columns[name][where[0]]) for name in names}
        structure = Structure(**{name: given.get(name, PARAMETERS[name].default) for name in STRUCTURE})
        known = channels.parameters_with([structure.channel])
        numeric = [name for name in known if name not in STRUCTURE]
        varying = {
            name: columns[name][where] for name in numeric if name in rows.parameters and name not in given
        }
        settings = {name: given.get(name, known[name].default) for name in numeric if name not in varying}
        constant = {name: value for name, value in settings.items() if value is not None}
        yield where, Group(structure, len(where) if names else count, constant, varying)


def random_keys(seed: int, group: Group, labels: list[np.ndarray]) -> np.ndarray:
    """A key for each row, from the seed and what the row holds; not from where it stands.

    Defaults are left out, so that a parameter added in a later release changes no row's key.
    """
    known, keys = channels.parameters_with([group.structure.channel]), []
    for row in range(group.size):
        link = group.constant | group.structure._asdict()
        link |= {name: column[row].item() for name, column in group.varying.items()}
        changed = {name: plain(value) for name, value in link.items() if value != known[name].default}
        text = json.dumps([seed, changed, [str(column[row]) for column in labels]], sort_keys=True)
        keys.append(np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4"))
    return np.array(keys, np.uint32)
