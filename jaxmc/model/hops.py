"""The hops of a topology: who emits, who listens, and how far apart they are."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .link import Link


class Hop(NamedTuple):
    distance: Array
    diff_emitter: Array
    diff_receiver: Array
    molecules: Any  # an array, or PerSlot


def hop_count(link: Link) -> int:
    return link.relays + 1 if link.topology == "chain" else 1


def frame_length(link: Link) -> int:
    """Slots from a frame's first emission to its last decision: each relay adds one."""
    return link.slots + (link.relays if link.topology == "chain" else 1)


def in_effect(link: Link, name: str) -> Any:
    """A parameter's value, or what stands in for it while it is unset."""
    value = getattr(link, name)
    if value is None and name == "source_molecules":
        return link.molecules
    if value is None and name == "relay_position":
        return jnp.full_like(link.distance, 1 / hop_count(link))
    return value


def distinct_hops(link: Link) -> list[Hop]:
    """At most three: the first hop, the relay-to-relay hop (they are all alike) and the last."""
    if link.topology == "last_hop":
        return [Hop(link.distance, link.diff_relay, link.diff_destination, link.molecules)]
    burst = in_effect(link, "source_molecules")
    if link.relays == 0:
        return [Hop(link.distance, link.diff_source, link.diff_destination, burst)]
    share = in_effect(link, "relay_position")
    later = link.distance * (1 - share) / link.relays
    first = Hop(link.distance * share, link.diff_source, link.diff_relay, burst)
    middle = Hop(later, link.diff_relay, link.diff_relay, link.molecules)
    last = Hop(later, link.diff_relay, link.diff_destination, link.molecules)
    return [first, last] if link.relays == 1 else [first, middle, last]


def kind_of(link: Link, hop: Any) -> Any:
    """Which of `distinct_hops` the hop numbered `hop` is. The number may be traced."""
    return (hop > 0) * 1 + ((hop == hop_count(link) - 1) & (hop_count(link) > 2)) * 1
