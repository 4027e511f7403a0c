"""The emitters that a receiver hears: its own, and then any interferers or its neighbours on a ring.

Those that are alike share one description, with a number of *copies*, so that their count is a value and no
shape. Every hop has them, and all but the last have no copies.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...parameters.values import Each
from ..channels.ring.geometry import neighbours_at
from ..core.interferers import OF_EACH
from ..core.parameters import LinkParameters, Setting, per_symbol
from .impulse_response import ImpulseResponse

Found = TypeVar("Found")


def _descriptions(link: LinkParameters) -> int:
    if link.structure.neighbours:
        return link.structure.neighbours
    listed = (link.values[parameter.name] for parameter in OF_EACH)
    return max((value.values.shape[-1] for value in listed if isinstance(value, Each)), default=1)


def _after(own: Array, link: LinkParameters, given: Setting | None, otherwise: Array) -> Array:
    """`[emitters, slots or 1, points]`, from the wanted emitter's `[slots or 1, points]`."""
    others = otherwise[None] if given is None else per_symbol(given)[:, None]
    shape = jnp.broadcast_shapes(own.shape, others.shape[1:])
    return jnp.concatenate(
        [jnp.broadcast_to(own, (1, *shape)), jnp.broadcast_to(others, (_descriptions(link), *shape))]
    )


def distances(response: ImpulseResponse) -> Array:
    own = response.hop.distance[None]
    return _after(own, response.link, response.link.interferer_distance, own)[:, 0]


def molecules(response: ImpulseResponse) -> Array:
    link, own = response.link, response.hop.molecules
    if link.structure.neighbours:
        return _after(own, link, None, own)
    return _after(own, link, link.interferer_molecules, per_symbol(link.molecules))


def copies(link: LinkParameters, is_last_hop: Array | bool) -> Array:
    """`[emitters, points]`."""
    if link.structure.neighbours:
        return neighbours_at(jnp.arange(link.structure.neighbours + 1)[:, None], link.values, jnp)
    each = lax.stop_gradient(link.interferers) * is_last_hop / _descriptions(link)
    return _after(jnp.ones_like(each)[None], link, None, jnp.round(each)[None])[:, 0]


def with_others(response: ImpulseResponse, bursts: Array, probabilities: Array) -> tuple[Array, Array]:
    """A `ReceivedSignal`'s, from the wanted emitter's. An interferer sends only the first two symbols."""
    link, symbol = response.link, jnp.arange(bursts.shape[-2])[:, None]
    if link.structure.neighbours:
        emitters = link.structure.neighbours + 1
        return jnp.repeat(bursts, emitters, 0), jnp.repeat(probabilities, emitters, 0)
    sizes = molecules(response)[1:, :, None, None] * (symbol > 0)
    sent = _after(link.beta[None], link, link.interferer_beta, link.beta[None])[1:, :, None]
    priors = jnp.where(symbol == 0, 1 - sent, sent * (symbol == 1))
    return (
        jnp.concatenate([jnp.broadcast_to(bursts, (1, *sizes.shape[1:])), sizes]),
        jnp.concatenate([probabilities, jnp.broadcast_to(priors, (len(priors), *probabilities.shape[1:]))]),
    )


def of_every_emitter(function: Callable[[ImpulseResponse], Found], response: ImpulseResponse) -> Found:
    """Its arrays are joined on their axis of emitters. Of those that are `[points]`, the greatest stays."""
    link, zero, response = response.link, jnp.zeros_like(response.hop.distance)[None], response.ready()
    if not link.structure.hears_others:
        return function(response)
    response = replace(response, receivers_slot=response.slot())

    def of_an_interferer(emitter: tuple[Array, Array, Array | None]) -> Found:
        hop = response.hop._replace(distance=emitter[0], molecules=emitter[1])
        return function(replace(response, hop=hop, offset=emitter[2], prepared=None).ready())

    if link.structure.neighbours:
        places = jnp.arange(link.structure.neighbours + 1)
        found = lax.map(lambda place: function(replace(response, neighbour=place)), places)
    else:
        offset = link.interferer_offset
        offsets = None if offset is None else _after(zero, link, offset, zero)[:, 0]
        found = lax.map(of_an_interferer, (distances(response), molecules(response), offsets))
    return jax.tree.map(lambda x: x.max(0) if x.ndim == 2 else x[:, 0], found)
