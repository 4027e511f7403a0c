"""Links with one law share its tables, and never get another law's or another depth's."""

import jax
import jax.numpy as jnp
from hypothesis import given
from hypothesis import strategies as st

from jaxmc.model.statistics.exact.table import Table
from jaxmc.scheduling.kept import Kept


@jax.jit
def ask(kept, same_law, depth, stamp):
    return kept.valid_if(same_law).at(depth, lambda old: old._replace(error_bound=stamp))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=12), st.booleans())
def test_a_table_is_made_once_for_each_law_and_depth(links, with_spare):
    kept, made, stamp = Kept.empty(Table.empty(1, jnp.float32, 64), with_spare), {}, 0
    for same_law, needs_second_try in links:
        made = made if same_law else {}
        for number, depth in enumerate([10, 20][: 1 + needs_second_try]):
            stamp += 1
            kept = ask(kept, same_law or number > 0, jnp.float32(depth), jnp.float32(stamp))
            made = (made if with_spare else {}) | {depth: made.get(depth, stamp)}
            assert (kept.log_cutoff, kept.table.error_bound) == (depth, made[depth])
