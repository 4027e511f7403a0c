"""Which of a frame's symbols are reported.

In a padded batch, a symbol's results do not depend on later slots, so the spare ones are left out of every
sum.
"""

import jax.numpy as jnp
from jax import Array

from ..numerics.loops import sum_over_slots
from .batch import Batch
from .topology.hops import given_relays, relay_count


def _slot_count(link: Batch) -> Array | int:
    return link.values.get("slots", link.slots)


def is_last(link: Batch) -> Array:
    return jnp.arange(link.slots)[:, None] == _slot_count(link) - 1


def sent(link: Batch) -> Array | None:
    """`[slots, points]`; None if every slot holds a symbol."""
    return jnp.arange(link.slots)[:, None] < link.values["slots"] if "slots" in link.values else None


def reported(link: Batch) -> Array | None:
    if "average" in link.values:
        return is_last(link) | (
            (link.values["average"] == 0) & (jnp.arange(link.slots)[:, None] < _slot_count(link))
        )
    return is_last(link) if link.structure.average == "last" else sent(link)


def total(terms: Array, included: Array | None) -> Array:
    return sum_over_slots(terms if included is None else jnp.where(included, terms, 0))


def last_of(link: Batch, terms: Array) -> Array:
    return total(terms, is_last(link)) if "slots" in link.values else terms[-1]


def _over_reported(link: Batch, terms: Array, frame_length: Array | int) -> Array:
    if link.structure.average == "last":
        return last_of(link, terms)
    length = (
        jnp.where(link.values["average"] == 1, 1, frame_length) if "average" in link.values else frame_length
    )
    return total(terms, reported(link)) / length


def mean(link: Batch, terms: Array) -> Array:
    """Over the reported symbols."""
    return _over_reported(link, terms, _slot_count(link))


def bits_per_slot(link: Batch, bits: Array) -> Array:
    """Eq. (18) before the maximum over β. Each relay delays the frame by a slot, but not the steady state."""
    return _over_reported(link, bits, _slot_count(link) + relay_count(link) + given_relays(link))


def only_reported(link: Batch, terms: Array, otherwise: float) -> Array:
    included = reported(link)
    return terms if included is None else jnp.where(included, terms, otherwise)
