"""The hops of a topology: who emits, who listens, and how far apart they are."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .batch import Batch, Setting


class Hop(NamedTuple):
    distance: Array
    diff_emitter: Array
    diff_receiver: Array
    molecules: Setting


def frame_length(link: Batch) -> int:
    """Slots from a frame's first emission to its last decision: each relay adds one."""
    return link.slots + (link.structure.hops - 1 if link.structure.has_source else 1)


def in_effect(link: Batch, name: str) -> Setting:
    """A parameter's value, or what stands in for it while it is unset."""
    value = link.named[name]
    if value is None and name == "source_molecules":
        return link.molecules
    if value is None and name == "relay_position":
        return jnp.full_like(link.distance, 1 / link.structure.hops)
    return value


def distinct_hops(link: Batch) -> list[Hop]:
    """At most three: the first hop, the relay-to-relay hop (they are all alike) and the last."""
    if not link.structure.has_source:
        return [Hop(link.distance, link.diff_relay, link.diff_destination, link.molecules)]
    burst, relays = in_effect(link, "source_molecules"), link.structure.hops - 1
    if relays == 0:
        return [Hop(link.distance, link.diff_source, link.diff_destination, burst)]
    share = 1 / (relays + 1) if link.relay_position is None else link.relay_position
    later = link.distance * (1 - share) / relays
    first = Hop(link.distance * share, link.diff_source, link.diff_relay, burst)
    middle = Hop(later, link.diff_relay, link.diff_relay, link.molecules)
    last = Hop(later, link.diff_relay, link.diff_destination, link.molecules)
    return [first, last] if relays == 1 else [first, middle, last]


def kind_of(link: Batch, hop: int | Array) -> int | Array:
    """Which of `distinct_hops` the hop numbered `hop` is. The number may be traced."""
    return (hop > 0) * 1 + ((hop == link.structure.hops - 1) & (link.structure.hops > 2)) * 1


def channel_inputs(link: Batch, hop: Hop, emission: Array | int) -> dict[str, Array]:
    """What the channel's functions take, for one emission over this hop."""
    age = (emission + link.first_slot) * link.slot_duration
    known = link.values | {"age": age, **hop._asdict()} | link.own
    return {name: known[name] for name in link.structure.channel_model.inputs}
