"""The `counts` level: each burst is split among slots by draws on the arrival probabilities."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.arrivals import remembered, slot_mass, walk_of
from ...model.batch import Batch
from ...model.hops import Hop
from ...model.statistics import COUNT_MODELS
from ...numerics.special import at_least, negligible


def _split(link: Batch, hop: Hop, bursts: Array, key: Array) -> Array:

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


def _at_a_walking_separation(link: Batch, hop: Hop, bursts: Array, key: Array) -> Array:
    """The copula says what each slot gets from a burst, but not how slots compete, so each is drawn alone."""
    walk, (walk_key, common_key, coin_key, key) = walk_of(link, hop), jax.random.split(key, 4)
    elapsed = jnp.where(jnp.arange(link.slots)[:, None] == 0, walk.age, 1)
    steps = jnp.sqrt(walk.wander * elapsed) * jax.random.normal(walk_key, bursts.shape, bursts.dtype)
    separation = walk.distance + jnp.cumsum(steps, 0)

    common = jax.random.normal(common_key, bursts.shape, bursts.dtype)
    together = jax.random.uniform(coin_key, bursts.shape, bursts.dtype) < walk.together

    def add_lag(lag: Array, arrived: Array) -> Array:
        path_key, draw_key = jax.random.split(jax.random.fold_in(key, lag))
        own = jax.random.normal(path_key, bursts.shape, bursts.dtype)
        path = jnp.where(jnp.roll(together, -lag, 0), jnp.roll(common, -lag, 0), own)
        chance = remembered(link, lag, walk.copula(walk.tap(separation, lag))(path))
        caught = jax.random.binomial(draw_key, bursts, chance, dtype=bursts.dtype)
        return arrived + jnp.where(jnp.arange(link.slots)[:, None] >= lag, jnp.roll(caught, lag, 0), 0)

    return lax.fori_loop(0, link.slots, add_lag, jnp.zeros_like(bursts))


def arrive(link: Batch, hop: Hop, bursts: Array, key: Array) -> Array:
    """Molecules counted in each slot, from those released: both `[slots, frames]`."""
    walks = (
        link.structure.channel_model.shares_separation
        and COUNT_MODELS[link.structure.statistics].sees_separation
    )
    return (_at_a_walking_separation if walks else _split)(link, hop, bursts, key)
