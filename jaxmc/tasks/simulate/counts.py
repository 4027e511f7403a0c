"""The `counts` level: each burst is split among slots by a multinomial draw on the arrival probabilities."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.arrivals import slot_mass
from ...model.batch import Batch
from ...model.hops import Hop
from ...numerics.special import at_least, negligible


def arrive(link: Batch, hop: Hop, bursts: Array, key: Array) -> Array:
    """Molecules absorbed in each slot, from those released: both `[slots, frames]`."""

    def release(emission: Array, arrived: Array) -> Array:
        def absorb(slot: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # A multinomial is a run of binomials, each on the molecules still in flight.
            arrived, flying, before = state
            q, total = slot_mass(link, hop, emission, slot - emission, before)
            chance = jnp.clip(jnp.nan_to_num(q / at_least(1 - before, negligible(q))), 0, 1)
            draw_key = jax.random.fold_in(key, emission * link.slots + slot)
            caught = jax.random.binomial(draw_key, flying, chance, dtype=flying.dtype)
            return arrived.at[slot].add(caught), flying - caught, total

        return lax.fori_loop(
            emission, link.slots, absorb, (arrived, bursts[emission], jnp.zeros_like(hop.distance))
        )[0]

    return lax.fori_loop(0, link.slots, release, jnp.zeros_like(bursts))
