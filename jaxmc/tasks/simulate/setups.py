"""All that a simulation needs to know of its links. It is worked out once for each."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.batch import Batch, Setting
from ...model.channels.arrivals import walk_of
from ...model.detectors import DETECTORS
from ...model.modulations import MODULATIONS
from ...model.signalling.legs import Leg, leg_of
from ...model.signalling.schemes import why_no_formula, why_no_table
from ...model.signalling.signal import frame_taps, signal_of
from ...model.statistics.counter import Arrivals
from ...model.topology.hops import hop_of_kind, kind_of
from ...model.topology.passage import Passage, by_formula, chances_assumed, passage, plain_passage, prior_of
from ...model.topology.results import metrics_of, reception_in, soundness
from ...model.topology.route import arrivals_of, counter_of, shares_separation
from ...study.task import CARRIED
from .settings import Trials
from .training import by_training, unheard


class Setup(NamedTuple):
    """Points are the last axis, until one link's is taken out."""

    legs: Leg  # one for each hop, with the thresholds of a relay
    thresholds: Array  # the destination's
    prior: Array
    sent: Array  # the tables of the first emitter and of the last, given the source's symbol

    @property
    def last_leg(self) -> Leg:
        return jax.tree.map(lambda x: x[-1], self.legs)._replace(thresholds=self.thresholds)


class Carried(NamedTuple):
    """From a study's first kernel to its second. Rows are the first axis."""

    setup: Setup
    channel_memory: Array
    values: dict[str, Setting | None]  # the link's parameters, for particles


def passage_of(
    link: Batch, arrivals: Arrivals, decides: bool, every: bool, wants_tables: bool = False
) -> Passage:
    """The destination's thresholds are left out unless it `decides` by them."""
    structure = link.structure
    decides &= DETECTORS[structure.detector].needs_thresholds
    if structure.is_plain and decides:
        return plain_passage(link, arrivals, every)
    relayed = structure.hops > 1 and not structure.is_on_off
    if not why_no_table(structure) and (decides or relayed):
        return passage(link, arrivals, by_formula(link, every=True))
    trains = (
        (decides or relayed) if MODULATIONS[structure.modulation].has_thresholds else relayed and wants_tables
    )
    return passage(link, arrivals, partial(by_training if trains else unheard, link))


def setup_of(link: Batch, arrivals: Arrivals, found: Passage, length: int | None = None) -> Setup:
    """With a `length`, a stream is so many symbols after silence, and not a ring."""
    structure, beside = link.structure, counter_of(link).beside_the_bursts(link)

    def one_hop(stage: tuple[Array | int, Array, Array]) -> Leg:
        number, sent, thresholds = stage
        hop = hop_of_kind(link, kind_of(link, number))
        signal = signal_of(link, hop, chances_assumed(link, sent), beside)
        leg = leg_of(signal, walk_of(link, hop) if shares_separation(link) else None, thresholds[:, None])
        if length is None or not structure.is_steady:
            return leg
        taps, last_lag, ahead = frame_taps(link, hop, length - 1, length - 1)
        background = jnp.broadcast_to(beside[0], signal.background.shape)
        return leg._replace(
            signal=replace(signal, taps=taps, last_lag=last_lag, ahead=ahead, background=background)
        )

    relays = jnp.concatenate([found.relays, jnp.zeros_like(found.thresholds[None, :, 0])])
    if structure.hops == 1:
        legs = jax.tree.map(lambda x: x[None], one_hop((0, found.sent[0], relays[0])))
    else:
        legs = lax.map(one_hop, (jnp.arange(structure.hops), found.sent, relays))
    # A solver that cannot vouch for a threshold says so in the chances.
    sound = soundness(link, arrivals) + 0 * found.decided[:, 0, 0].sum(0)
    return Setup(legs, sound * found.thresholds, prior_of(link), jnp.stack([found.sent[0], found.sent[-1]]))


def prepared(link: Batch, settings: Trials) -> dict[str, Any]:
    """The formulas' results, if there are any, and what is `Carried`."""
    arrivals = arrivals_of(link)
    found = passage_of(link, arrivals, decides=True, every=False, wants_tables=settings.information)
    setup = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), setup_of(link, arrivals, found))
    memory = link.beta + jnp.inf if link.channel_memory is None else link.channel_memory
    carried = Carried(setup, memory, link.values if settings.level == "particles" else {})
    results = {} if why_no_formula(link.structure) else metrics_of(link, arrivals, reception_in(found))
    return {**results, CARRIED: carried}
