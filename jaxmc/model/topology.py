"""A whole link: the one hop, applied from the first node to the last."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..numerics.loops import mean_over_slots, sum_over_slots
from ..numerics.special import at_least
from .batch import Batch, per_symbol
from .hops import frame_length, kind_of
from .information import mutual_information
from .rates import Rates, rates_after
from .statistics import COUNT_MODELS
from .statistics.counter import Arrivals, Counter, Counts, Decision
from .target import threshold_for


class Metrics(NamedTuple):
    """A link's performance. Probabilities are means over the frame's symbols."""

    p_detect: Array
    p_miss: Array
    p_false_alarm: Array
    p_error: Array
    rate: Array  # bits per slot
    throughput: Array  # bits per second


class Reception(NamedTuple):
    """What happens at one hop's receiver, `[slots, points]`. Rates are relative to the source's symbol."""

    counts: Counts
    decision: Decision
    rates: Rates


def counter_of(link: Batch) -> Counter:
    return COUNT_MODELS[link.structure.statistics].counter()


def arrivals_of(link: Batch) -> Arrivals:
    """The part of the work that does not depend on β."""
    return counter_of(link).arrivals(link)


def entry_rates(link: Batch) -> Rates:
    """The rates of the first modelled emitter: the paper's given relay, or a chain's faultless source."""
    if link.structure.has_source:
        false_alarm = jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)
        detect = 1 - false_alarm
    else:
        detect, false_alarm = per_symbol(link.relay_pd), per_symbol(link.relay_pf)
    return Rates(*jnp.broadcast_arrays(detect, 1 - detect, false_alarm, 1 - false_alarm))


def receive(link: Batch, arrivals: Arrivals, hop: int | Array, upstream: Rates, last: bool) -> Reception:
    """One hop. A relay uses each slot's best threshold, and the `last` receiver the link's own rule."""
    counts = counter_of(link).counts(link, arrivals, kind_of(link, hop), upstream)
    if last and link.threshold is not None:
        decision = counts.at(link.threshold)
    elif last and link.target_pf is not None:
        decision = counts.at(threshold_for(link.target_pf, counts, upstream))
    else:
        decision = counts.best()
    return Reception(counts, decision, rates_after(decision.rates, upstream))


def reception(link: Batch, arrivals: Arrivals, hop: int | None = None) -> Reception:
    """The reception at the end of one hop, by default the last. Its `jumps` cover earlier hops too."""
    last = link.structure.hops - 1
    hop = last if hop is None else hop
    upstream, jumps = entry_rates(link), jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)

    def forward(state: tuple[Rates, Array], earlier: Array) -> tuple[tuple[Rates, Array], None]:
        _, decision, rates = receive(link, arrivals, earlier, state[0], last=False)
        return (rates, jnp.maximum(state[1], decision.jumps)), None

    if hop > 0:
        (upstream, jumps), _ = lax.scan(forward, (upstream, jumps), jnp.arange(hop))
    counts, decision, rates = receive(link, arrivals, hop, upstream, last=hop == last)
    return Reception(counts, decision._replace(jumps=jnp.maximum(jumps, decision.jumps)), rates)


def symbol_information(link: Batch, received: Reception) -> Array:
    bits = mutual_information(link.beta, received.rates)
    # A decision that ignores the burst carries exactly nothing, however an earlier hop's rates round.
    return bits if link.structure.hops == 1 else jnp.where(received.decision.blind, 0, bits)


def information_rate(link: Batch, received: Reception) -> Array:
    """Eq. (18) before the maximum over β."""
    return sum_over_slots(symbol_information(link, received)) / frame_length(link)


def soundness(link: Batch, arrivals: Arrivals) -> Array:
    """1, or NaN for points whose results cannot be trusted."""
    return jnp.where(counter_of(link).is_sound(link, arrivals), 1, jnp.nan).astype(link.beta.dtype)


def metrics(link: Batch, arrivals: Arrivals) -> Metrics:
    received = reception(link, arrivals)
    # Rounding must not lift a probability above 1.
    detect, miss, false_alarm = (-at_least(-mean_over_slots(x), -1) for x in received.rates[:3])
    rate = information_rate(link, received)
    error = link.beta * miss + (1 - link.beta) * false_alarm
    sound = soundness(link, arrivals)
    return Metrics(*(sound * x for x in (detect, miss, false_alarm, error, rate, rate / link.slot_duration)))
