"""Arrival probabilities q[emission, lag], and the few sums of them that the detector needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .channels.user import channel as channels
from ..parameters.values import PerSlot
from .channels import physics
from .hops import Hop, distinct_hops
from .link import Link, per_symbol
from ..numerics.special import at_least, epsilon


class Arrivals(NamedTuple):
    """For each slot, over the emissions that reach it: `[slots, points]`, after any leading axis of hops.

    With one burst size for all slots these are per molecule, so links that differ only in `molecules`
    share them. With per-slot sizes Q, the sums are weighted as shown.
    """

    now: Array  # q of the slot's own emission
    late: Array  # Σ Q·q over earlier emissions
    late_squared: Array  # Σ Q·q²
    burst_squared: Array | None  # Σ Q²·q²; None when per molecule


def is_weighted(link: Link) -> bool:
    return any(isinstance(hop.molecules, PerSlot) for hop in distinct_hops(link))


def channel_inputs(link: Link, hop: Hop, emission: Any) -> dict[str, Array]:
    own = {"age": (emission + link.first_slot) * link.slot_duration, **hop._asdict()}
    return {name: own[name] if name in own else getattr(link, name) for name in channels.inputs(link.channel)}


def slot_mass(link: Link, hop: Hop, emission: Any, lag: Array, before: Array) -> tuple[Array, Array]:
    """q[emission, lag] and the running total, given the total `before` this lag."""
    law, inputs = physics(link.channel), channel_inputs(link, hop, emission)
    start, end = (jnp.broadcast_to(n * link.slot_duration, before.shape) for n in (lag, lag + 1))
    if hasattr(law, "slot_mass"):
        mass = law.slot_mass(start, end, **inputs)
        total = before + mass
    else:
        total = law.distribution(end, **inputs)
        mass = total - before
    if not isinstance(link.channel, str):
        slack = epsilon(mass) ** 0.5
        mass = jnp.where((mass >= -slack) & (total <= 1 + slack), mass, jnp.nan)
    return at_least(mass, 0), total


def _by_lag(link: Link, hop: Hop, emissions: Array) -> Array:
    """q as `[lag, emission, points]`, for a column of emissions."""

    def step(before: Array, lag: Array) -> tuple[Array, Array]:
        mass, total = slot_mass(link, hop, emissions, lag, before)
        return total, mass

    nothing = jnp.zeros((len(emissions), len(hop.distance)), hop.distance.dtype)
    return lax.scan(step, nothing, jnp.arange(link.slots))[1]


def _ages(link: Link) -> bool:
    return "age" in channels.inputs(link.channel)


def probabilities(link: Link, hop: Hop) -> Array:
    """The whole table, `[emission, lag, points]`."""
    table = _by_lag(link, hop, jnp.arange(link.slots if _ages(link) else 1)[:, None]).swapaxes(0, 1)
    return jnp.broadcast_to(table, (link.slots, *table.shape[1:]))


def _sum_over_pairs(mass: Callable[..., tuple[Array, Array]], like: Array, bursts: Array | None) -> Arrivals:
    """Visit each emission-lag pair that lands inside the frame, keeping only running sums.

    A step takes one emission of a wide batch, and many emissions of a narrow one, so that it always
    has a few thousand numbers to work on and memory stays linear in `slots`.
    """
    slots, points = like.shape
    width = max(1, min(slots, (1024 if jax.default_backend() == "cpu" else 1 << 20) // points))
    padded = jnp.zeros((slots + width - 1, points), like.dtype)
    weights = None if bursts is None else padded.at[:slots].set(bursts)

    def step(carry: tuple[Array, Array, Array, Arrivals], _: None) -> tuple[Any, None]:
        first, lag, before, sums = carry
        q, total = mass(first + jnp.arange(width)[:, None], lag, jnp.where(lag == 0, 0, before))
        now, late = jnp.where(lag == 0, q, 0), jnp.where(lag == 0, 0, q)
        if weights is None:
            terms = Arrivals(now, late, late * late, None)
        else:
            weighted = lax.dynamic_slice_in_dim(weights, first, width) * late
            terms = Arrivals(now, weighted, weighted * late, weighted * weighted)

        def add(running: Array, term: Array) -> Array:
            window = lax.dynamic_slice_in_dim(running, first + lag, width)
            return lax.dynamic_update_slice_in_dim(running, window + term, first + lag, 0)

        last = first + lag == slots - 1
        return (
            first + last * width,
            jnp.where(last, 0, lag + 1),
            total,
            jax.tree.map(add, sums, terms),
        ), None

    zero = jnp.zeros((), int)
    start = (zero, zero, padded[:width], Arrivals(padded, padded, padded, None if bursts is None else padded))
    steps = sum(slots - first for first in range(0, slots, width))
    return jax.tree.map(lambda x: x[:slots], lax.scan(step, start, length=steps)[0][3])


def _hop_sums(link: Link, hop: Hop, bursts: Array | None) -> Arrivals:
    like = jnp.broadcast_to(hop.distance, (link.slots, len(hop.distance)))
    if _ages(link):
        return _sum_over_pairs(lambda *where: slot_mass(link, hop, *where), like, bursts)
    q = _by_lag(link, hop, jnp.zeros((1, 1), int))[:, 0]
    if bursts is not None:
        return _sum_over_pairs(lambda _, lag, before: (before * 0 + q[lag], before), like, bursts)
    late = q.at[0].set(0)
    return Arrivals(jnp.broadcast_to(q[0], q.shape), _running_sum(late), _running_sum(late * late), None)


def _running_sum(terms: Array) -> Array:
    return lax.scan(lambda total, term: (total + term,) * 2, jnp.zeros_like(terms[0]), terms)[1]


def arrival_sums(link: Link) -> Arrivals:
    """The sums for each of the link's distinct hops: `[hops, slots, points]`."""
    hops, shape = distinct_hops(link), (link.slots, len(link.distance))
    bursts = [
        jnp.broadcast_to(per_symbol(hop.molecules), shape) if is_weighted(link) else None for hop in hops
    ]
    cases = [(hop._replace(molecules=None), burst) for hop, burst in zip(hops, bursts, strict=True)]
    if len(cases) == 1:
        return jax.tree.map(lambda x: x[None], _hop_sums(link, *cases[0]))
    return lax.map(lambda case: _hop_sums(link, *case), jax.tree.map(lambda *x: jnp.stack(x), *cases))
