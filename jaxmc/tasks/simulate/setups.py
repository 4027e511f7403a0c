"""All that a simulation needs to know of its links. It is worked out once for each."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.codes import NEAREST
from ...model.core.parameters import Setting
from ...model.core.results import HopResult, LinkResult
from ...model.core.status import STATUS, first_failure
from ...model.core.transitions import Transitions
from ...model.detectors import DETECTORS, Detector
from ...model.detectors.given import THRESHOLDS
from ...model.detectors.legs import Leg, leg_of
from ...model.metrics.results import metrics_of
from ...model.modulations import MODULATIONS
from ...model.pipeline.assumptions import prior_of, symbol_probabilities
from ...model.pipeline.batch import Batch
from ...model.pipeline.mismatch import assumed_link, at_thresholds_of
from ...model.pipeline.receiving import Receivers, arrivals_of, by_formula, signal_of
from ...model.pipeline.schemes import why_no_formula, why_no_thresholds
from ...model.pipeline.words import word_result
from ...model.signal.taps import frame_taps, taps_of
from ...model.statistics.gaussian.amplified import amplified_normals
from ...model.statistics.receiver import Receiver
from ...model.topologies import hop_count
from ...study.task import CARRIED
from .network_training import network_thresholds
from .settings import Trials
from .training import by_training, mobility_of, undecided
from .transmission import Setup
from .words import trained_thresholds


class Carried(NamedTuple):
    """From a study's first kernel to its second. Rows are the first axis."""

    setup: Setup
    channel_memory: Array
    values: dict[str, Setting | None]  # the link's parameters, for particles


def _by_training_the_network(link: Batch, receiver: Receiver, detector: Detector) -> HopResult:
    if link.threshold is not None:
        return by_training(link, receiver, detector)
    blank, setup = (
        undecided(link, receiver, detector).decision,
        setup_of(link, decides=False, each_slot=True)[1],
    )
    thresholds = network_thresholds(link, setup, detector.has_one_threshold)
    return HopResult(blank._replace(threshold=thresholds[:, None, None]))


def _as_assumed(link: Batch, receiver: Receiver, detector: Detector) -> HopResult:
    blank = undecided(link, receiver, detector).decision
    return HopResult(blank._replace(threshold=jnp.moveaxis(link.values[THRESHOLDS], 0, -1)))


def _receivers(link: Batch, decides: bool, each_slot: bool, wants_rates: bool) -> Receivers:
    """The destination's thresholds are left out unless it `decides` by them."""
    structure, arrivals = link.structure, arrivals_of(link)
    decides &= DETECTORS[structure.detector].needs_thresholds
    if structure.is_plain and decides and not why_no_thresholds(structure):
        return Receivers(link, arrivals, each_slot)
    if THRESHOLDS in link.values and why_no_thresholds(structure):
        unaware = replace(link, values={name: x for name, x in link.values.items() if name != THRESHOLDS})
        return replace(
            _receivers(unaware, True, each_slot, wants_rates), link=link, at_destination=_as_assumed
        )
    if link.topology.is_network:
        return Receivers(link, arrivals, True, undecided, _by_training_the_network if decides else undecided)
    relayed = hop_count(structure) > 1 and not structure.is_on_off
    if not why_no_thresholds(structure) and (decides or relayed):
        return Receivers(link, arrivals, each_slot=True)
    has_thresholds = MODULATIONS[structure.modulation].has_thresholds
    solve = (
        by_training if ((decides or relayed) if has_thresholds else relayed and wants_rates) else undecided
    )
    return Receivers(link, arrivals, True, by_formula if structure.is_on_off else solve, solve)


def _noise_behind_a_relay(link: Batch) -> Array:
    """Its variance. After a delay, a symbol adds to the mean count by more than the relay's one burst."""
    response = link.response()
    signal = signal_of(link, response, prior_of(link)[None], 1).with_taps(taps_of(response))
    normals, noise = amplified_normals(signal, link.slots), signal.noise
    assert noise is not None
    return noise.variance_beside(jnp.stack([normals.mean0, normals.mean1], 1)[:, None] - noise.mean)


