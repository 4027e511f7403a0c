"""Which of a frame's symbols are reported.

A batch may be *padded*: its `slots` and `relays` are then only sizes, and each point has its own among the values.
A symbol's results do not depend on later slots, so the spare ones are simply left out of every sum.
"""

import jax.numpy as jnp
from jax import Array

from ..numerics.loops import sum_over_slots
from .batch import Batch
from .hops import relay_count


def _slot_count(link: Batch) -> Array | int:
    return link.values.get("slots", link.slots)


def is_last(link: Batch) -> Array:
    return jnp.arange(link.slots)[:, None] == _slot_count(link) - 1


def sent(link: Batch) -> Array | None:
    """`[slots, points]`; None if every slot holds a symbol."""
    return jnp.arange(link.slots)[:, None] < link.values["slots"] if "slots" in link.values else None


def reported(link: Batch) -> Array | None:
    return is_last(link) if link.structure.average == "last" else sent(link)


def total(terms: Array, included: Array | None) -> Array:
    return sum_over_slots(terms if included is None else jnp.where(included, terms, 0))


def last_of(link: Batch, terms: Array) -> Array:
    return total(terms, is_last(link)) if "slots" in link.values else terms[-1]


def mean(link: Batch, terms: Array) -> Array:
    """Over the reported symbols."""
    if link.structure.average == "last":
        return last_of(link, terms)
    return total(terms, sent(link)) / _slot_count(link)


def bits_per_slot(link: Batch, bits: Array) -> Array:
    """Eq. (18) before the maximum over β. Each relay delays the frame by a slot, but not the steady state."""
    if link.structure.average == "last":
        return last_of(link, bits)
    return total(bits, sent(link)) / (
        _slot_count(link) + (relay_count(link) if link.structure.has_source else 1)
    )


def only_reported(link: Batch, terms: Array, otherwise: float) -> Array:
    included = reported(link)
    return terms if included is None else jnp.where(included, terms, otherwise)
