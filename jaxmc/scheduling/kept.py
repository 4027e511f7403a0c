"""The tables that one link hands to the next, which may have the same law."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..model.statistics.exact.table import Table
from ..numerics.loops import blank_like, changed_if

Found = TypeVar("Found")


class Kept(NamedTuple):
    table: Table
    log_cutoff: Array  # of the table; 0 if it is another law's
    # A link's result must not depend on its neighbours, so each starts from the table of a first try.
    # Without room for that of a second try too, a run of hard links would make both again and again.
    spare: "Kept | None"

    @classmethod
    def empty(cls, table: Table, with_spare: bool) -> "Kept":
        return cls(table, jnp.zeros_like(table.error_bound), cls.empty(table, False) if with_spare else None)

    def valid_if(self, same_law: Array) -> "Kept":
        return Kept(self.table, self.log_cutoff * same_law, self.spare and self.spare.valid_if(same_law))

    def _swapped(self) -> "Kept":
        assert self.spare is not None
        return self.spare._replace(spare=self._replace(spare=None))

    def at(self, log_cutoff: Array, tabulate: Callable[[Table], Table]) -> "Kept":
        """With a `table` of this cutoff. `tabulate` writes one over an old table, if there is none."""
        kept = self
        if self.spare is not None:
            kept = changed_if((self.log_cutoff != log_cutoff) & (self.log_cutoff > 0), Kept._swapped, self)
        return Kept(changed_if(kept.log_cutoff != log_cutoff, tabulate, kept.table), log_cutoff, kept.spare)


def deepened(
    attempt: Callable[[Kept, Array], tuple[Kept, Found, Array]], kept: Kept, log_cutoffs: Array
) -> tuple[Kept, Found]:
    """An attempt at the first cutoff and, if that says it was too shallow, at a deeper second."""
    attempt = jax.jit(attempt)  # traced once for both uses

    def step(state: tuple[Array, Kept, Found, Array]) -> tuple[Array, Kept, Found, Array]:
        kept, found, is_shallow = attempt(state[1], log_cutoffs[state[0]])
        return state[0] + 1, kept, found, is_shallow

    def going(state: tuple[Array, Kept, Found, Array]) -> Array:
        return state[3] & (state[0] < 1 + (log_cutoffs[1] > log_cutoffs[0]))

    start = jnp.zeros((), int), kept, blank_like(attempt, kept, log_cutoffs[0])[1], jnp.array(True)
    return lax.while_loop(going, step, start)[1:3]
