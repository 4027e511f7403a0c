"""A whole link: the one hop, applied from the first node to the last."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import at_least
from .. import frame
from ..batch import Batch, per_symbol
from ..detectors.target import threshold_for
from ..statistics import COUNT_MODELS
from ..statistics.counter import Arrivals, Counter, Counts, Decision, Listening
from . import Metrics
from .hops import given_relays, kind_of, relay_count
from .information import mutual_information
from .rates import Rates
from .ties import Relayed, Tie, passed_on

Seen = TypeVar("Seen")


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


def _entry(link: Batch) -> Relayed:
    rates, tied = entry_rates(link), link.structure.hops > 1 and shares_separation(link)
    return Relayed(rates, Tie.loose(jnp.zeros_like(rates.detect)) if tied else None)


def _counts(link: Batch, arrivals: Arrivals, hop: int | Array, upstream: Relayed, reported: bool) -> Counts:
    """At a hop's receiver, for the `reported` symbols or for all."""
    only_last = reported and link.structure.average == "last" and "slots" not in link.values
    wanted = frame.reported(link) if reported else frame.sent(link)
    if "relays" in link.values and not reported:
        present = jnp.less(hop, relay_count(link)) | (hop == link.structure.hops - 1)
        wanted = present & (True if wanted is None else wanted)
    listening = Listening(kind_of(link, hop), upstream.rates, wanted, only_last)
    return counter_of(link).counts(link, arrivals, listening)


def _has_own_rule(link: Batch) -> bool:
    """Whether the destination decides otherwise than a relay, which takes each slot's best threshold."""
    return link.threshold is not None or link.target_pf is not None or link.structure.detector == "fixed"


def _by_own_rule(link: Batch, arrivals: Arrivals, counts: Counts, upstream: Relayed, every: bool) -> Decision:
    if link.threshold is not None:
        return counts.at(per_symbol(link.threshold))
    reported = _counts(link, arrivals, link.structure.hops - 1, upstream, True) if every else counts
    if link.target_pf is not None:
        return counts.at(threshold_for(link, reported, upstream))
    decision = reported.best_fixed()
    return counts.at(decision.threshold) if every else decision


def _received(counts: Counts, decision: Decision, upstream: Relayed) -> Reception:
    return Reception(counts, decision, *passed_on(decision.rates, counts.separation(), upstream))


def follow(
    link: Batch, arrivals: Arrivals, hop: int, every: bool, observe: Callable[[Reception], Seen]
) -> tuple[Reception, Seen]:
    """The reception at the end of a hop, and what `observe` finds at each hop up to it, stacked.

    The last receiver's results hold for the reported symbols only, unless `every` one is asked for. Its
    `jumps` cover earlier hops too.
    """
    structure, last = link.structure, hop == link.structure.hops - 1
    own_rule = last and _has_own_rule(link)
    # Where compiling is slow, one copy of the solver serves the final hop too.
    in_loop = hop > 0 and COUNT_MODELS[structure.statistics].compiles_slowly and not own_rule
    in_loop &= every or not last or structure.average != "last"

    def forward(state: tuple[Relayed, Array], number: Array) -> tuple[tuple[Relayed, Array], Any]:
        counts = _counts(link, arrivals, number, state[0], reported=False)
        received = _received(counts, counts.best(), state[0])
        # In a padded batch, a point with fewer relays passes its symbols on untouched.
        present = partial(jnp.where, number < jnp.minimum(relay_count(link), hop))
        after = jax.tree.map(present, (received.relayed, state[1] + received.decision.jumps), state)
        return after, (received.decision if in_loop else None, observe(received))

    upstream, jumps, seen = _entry(link), jnp.zeros((link.slots, len(link.beta)), link.beta.dtype), []
    if hop > 0:
        (upstream, jumps), (decisions, looped) = lax.scan(
            forward, (upstream, jumps), jnp.arange(hop + in_loop)
        )
        seen.append(looped)
    counts = _counts(link, arrivals, hop, upstream, reported=last and not every)
    if in_loop:
        decision = jax.tree.map(lambda x: x[-1], decisions)
    else:
        decision = _by_own_rule(link, arrivals, counts, upstream, every) if own_rule else counts.best()
    received = _received(counts, decision._replace(jumps=jumps + decision.jumps), upstream)
    if not in_loop:
        seen.append(jax.tree.map(lambda x: x[None], observe(received)))
    return received, jax.tree.map(lambda *x: jnp.concatenate(x), *seen)


def reception(link: Batch, arrivals: Arrivals, hop: int | None = None, every: bool = False) -> Reception:
    """As `follow`, by default to the last hop."""
    return follow(link, arrivals, link.structure.hops - 1 if hop is None else hop, every, lambda _: None)[0]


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
