"""The tables that one link hands to the next, which may have the same law."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .....numerics.loops import changed_if
from .table import Table


class Kept(NamedTuple):
    table: Table
    depth: Array  # of the table; 0 if it is another law's
    # A link's result must not depend on its neighbours, so each starts from the table of a first try.
    # Without room for that of a second try too, a run of hard links would make both again and again.
    spare: "Kept | None"

    @classmethod
    def empty(cls, table: Table, with_spare: bool) -> "Kept":
        return cls(table, jnp.zeros_like(table.doubt), cls.empty(table, False) if with_spare else None)

    def valid_if(self, same_law: Array) -> "Kept":
        return Kept(self.table, self.depth * same_law, self.spare and self.spare.valid_if(same_law))

    def _swapped(self) -> "Kept":
        assert self.spare is not None
        return self.spare._replace(spare=self._replace(spare=None))

    def at(self, depth: Array, tabulate: Callable[[Table], Table]) -> "Kept":
        """With a `table` of this depth. `tabulate` writes one over an old table, if there is none."""
        kept = self
        if self.spare is not None:
            kept = changed_if((self.depth != depth) & (self.depth > 0), Kept._swapped, self)
        return Kept(changed_if(kept.depth != depth, tabulate, kept.table), depth, kept.spare)
