"""Which of a frame's symbols are reported."""

import jax.numpy as jnp
from jax import Array

from ..numerics.loops import sum_over_slots
from .batch import Batch
from .topology.hops import relay_count, relay_is_given


def _slot_count(link: Batch) -> Array | int:
    return link.slots if link.padding.slots is None else link.padding.slots


def is_last(link: Batch) -> Array:
    return jnp.arange(link.slots)[:, None] == _slot_count(link) - 1


def sent(link: Batch) -> Array | None:
    """`[slots, points]`; None if every slot holds a symbol."""
    return None if link.padding.slots is None else jnp.arange(link.slots)[:, None] < link.padding.slots


def reported(link: Batch) -> Array | None:
    if link.padding.last_only is not None:
        return is_last(link) | (
            ~link.padding.last_only & (jnp.arange(link.slots)[:, None] < _slot_count(link))
        )
    return is_last(link) if link.structure.reports_one else sent(link)


def total(terms: Array, included: Array | None) -> Array:
    return sum_over_slots(terms if included is None else jnp.where(included, terms, 0))


def last_of(link: Batch, terms: Array) -> Array:
    return terms[-1] if link.padding.slots is None else total(terms, is_last(link))


def _over_reported(link: Batch, terms: Array, frame_length: Array | int) -> Array:
    if link.structure.reports_one:
        return last_of(link, terms)
    length = (
        frame_length if link.padding.last_only is None else jnp.where(link.padding.last_only, 1, frame_length)
    )
    return total(terms, reported(link)) / length


def mean(link: Batch, terms: Array) -> Array:
    """Over the reported symbols."""
    return _over_reported(link, terms, _slot_count(link))


def bits_per_slot(link: Batch, bits: Array) -> Array:
    """Eq. (18) before the maximum over β. Each relay delays the frame by a slot, but not a single symbol."""
    return _over_reported(link, bits, _slot_count(link) + relay_count(link) + relay_is_given(link))


def only_reported(link: Batch, terms: Array, otherwise: float) -> Array:
    included = reported(link)
    return terms if included is None else jnp.where(included, terms, otherwise)
