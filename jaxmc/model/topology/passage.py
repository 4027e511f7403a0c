"""A whole link under any scheme.

A *table* is the chance of each symbol given another: `[slots, given, symbol, points]`.

On-off relays decide by Theorem 1. Under another modulation, a receiver decides as if its emitter were
faultless, and the hops' tables multiply.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..batch import Batch
from ..signalling.hearing import Hearing, Receiving, hearing
from ..signalling.schemes import follows_beta
from ..signalling.signal import signal_of
from ..statistics.counter import Arrivals
from .hops import Hop, distinct_hops, entry_rates, hop_of_kind, kind_of
from .rates import Rates
from .route import Reception, counter_of, follow

Hear = Callable[[Hop, Receiving], Hearing]


class Passage(NamedTuple):
    """Points are the last axis."""

    relays: Array  # their thresholds, `[hops - 1, slots, symbols - 1]`
    thresholds: Array  # the destination's, `[slots, patterns, symbols - 1]`
    sent: Array  # the table of each hop's emitter, given the source's symbol
    decided: Array  # and the destination's
    plain: Reception | None = None  # if the scheme is


def prior_of(link: Batch) -> Array:
    """`[symbols, points]`."""
    if follows_beta(link.structure):
        return jnp.stack([1 - link.beta, link.beta])
    return jnp.full((link.structure.symbols, len(link.beta)), 1 / link.structure.symbols, link.beta.dtype)


def table_of(rates: Rates) -> Array:
    return jnp.stack(
        [jnp.stack([rates.reject, rates.false_alarm], -2), jnp.stack([rates.miss, rates.detect], -2)], -3
    )


def rates_in(table: Array) -> Rates:
    """Of its first two symbols."""
    return Rates(table[:, 1, 1], table[:, 1, 0], table[:, 0, 1], table[:, 0, 0])


def _faultless(link: Batch) -> Array:
    symbols = link.structure.symbols
    return jnp.broadcast_to(
        jnp.eye(symbols, dtype=link.beta.dtype)[..., None], (link.slots, symbols, symbols, len(link.beta))
    )


def _times(first: Array, second: Array) -> Array:
    return (first[:, :, :, None] * second[:, None]).sum(2)


def _after_each(link: Batch, tables: Array) -> Array:
    """The first emitter's table, and then that after each of these hops."""
    entry = _faultless(link)
    if not link.structure.has_source:
        entry = jnp.broadcast_to(table_of(entry_rates(link)), entry.shape)
    return jnp.concatenate(
        [entry[None], lax.scan(lambda so_far, one: (_times(so_far, one),) * 2, entry, tables)[1]]
    )


def chances_assumed(link: Batch, sent: Array) -> Array:
    """Of each symbol from the emitter with this table, by its receiver: `[slots, symbols, points]`."""
    structure = link.structure
    table = sent if structure.is_on_off or not structure.has_source else _faultless(link)
    return (prior_of(link)[:, None] * table).sum(1)


def _receiving(link: Batch, hop: Hop, sent: Array, told: Array | int) -> Receiving:
    signal = signal_of(link, hop, chances_assumed(link, sent), counter_of(link).beside_the_bursts(link))
    beta = link.beta if follows_beta(link.structure) else jnp.full_like(link.beta, 0.5)
    upstream = rates_in(sent if link.structure.is_on_off else _faultless(link))
    return Receiving(signal, beta, upstream, jnp.full(beta.shape, told, int))


def by_formula(link: Batch, every: bool) -> Hear:
    """Unless `every` slot is asked for, its results hold for the reported symbols only."""
    hear = partial(
        hearing, memory=link.structure.lookback, only_last=link.structure.reports_one and not every
    )
    return lambda _, receiving: counter_of(link).heard(link, hear, receiving)


def _on_off(link: Batch, arrivals: Arrivals, hop: int, every: bool) -> tuple[Reception, Array, Array]:
    """Up to this hop: the reception, each hop's thresholds, and the tables `_after_each`."""
    received, decisions = follow(link, arrivals, hop, every, lambda heard: heard.decision)
    return received, decisions.threshold[:, :, None], _after_each(link, table_of(decisions.rates))


def plain_passage(link: Batch, arrivals: Arrivals, every: bool) -> Passage:
    received, thresholds, tables = _on_off(link, arrivals, link.structure.hops - 1, every)
    return Passage(thresholds[:-1], thresholds[-1][:, None], tables[:-1], table_of(received.rates), received)


def passage(link: Batch, arrivals: Arrivals, hear: Hear) -> Passage:
    structure, points = link.structure, len(link.beta)
    relays = jnp.zeros((0, link.slots, structure.symbols - 1, points), link.beta.dtype)
    sent = _after_each(link, _faultless(link)[None][:0])
    if structure.hops == 1 or structure.is_on_off:
        if structure.hops > 1:
            _, relays, sent = _on_off(link, arrivals, structure.hops - 2, True)
        hop = distinct_hops(link)[-1]
        last = hear(hop, _receiving(link, hop, sent[-1], structure.lookback))
    else:
        kinds = len(distinct_hops(link))

        def one_kind(kind: Array) -> Hearing:
            hop = hop_of_kind(link, kind)
            return hear(hop, _receiving(link, hop, sent[0], (kind == kinds - 1) * structure.lookback))

        heard, order = lax.map(one_kind, jnp.arange(kinds)), kind_of(link, jnp.arange(structure.hops - 1))
        last, relays = jax.tree.map(lambda x: x[-1], heard), heard.thresholds[order, :, 0]
        sent = _after_each(link, heard.table[order])
    return Passage(relays, last.thresholds, sent, _times(sent[-1], last.table))
