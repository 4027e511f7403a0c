"""All that a simulation needs to know of its links. It is worked out once for each."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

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
from ...model.signal.taps import frame_taps, taps_of
from ...model.statistics import COUNT_MODELS
from ...model.statistics.gaussian.amplified import amplified_normals
from ...model.statistics.receiver import Receiver
from ...model.topologies import hop_count
from ...scheduling import solver_of
from ...study.task import CARRIED
from .settings import Trials
from .training import by_training, mobility_of, undecided


class Setup(NamedTuple):
    """Points are the last axis, until one link's is taken out."""

    legs: Leg  # one for each hop, with the thresholds of a relay
    thresholds: Array  # the destination's
    prior: Array
    sent: Array  # the transition matrices of the first emitter and of the last, given the source's symbol
    settings: dict[str, Array]  # of the topology
    assumed: Leg | None = None  # the last hop, as a detector with no thresholds wrongly takes it to be

    @property
    def last_leg(self) -> Leg:
        last = self.assumed or jax.tree.map(lambda x: x[-1], self.legs)
        return last._replace(thresholds=self.thresholds)


class Carried(NamedTuple):
    """From a study's first kernel to its second. Rows are the first axis."""

    setup: Setup
    channel_memory: Array
    values: dict[str, Setting | None]  # the link's parameters, for particles


def _as_if_gaussian(link: Batch, *_: object) -> HopResult:
    """A network's thresholds, where its own statistics have no formula."""
    structure, twin = link.structure._replace(statistics=next(iter(COUNT_MODELS))), link
    if not COUNT_MODELS[link.structure.statistics].has_gaussian_noise:
        twin = link.with_built_in({"noise_var": link.noise_mean, "counting_error": 0 * link.noise_mean})
    twin = replace(twin, structure=structure, solver=solver_of(structure))
    return Receivers(twin, arrivals_of(twin), each_slot=True).combined()[0].hop._replace(moments=None)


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
        return Receivers(link, arrivals, True, undecided, _as_if_gaussian if decides else undecided)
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


def setup_of(
    link: Batch, decides: bool, each_slot: bool, wants_rates: bool = False, length: int | None = None
) -> tuple[LinkResult, Setup]:
    """With a `length`, a stream is so many symbols after silence, and not a ring."""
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
