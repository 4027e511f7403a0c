"""The hops of a topology: who emits, who listens, and how far apart they are."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...parameters.values import PerSlot
from ..batch import Batch, Setting, per_symbol
from ..channels.physics import Physics
from ..channels.timing import DELAY, PULSE, with_timing
from .rates import Rates


class Hop(NamedTuple):
    distance: Array
    diff_emitter: Array
    diff_receiver: Array
    molecules: Setting
    sample_time: Array | None = None  # see `with_sample_time`


def relay_count(link: Batch) -> Array | int:
    """Those that the model works out. In a padded batch each point has its own number."""
    return link.structure.hops - 1 if link.padding.relays is None else link.padding.relays


def relay_is_given(link: Batch) -> Array | bool:
    """Whether the model starts at a relay whose rates are given, and not at the source."""
    given = link.padding.relay_is_given
    return not link.structure.has_source if given is None else given


def in_effect(link: Batch, name: str) -> Setting:
    """A parameter's value, or what stands in for it while it is unset."""
    value = link.named[name]
    if value is None and name == "source_molecules":
        return link.molecules
    if value is None and name in ("receiver_delay", "pulse_duration"):
        return jnp.zeros_like(link.distance)
    if value is None and name == "time":
        return link.slot_duration
    if value is None and name == "relay_position":
        return jnp.ones_like(link.distance) / (relay_count(link) + 1)
    return value


def distinct_hops(link: Batch) -> list[Hop]:
    """At most three: the first hop, the relay-to-relay hop (they are all alike) and the last."""
    from_relay = Hop(link.distance, link.diff_relay, link.diff_destination, link.molecules)
    if not link.structure.has_source:
        return [from_relay]
    burst, relays = in_effect(link, "source_molecules"), relay_count(link)
    direct = Hop(link.distance, link.diff_source, link.diff_destination, burst)
    if link.padding.relay_is_given is not None:
        direct = jax.tree.map(partial(jnp.where, relay_is_given(link)), from_relay, direct)
    if link.structure.hops == 1:
        return [direct]
    share = per_symbol(in_effect(link, "relay_position"))[0]
    later = link.distance * (1 - share) / jnp.maximum(relays, 1)
    first = Hop(link.distance * share, link.diff_source, link.diff_relay, burst)
    middle = Hop(later, link.diff_relay, link.diff_relay, link.molecules)
    last = Hop(later, link.diff_relay, link.diff_destination, link.molecules)
    if link.padding.relays is not None:
        middle, last = (jax.tree.map(partial(jnp.where, relays == 0), direct, hop) for hop in (middle, last))
    return [first, last] if link.structure.hops == 2 else [first, middle, last]


def kind_of(link: Batch, hop: int | Array) -> int | Array:
    """Which of `distinct_hops` the hop numbered `hop` is. The number may be traced."""
    return (hop > 0) * 1 + ((hop == link.structure.hops - 1) & (link.structure.hops > 2)) * 1


def hop_of_kind(link: Batch, kind: int | Array) -> Hop:
    hops = distinct_hops(link)
    if isinstance(kind, int):
        return hops[kind]
    if any(isinstance(hop.molecules, PerSlot) for hop in hops):
        shape = (link.slots, len(link.distance))
        hops = [
            h._replace(molecules=PerSlot(jnp.broadcast_to(per_symbol(h.molecules), shape).T)) for h in hops
        ]
    return jax.tree.map(lambda *x: jnp.stack(x)[kind], *hops)


def channel_inputs(link: Batch, hop: Hop, emission: Array | int) -> dict[str, Array]:
    """What the channel's functions take, for one emission over this hop."""
    age = (emission + link.first_slot) * link.slot_duration
    known = link.values | {"age": age, **hop._asdict()} | link.own
    return {name: known[name] for name in link.structure.channel_model.inputs}


def timed_channel(link: Batch, hop: Hop, emission: Array | int) -> tuple[Physics, dict[str, Array]]:
    """The channel's formulas and their inputs, with any pulse, and by the receiver's clock."""
    physics, inputs = link.structure.channel_model.physics(), channel_inputs(link, hop, emission)
    timing = {
        key: value
        for key, value in ((DELAY, link.receiver_delay), (PULSE, link.pulse_duration))
        if value is not None
    }
    return (with_timing(physics), inputs | timing) if timing else (physics, inputs)


def with_sample_time(link: Batch, hop: Hop) -> Hop:
    """With the instant in each slot at which its receiver samples, if it does."""
    channel = link.structure.channel_model
    if not channel.samples or link.sample_time is not None:
        return hop._replace(sample_time=link.sample_time if channel.samples else None)
    physics, inputs = timed_channel(link, hop, 0)
    return hop._replace(sample_time=physics.best_sample_time(link.slot_duration, inputs))


def entry_rates(link: Batch) -> Rates:
    """The rates of the first modelled emitter: the paper's given relay, or a chain's faultless source."""
    detect, false_alarm = per_symbol(link.relay_pd), per_symbol(link.relay_pf)
    if link.structure.has_source:
        given, zero = relay_is_given(link), jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)
        detect, false_alarm = jnp.where(given, detect, 1 - zero), jnp.where(given, false_alarm, zero)
    return Rates(*jnp.broadcast_arrays(detect, 1 - detect, false_alarm, 1 - false_alarm))
