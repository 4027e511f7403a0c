"""A whole link: the one hop, applied from the first node to the last."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arrivals import Arrivals
from .statistics.gaussian.counts import Counts, count_statistics
from .statistics.gaussian.detector import Decision, Rates, fixed_threshold, likelihood_ratio_test, rates_after, threshold_for
from .hops import distinct_hops, frame_length, hop_count, kind_of
from .information import mutual_information
from .link import Link, per_symbol
from ..numerics.loops import mean_over_slots, sum_over_slots
from ..numerics.special import at_least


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


def entry_rates(link: Link) -> Rates:
    """The rates of the first modelled emitter: the paper's given relay, or a chain's faultless source."""
    if link.topology == "chain":
        false_alarm = jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)
        detect = 1 - false_alarm
    else:
        detect, false_alarm = per_symbol(link.relay_pd), per_symbol(link.relay_pf)
    return Rates(*jnp.broadcast_arrays(detect, 1 - detect, false_alarm, 1 - false_alarm))


def relay_reception(link: Link, arrivals: Arrivals, hop: int | Array, upstream: Rates) -> Reception:
    counts = count_statistics(link, arrivals, kind_of(link, hop))
    decision = likelihood_ratio_test(counts, link.beta, upstream)
    return Reception(counts, decision, rates_after(decision, upstream))


def reception(link: Link, arrivals: Arrivals, hop: int | None = None) -> Reception:
    """The reception at the end of one hop, by default the last. `dropped` covers earlier hops too."""
    last = hop_count(link) - 1
    hop = last if hop is None else hop
    upstream, dropped = entry_rates(link), jnp.zeros(arrivals.now.shape[1:], bool)

    def forward(state: tuple[Rates, Array], earlier: Array) -> tuple[tuple[Rates, Array], None]:
        _, decision, rates = relay_reception(link, arrivals, earlier, state[0])
        return (rates, state[1] | decision.dropped), None

    if hop > 0:
        (upstream, dropped), _ = lax.scan(forward, (upstream, dropped), jnp.arange(hop))
    if hop < last or (link.threshold is None and link.target_pf is None):
        counts, decision, rates = relay_reception(link, arrivals, hop, upstream)
    else:
        counts = count_statistics(link, arrivals, kind_of(link, hop))
        count = link.threshold if link.target_pf is None else threshold_for(link.target_pf, counts, upstream)
        decision = fixed_threshold(counts, count)
        rates = rates_after(decision, upstream)
    return Reception(counts, decision._replace(dropped=dropped | decision.dropped), rates)


def symbol_information(link: Link, received: Reception) -> Array:
    bits = mutual_information(link.beta, received.rates)
    # A decision that ignores the burst carries exactly nothing, however an earlier hop's rates round.
    return bits if hop_count(link) == 1 else jnp.where(received.decision.z0 == received.decision.z1, 0, bits)


def information_rate(link: Link, received: Reception) -> Array:
    """Eq. (18) before the maximum over β."""
    return sum_over_slots(symbol_information(link, received)) / frame_length(link)


def soundness(link: Link, arrivals: Arrivals) -> Array:
    """1, or NaN where arrivals or variances are not finite: the detector's guards would hide that."""
    total = sum_over_slots((arrivals.now + arrivals.late).reshape(-1, arrivals.now.shape[-1]))
    largest = sum(per_symbol(hop.molecules).max(0) ** 2 for hop in distinct_hops(link)) * link.slots
    total += 1e3 * (largest + link.noise_mean + link.noise_var)
    return jnp.where(jnp.isfinite(total), 1, jnp.nan).astype(total.dtype)


def metrics(link: Link, arrivals: Arrivals) -> Metrics:
    received = reception(link, arrivals)
    # Rounding must not lift a probability above 1.
    detect, miss, false_alarm = (-at_least(-mean_over_slots(x), -1) for x in received.rates[:3])
    rate = information_rate(link, received)
    error = link.beta * miss + (1 - link.beta) * false_alarm
    sound = soundness(link, arrivals)
    return Metrics(*(sound * x for x in (detect, miss, false_alarm, error, rate, rate / link.slot_duration)))
