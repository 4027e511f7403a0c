"""A search over β whose probes are slow, one link at a time.

Between moving nodes, the first hop's `patterns` are tabulated once, and every β mixes its law from them.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import blank_like, one_at_a_time, same_as_previous
from ....batch import Batch
from ....topology.hops import entry_rates
from ..bursts import Burst
from ..lanes import Lanes, Wandering
from . import damping, walking
from .kept import Kept
from .table import Table

Results = TypeVar("Results")
Taps = TypeVar("Taps")
_MOST_SLOTS = 32  # there are slots² patterns


def over_priors(
    search: Callable[[Batch, Taps, Table | None], Results],
    link: Batch,
    taps: Taps,
    burst: Burst,
    first_hop: Lanes | None,
) -> Results:
    """`search` takes one link, its taps, and its patterns. It is not differentiated."""
    if first_hop is None or link.slots > _MOST_SLOTS:
        return one_at_a_time(lambda _, one, q: (None, search(one, q, None)), None, link, taps)
    dtype = link.beta.dtype

    def one_link(kept: Kept, one: Batch, point: tuple[Lanes, Array, Array]) -> tuple[Kept, Results]:
        lanes, same_law, depths = *point[:2], point[2][:, 0]
        searched = jax.jit(lambda one, patterns: search(one, taps, patterns))  # traced once for both uses

        def attempt(state: tuple[Array, Kept, Results]) -> tuple[Array, Kept, Results]:
            tries, kept, _ = state
            kept = kept.at(depths[tries], lambda old: walking.patterns(old, burst, lanes, depths[tries]))
            return tries + 1, kept, searched(one, kept.table)

        def going(state: tuple[Array, Kept, Results]) -> Array:
            failed = jnp.stack([jnp.isnan(x).any() for x in jax.tree.leaves(state[2])]).any()
            return (state[0] == 0) | (failed & (state[0] < len(depths)))

        start = jnp.zeros((), int), kept.valid_if(same_law[0]), blank_like(searched, one, kept.table)
        return lax.while_loop(going, attempt, start)[1:]

    assert isinstance(first_hop.channel, Wandering)
    law = first_hop.traffic._replace(chance=link.beta * 0), first_hop.channel.walk, first_hop.wanted
    same_law = same_as_previous((law, damping.assumed_noise(first_hop)))
    nothing = Kept.empty(Table.empty(link.slots**2, dtype, walking.MOST_COUNTS), len(link.beta) > 1)
    seeks_least_error = link.threshold is None and link.target_pf is None
    depths = jnp.stack(walking.depths(entry_rates(link), seeks_least_error))
    return one_at_a_time(one_link, nothing, link, (first_hop, same_law, depths))