def _setup_of_words(link: Batch, decides: bool, wants_results: bool) -> tuple[LinkResult, Setup]:
    """That of the link which carries them, at the code's one threshold."""
    structure, threshold = link.structure, link.threshold
    assert structure.words is not None
    result, setup = setup_of(link.in_slots(), decides=False, each_slot=True)
    searches = decides and structure.words.decoder == NEAREST and threshold is None
    if not why_no_formula(structure) and (searches or wants_results):
        result = word_result(link, arrivals_of(link))
        threshold = result.hop.decision.threshold[0, 0, 0]
    elif searches:
        threshold = trained_thresholds(structure, setup)
    return result, setup._replace(thresholds=setup.thresholds + (0 if threshold is None else threshold))


def setup_of(
    link: Batch, decides: bool, each_slot: bool, wants_rates: bool = False, length: int | None = None
) -> tuple[LinkResult, Setup]:
    """With a `length`, a stream is so many symbols after silence, and not a ring."""
    if link.structure.words:
        return _setup_of_words(link, decides, wants_results=not each_slot)
    if link.structure.assumed and THRESHOLDS not in link.values:
        assumed, its = setup_of(assumed_link(link), decides, each_slot, length=length)
        result, setup = setup_of(at_thresholds_of(link, assumed), decides, each_slot, wants_rates, length)
        leg = None if DETECTORS[link.structure.detector].needs_thresholds else its.last_leg
        return result._replace(status=first_failure(assumed.status, result.status)), setup._replace(
            assumed=leg
        )
    result, emitters = _receivers(link, decides, each_slot, wants_rates).combined()

    def one_hop(stage: tuple[Array | int, Transitions, Array]) -> Leg:
        response, (_, sent, thresholds) = link.response(stage[0]), stage
        alone = signal_of(link, response, symbol_probabilities(link, sent), stage[0])
        leg = leg_of(alone.with_taps(taps_of(response)), mobility_of(response), thresholds)
        if length is None or not link.structure.is_steady:
            return leg
        return leg._replace(
            signal=replace(leg.signal, response=frame_taps(response, length), background=alone.background)
        )

    # Each hop's receiver is the next one's emitter.
    stages = emitters.uncorrelated, jnp.roll(emitters.hop.decision.threshold, -1, 0)
    thresholds = result.hop.decision.threshold
    if link.topology.has_votes(link.structure):
        stages, thresholds = (stages[0], thresholds[None]), jnp.zeros_like(thresholds)
    if (hops := hop_count(link.structure)) == 1:
        legs = jax.tree.map(
            lambda x: x[None], one_hop((0, jax.tree.map(lambda x: x[0], stages[0]), stages[1][0]))
        )
    else:
        legs = lax.map(one_hop, (jnp.arange(hops), *stages))
    if link.topology.amplifies and legs.noise_variance is not None:
        legs = legs._replace(noise_variance=legs.noise_variance.at[-1].set(_noise_behind_a_relay(link)))
    sent = emitters.uncorrelated.entries[jnp.array([0, -1])]
    sent = jnp.broadcast_to(sent, (2, link.slots, *sent.shape[2:]))
    thresholds = jnp.where(result.status == 0, thresholds, jnp.nan)
    return result, Setup(legs, thresholds, prior_of(link), sent, link.topology.simulated(link))


def prepared(link: Batch, settings: Trials) -> dict[str, Any]:
    """The formulas' results, if there are any, and what is `Carried`."""
    result, setup = setup_of(link, decides=True, each_slot=False, wants_rates=settings.information)
    setup = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), setup)
    memory = link.beta + jnp.inf if link.channel_memory is None else link.channel_memory
    carried = Carried(setup, memory, link.values if settings.level == "particles" else {})
    results = {} if why_no_formula(link.structure) else metrics_of(link, result)
    return {**results, STATUS: result.status, CARRIED: carried}
