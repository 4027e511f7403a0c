"""The `counts` level: each burst is split among slots by draws on the arrival probabilities."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.batch import Batch
from ...model.channels.arrivals import remembered, slot_mass, walk_of
from ...model.topology.hops import Hop, with_sample_time
from ...model.topology.route import shares_separation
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

        # What arrives before the frame's first slot is as good as never caught.
        return lax.fori_loop(
            emission if link.receiver_delay is None else 0,
            link.slots,
            absorb,
            (arrived, bursts[emission], jnp.zeros_like(hop.distance)),
        )[0]

    return lax.fori_loop(0, link.slots, release, jnp.zeros_like(bursts))


def _drawn_and_delayed(key: Array, bursts: Array, chance: Array, lag: Array) -> Array:
    caught = jax.random.binomial(key, bursts, jnp.clip(jnp.nan_to_num(chance), 0, 1), dtype=bursts.dtype)
    emission = jnp.arange(len(bursts))[:, None] - lag
    return jnp.where((emission >= 0) & (emission < len(bursts)), jnp.roll(caught, lag, 0), 0)


def _at_a_walking_separation(
    link: Batch, hop: Hop, bursts: Array, key: Array, node_keys: tuple[Array, Array]
) -> Array:
    """The copula says what each slot gets from a burst, but not how slots compete, so each is drawn alone."""
    walk, (common_key, coin_key, key) = walk_of(link, hop), jax.random.split(key, 3)
    elapsed = jnp.where(jnp.arange(link.slots)[:, None] == 0, walk.age, 1)
    variances = (at_least(walk.wander - walk.receiver_wander, 0), walk.receiver_wander)
    emitter, receiver = (
        jnp.sqrt(variance * elapsed) * jax.random.normal(node_key, bursts.shape, bursts.dtype)
        for node_key, variance in zip(node_keys, variances, strict=True)
    )
    separation = walk.distance + jnp.cumsum(receiver - emitter, 0)

    common = jax.random.normal(common_key, bursts.shape, bursts.dtype)
    together = jax.random.uniform(coin_key, bursts.shape, bursts.dtype) < walk.together

    def add_lag(lag: Array, arrived: Array) -> Array:
        path_key, draw_key = jax.random.split(jax.random.fold_in(key, lag))
        own = jax.random.normal(path_key, bursts.shape, bursts.dtype)
        path = jnp.where(jnp.roll(together, -lag, 0), jnp.roll(common, -lag, 0), own)
        chance = remembered(link, lag, walk.copula(walk.tap(separation, lag))(path))
        return arrived + _drawn_and_delayed(draw_key, bursts, chance, lag)

    return lax.fori_loop(0, link.slots, add_lag, jnp.zeros_like(bursts))


def _each_slot_alone(link: Batch, hop: Hop, bursts: Array, key: Array) -> Array:
    """For a receiver that may count one molecule in several slots."""
    emission, first = jnp.arange(link.slots)[:, None], 0 if link.receiver_delay is None else 1 - link.slots

    def add_lag(lag: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        arrived, before = state
        q, total = slot_mass(link, hop, emission, lag, before)
        return arrived + _drawn_and_delayed(jax.random.fold_in(key, lag - first), bursts, q, lag), total

    return lax.fori_loop(first, link.slots, add_lag, (jnp.zeros_like(bursts), jnp.zeros_like(bursts[:, :1])))[
        0
    ]


def arrive(link: Batch, hop: Hop, bursts: Array, key: Array, node_keys: tuple[Array, Array]) -> Array:
    """Molecules counted in each slot, from those released: both `[slots, frames]`."""
    if shares_separation(link):
        return _at_a_walking_separation(link, hop, bursts, key, node_keys)
    draw = _split if link.structure.channel_model.physics().counts_once else _each_slot_alone
    return draw(link, with_sample_time(link, hop), bursts, key)
