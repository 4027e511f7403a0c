"""A whole link: the one hop, applied from the first node to the last."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import frame
from ..batch import Batch
from ..detectors import DETECTORS, Detector
from ..detectors.given import GivenThreshold
from ..detectors.mixed import EachItsOwn
from ..detectors.target import TargetFalseAlarms
from ..statistics import COUNT_MODELS
from ..statistics.counter import Arrivals, Counter, Decision, Heard, Listening, Receiver
from .hops import entry_rates, kind_of, relay_count
from .rates import Rates
from .ties import Relayed, Tie, passed_on

Seen = TypeVar("Seen")
_OF_RELAYS = next(iter(DETECTORS.values()))


class Reception(NamedTuple):
    """What happens at one hop's receiver, `[slots, points]`. Rates are relative to the source's symbol."""

    decision: Decision
    rates: Rates
    tie: Tie | None
    table: Array | None = None  # in their place, for more than two symbols: see `Passage`

    @property
    def relayed(self) -> Relayed:
        return Relayed(self.rates, self.tie)


def counter_of(link: Batch) -> Counter:
    return COUNT_MODELS[link.structure.statistics].counter()


def arrivals_of(link: Batch) -> Arrivals:
    """The part of the work that does not depend on β."""
    return counter_of(link).arrivals(link)


def shares_separation(link: Batch) -> bool:
    """Whether the counts follow the separation of moving nodes."""
    structure = link.structure
    return structure.channel_model.shares_separation and COUNT_MODELS[structure.statistics].sees_separation


def _entry(link: Batch) -> Relayed:
    rates, tied = entry_rates(link), link.structure.hops > 1 and shares_separation(link)
    return Relayed(rates, Tie.loose(jnp.zeros_like(rates.detect)) if tied else None)


def _receiver(
    link: Batch, arrivals: Arrivals, hop: int | Array, upstream: Relayed, only_reported: bool, every: bool
) -> Receiver:
    only_last = only_reported and link.structure.reports_one and link.padding.slots is None
    wanted = frame.reported(link) if only_reported else frame.sent(link)
    if link.padding.relays is not None and not only_reported:
        present = jnp.less(hop, relay_count(link)) | (hop == link.structure.hops - 1)
        wanted = present & (True if wanted is None else wanted)
    if link.active is not None:
        wanted = link.active & (True if wanted is None else wanted)
    listening = Listening(kind_of(link, hop), upstream.rates, wanted, only_last, every)
    return counter_of(link).receiver(link, arrivals, listening)


def _last_detector(link: Batch) -> Detector:
    if link.threshold is not None:
        return GivenThreshold()
    if link.target_pf is not None:
        return TargetFalseAlarms()
    return DETECTORS[link.structure.detector] if link.padding.detector is None else EachItsOwn()


def follow(
    link: Batch, arrivals: Arrivals, hop: int, every: bool, observe: Callable[[Heard], Seen]
) -> tuple[Reception, Seen]:
    """The reception at the end of a hop, and what `observe` finds at each hop up to it, stacked.

    The last receiver's results hold for the reported symbols only, unless `every` one is asked for. Its
    `jumps` cover earlier hops too.
    """
    structure, last = link.structure, hop == link.structure.hops - 1
    detector, only_reported = _last_detector(link) if last else _OF_RELAYS, last and not every
    # Where compiling is slow, one copy of the solver serves the final hop too.
    in_loop = hop > 0 and COUNT_MODELS[structure.statistics].compiles_slowly and detector is _OF_RELAYS
    in_loop &= not only_reported or structure.average != "last"  # a stream has only the one slot anyway

    def receive(
        number: int | Array, rule: Detector, only_reported: bool, before: Reception
    ) -> tuple[Reception, Seen]:
        receiver = _receiver(link, arrivals, number, before.relayed, only_reported, every)
        heard = receiver.decide(rule, link, before.relayed)
        decision = heard.decision._replace(jumps=before.decision.jumps + heard.decision.jumps)
        return Reception(
            decision, *passed_on(decision.rates, receiver.separation(), before.relayed)
        ), observe(heard)

    def forward(before: Reception, number: Array) -> tuple[Reception, Seen]:
        received, seen = receive(number, _OF_RELAYS, False, before)
        if link.padding.relays is not None:  # a point with fewer relays passes its symbols on untouched
            present = (number < relay_count(link)) | (number == hop)
            received = jax.tree.map(partial(jnp.where, present), received, before)
        return received, seen

    received, seen = (
        Reception(Decision.blank(jnp.broadcast_to(link.beta, (link.slots, len(link.beta)))), *_entry(link)),
        [],
    )
    if hop > 0:
        received, looped = lax.scan(forward, received, jnp.arange(hop + in_loop))
        seen.append(looped)
    if not in_loop:
        received, final = receive(hop, detector, only_reported, received)
        seen.append(jax.tree.map(lambda x: x[None], final))
    return received, jax.tree.map(lambda *x: jnp.concatenate(x), *seen)
