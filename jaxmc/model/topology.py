"""A whole link: the one hop, applied from the first node to the last."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.special import at_least
from . import frame
from .batch import Batch, per_symbol
from .hops import given_relays, kind_of, relay_count
from .information import mutual_information
from .rates import Rates
from .statistics import COUNT_MODELS
from .statistics.counter import Arrivals, Counter, Counts, Decision, Listening
from .target import threshold_for
from .ties import Relayed, Tie, passed_on


class Metrics(NamedTuple):
    """A link's performance. Probabilities are means over the reported symbols."""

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
    tie: Tie | None

    @property
    def relayed(self) -> Relayed:
        return Relayed(self.rates, self.tie)


def counter_of(link: Batch) -> Counter:
    return COUNT_MODELS[link.structure.statistics].counter()


def arrivals_of(link: Batch) -> Arrivals:
    """The part of the work that does not depend on β."""
    return counter_of(link).arrivals(link)


def entry_rates(link: Batch) -> Rates:
    """The rates of the first modelled emitter: the paper's given relay, or a chain's faultless source."""
    detect, false_alarm = per_symbol(link.relay_pd), per_symbol(link.relay_pf)
    if link.structure.has_source:
        given, zero = given_relays(link) == 1, jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)
        detect, false_alarm = jnp.where(given, detect, 1 - zero), jnp.where(given, false_alarm, zero)
    return Rates(*jnp.broadcast_arrays(detect, 1 - detect, false_alarm, 1 - false_alarm))


def shares_separation(link: Batch) -> bool:
    """Whether the counts follow the separation of moving nodes."""
    structure = link.structure
    return structure.channel_model.shares_separation and COUNT_MODELS[structure.statistics].sees_separation


def entry(link: Batch) -> Relayed:
    rates, tied = entry_rates(link), link.structure.hops > 1 and shares_separation(link)
    return Relayed(rates, Tie.loose(jnp.zeros_like(rates.detect)) if tied else None)


def receive(
    link: Batch, arrivals: Arrivals, hop: int | Array, upstream: Relayed, last: bool, every: bool = False
) -> Reception:
    """One hop. A relay uses each slot's best threshold, and the `last` receiver the link's own rule.

    The last receiver's results hold for the reported symbols only, unless `every` one is asked for.
    """

    def counts_for(reported: bool) -> Counts:
        only_last = reported and link.structure.average == "last" and "slots" not in link.values
        wanted = frame.reported(link) if reported else frame.sent(link)
        if "relays" in link.values and not last:
            wanted = jnp.less(hop, relay_count(link)) & (True if wanted is None else wanted)
        return counter_of(link).counts(
            link, arrivals, Listening(kind_of(link, hop), upstream.rates, wanted, only_last)
        )

    counts = counts_for(reported=last and not every)
    if last and link.threshold is not None:
        decision = counts.at(per_symbol(link.threshold))
    elif last and link.target_pf is not None:
        decision = counts.at(threshold_for(link, counts_for(reported=True), upstream))
    elif last and link.structure.detector == "fixed":
        decision = counts_for(reported=True).best_fixed()
        decision = counts.at(decision.threshold) if every else decision
    else:
        decision = counts.best()
    return Reception(counts, decision, *passed_on(decision.rates, counts.separation(), upstream))


def reception(link: Batch, arrivals: Arrivals, hop: int | None = None, every: bool = False) -> Reception:
    """The reception at the end of one hop, by default the last. Its `jumps` cover earlier hops too."""
    last = link.structure.hops - 1
    hop = last if hop is None else hop
    upstream, jumps = entry(link), jnp.zeros((link.slots, len(link.beta)), link.beta.dtype)

    def forward(state: tuple[Relayed, Array], earlier: Array) -> tuple[tuple[Relayed, Array], None]:
        received = receive(link, arrivals, earlier, state[0], last=False)
        # In a padded batch, a point with fewer relays passes its symbols on untouched.
        present = partial(jnp.where, earlier < relay_count(link))
        return jax.tree.map(present, (received.relayed, state[1] + received.decision.jumps), state), None

    if hop > 0:
        (upstream, jumps), _ = lax.scan(forward, (upstream, jumps), jnp.arange(hop))
    received = receive(link, arrivals, hop, upstream, hop == last, every)
    return received._replace(decision=received.decision._replace(jumps=jumps + received.decision.jumps))


def symbol_information(link: Batch, received: Reception) -> Array:
    bits = mutual_information(link.beta, received.rates)
    # A decision that ignores the burst carries exactly nothing, however an earlier hop's rates round.
    return bits if link.structure.hops == 1 else jnp.where(received.decision.blind, 0, bits)


def information_rate(link: Batch, received: Reception) -> Array:
    return frame.bits_per_slot(link, symbol_information(link, received))


def soundness(link: Batch, arrivals: Arrivals) -> Array:
    """1, or NaN for points whose results cannot be trusted."""
    return jnp.where(counter_of(link).is_sound(link, arrivals), 1, jnp.nan).astype(link.beta.dtype)


def metrics(link: Batch, arrivals: Arrivals) -> dict[str, Array]:
    """The fields of `Metrics`, and the last symbol's threshold as `threshold_opt`."""
    return metrics_of(link, arrivals, reception(link, arrivals))


def metrics_of(link: Batch, arrivals: Arrivals, received: Reception) -> dict[str, Array]:
    """The same, for a caller that has the last hop's reception already."""
    # Rounding must not lift a probability above 1.
    detect, miss, false_alarm = (-at_least(-frame.mean(link, x), -1) for x in received.rates[:3])
    rate = information_rate(link, received)
    error = link.beta * miss + (1 - link.beta) * false_alarm
    found = Metrics(detect, miss, false_alarm, error, rate, rate / link.slot_duration)._asdict()
    found["threshold_opt"] = frame.last_of(link, received.decision.threshold)
    sound = soundness(link, arrivals)
    return {name: sound * value for name, value in found.items()}
