"""The few sums of arrival probabilities that the Gaussian model needs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.loops import on_a_cpu, sum_over_slots
from ....parameters.values import PerSlot
from ...batch import Batch, per_symbol
from ...channels.arrivals import ages, by_lag, over_lags, slot_mass
from ...channels.endless import stream_of
from ...topology.hops import Hop, distinct_hops, with_sample_time


class Sums(NamedTuple):
    """For each slot, over the emissions that reach it: `[slots, points]`, after any leading axis of hops.

    With one burst size for all slots these are per molecule, so links that differ only in `molecules`
    share them. With per-slot sizes Q, the sums are weighted as shown.
    """

    now: Array  # q of the slot's own emission
    late: Array  # Σ Q·q over the other emissions
    late_squared: Array  # Σ Q·q²
    burst_squared: Array | None  # Σ Q²·q²; None when per molecule
    total: Array | None = None  # of `now` and `late` over the slots, which shows whether they are finite


_Visit = tuple[
    Array, Array, Array, Sums
]  # the first emission, the lag, the share arrived before it, the sums


def _is_weighted(link: Batch) -> bool:
    return any(isinstance(hop.molecules, PerSlot) for hop in distinct_hops(link))


def _sum_over_pairs(mass: Callable[..., tuple[Array, Array]], like: Array, bursts: Array | None) -> Sums:
    """Visit each emission-lag pair that lands inside the frame, keeping only running sums.

    A step takes one emission of a wide batch, and many emissions of a narrow one, so that it always
    has a few thousand numbers to work on and memory stays linear in `slots`.
    """
    slots, points = like.shape
    width = max(1, min(slots, (1024 if on_a_cpu() else 1 << 20) // points))
    padded = jnp.zeros((slots + width - 1, points), like.dtype)
    weights = None if bursts is None else padded.at[:slots].set(bursts)

    def step(carry: _Visit, _: None) -> tuple[_Visit, None]:
        first, lag, before, sums = carry
        q, total = mass(first + jnp.arange(width)[:, None], lag, jnp.where(lag == 0, 0, before))
        now, late = jnp.where(lag == 0, q, 0), jnp.where(lag == 0, 0, q)
        if weights is None:
            terms = Sums(now, late, late * late, None)
        else:
            weighted = lax.dynamic_slice_in_dim(weights, first, width) * late
            terms = Sums(now, weighted, weighted * late, weighted * weighted)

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
    start = (zero, zero, padded[:width], Sums(padded, padded, padded, None if bursts is None else padded))
    steps = sum(slots - first for first in range(0, slots, width))
    return jax.tree.map(lambda x: x[:slots], lax.scan(step, start, length=steps)[0][3])


def _stream_sums(link: Batch, hop: Hop) -> Sums:
    stream = stream_of(link, hop)
    others = jnp.concatenate([stream.earlier[1:], stream.later])
    late, squared = (
        sum_over_slots(others) + stream.rest,
        sum_over_slots(others * others) + stream.rest_squared,
    )
    return Sums(stream.earlier[:1], late[None], squared[None], None)


def _with_later_symbols(link: Batch, hop: Hop, bursts: Array | None, sums: Sums) -> Sums:
    """After a delay, an emission also reaches the slots before its own."""
    hop, emission = with_sample_time(link, hop), jnp.arange(link.slots)[:, None]
    if bursts is None and not ages(link):
        q = over_lags(link, hop, 1, -jnp.arange(link.slots))[:, 0].at[0].set(0)
        late, squared = (_running_sum(terms)[::-1] for terms in (q, q * q))
        return sums._replace(late=sums.late + late, late_squared=sums.late_squared + squared)

    def add(lead: Array, sums: Sums) -> Sums:
        q = slot_mass(
            link, hop, emission, -lead, jnp.zeros_like(sums.now[: link.slots if ages(link) else 1])
        )[0]
        q = jnp.where(emission >= lead, q, 0)
        weighted = q if bursts is None else bursts * q
        terms = Sums(0 * q, weighted, weighted * q, None if bursts is None else weighted * weighted)
        return jax.tree.map(lambda total, term: total + jnp.roll(term, -lead, 0), sums, terms)

    return lax.fori_loop(1, link.slots, add, sums)


def _hop_sums(link: Batch, hop: Hop, bursts: Array | None) -> Sums:
    if link.structure.is_steady:
        return _stream_sums(link, hop)
    sums = _earlier_sums(link, hop, bursts)
    return sums if link.receiver_delay is None else _with_later_symbols(link, hop, bursts, sums)


def _earlier_sums(link: Batch, hop: Hop, bursts: Array | None) -> Sums:
    like = jnp.broadcast_to(hop.distance, (link.slots, len(hop.distance)))
    if ages(link):
        return _sum_over_pairs(partial(slot_mass, link, with_sample_time(link, hop)), like, bursts)
    q = by_lag(link, hop, 1)[:, 0]
    if bursts is not None:
        return _sum_over_pairs(lambda _, lag, before: (before * 0 + q[lag], before), like, bursts)
    late = q.at[0].set(0)
    return Sums(jnp.broadcast_to(q[0], q.shape), _running_sum(late), _running_sum(late * late), None)


def _running_sum(terms: Array) -> Array:
    return lax.scan(lambda total, term: (total + term,) * 2, jnp.zeros_like(terms[0]), terms)[1]


def arrival_sums(link: Batch) -> Sums:
    """The sums for each of the link's distinct hops: `[hops, slots, points]`."""
    hops, shape = distinct_hops(link), (link.slots, len(link.distance))
    bursts = [
        jnp.broadcast_to(per_symbol(hop.molecules), shape) if _is_weighted(link) else None for hop in hops
    ]
    # Per-slot and plain bursts cannot be stacked, and nothing below reads a hop's own.
    cases = [(hop._replace(molecules=hop.distance), burst) for hop, burst in zip(hops, bursts, strict=True)]

    def of_hop(case: tuple[Hop, Array | None]) -> Sums:
        sums = _hop_sums(link, *case)
        return sums._replace(total=sum_over_slots(sums.now + sums.late))

    if len(cases) == 1:
        return jax.tree.map(lambda x: x[None], of_hop(cases[0]))
    return lax.map(of_hop, jax.tree.map(lambda *x: jnp.stack(x), *cases))
