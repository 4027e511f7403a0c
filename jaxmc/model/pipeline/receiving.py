"""Each hop from its impulse response to its decision, and the hops combined as their topology says."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import epsilon
from ..core.correlation import blurred_separation
from ..core.parameters import Hop, per_symbol
from ..core.results import Decision, HopCorrelation, HopResult, LinkResult, Moments, Relayed
from ..core.status import Status, first_failure
from ..core.thresholds import REAL_SIZES
from ..detectors import DETECTORS, Detector
from ..modulations import MODULATIONS
from ..signal import emitters
from ..signal.bursts import BURST_LAWS, RealBinomialBurst
from ..signal.impulse_response import Arrivals, ImpulseResponse
from ..signal.noise import Noise
from ..signal.received import ReceivedSignal
from ..statistics import COUNT_MODELS
from ..statistics.receiver import Receiver
from .assumptions import adapts, assumed_rates, pairwise_prior, prior_of, symbol_probabilities
from .batch import Batch
from .mismatch import assumed_link, at_thresholds_of

Solve = Callable[[Batch, Receiver[ImpulseResponse], Detector], HopResult]
_OF_RELAYS = next(iter(DETECTORS.values()))


def by_formula(link: Batch, receiver: Receiver[ImpulseResponse], detector: Detector) -> HopResult:
    return link.solver.solve(link, receiver, detector)


def arrivals_of(link: Batch) -> Arrivals:
    """The part of the work that does not depend on β, with a first axis of the hops that differ."""
    link = link.topology.for_formulas(link.in_slots())

    def of_hop(hop: Hop) -> Arrivals:
        return link.solver.arrivals(ImpulseResponse(link, hop))

    hops = link.topology.hops(link)
    if len(hops) == 1:
        return jax.tree.map(lambda x: x[None], of_hop(hops[0]))
    return lax.map(of_hop, jax.tree.map(lambda *x: jnp.stack(x), *hops))


def signal_of(
    link: Batch, response: ImpulseResponse, probabilities: Array, hop: Array | int
) -> ReceivedSignal[ImpulseResponse]:
    first = partial(_of_one_hop, link, link.response(0), probabilities, 0)
    return link.topology.heard(link, hop, _of_one_hop(link, response, probabilities, hop), first)


def relay_molecules(link: Batch) -> Array:
    """The mean burst of a relay that amplifies; 0 for any other link."""
    if not link.topology.amplifies:
        return jnp.zeros_like(link.beta)
    prior = prior_of(link)
    return link.frame.mean((signal_of(link, link.response(), prior[None], 1).bursts[0, :, 0] * prior).sum(1))


def _noise_of(link: Batch) -> tuple[Array | None, Noise | None]:
    """The mean of any Poisson count of stray molecules, and any Gaussian noise."""
    model, zero = COUNT_MODELS[link.structure.statistics], jnp.zeros_like(link.beta)
    variance, error = (
        None if name in model.unused else link.values[name] for name in ("noise_var", "counting_error")
    )
    # Each sample has its own noise.
    mean = link.samples_taken * link.noise_mean
    if variance is None and model.is_exact:
        return mean, None if error is None else Noise(zero, zero, error)
    variance = mean if variance is None else link.samples_taken * variance
    return None, Noise(mean, variance, zero if error is None else error)


def has_whole_counts(link: Batch) -> Array:
    """Under exact statistics, for each point."""
    noise = _noise_of(link)[1]
    return jnp.ones_like(link.beta, bool) if noise is None else noise.is_absent


def _of_one_hop(
    link: Batch, response: ImpulseResponse, probabilities: Array, hop: Array | int
) -> ReceivedSignal[ImpulseResponse]:
    structure, model = link.structure, COUNT_MODELS[link.structure.statistics]
    bursts = MODULATIONS[structure.modulation].bursts(
        response.hop.molecules, link.least_molecules, structure.symbols
    )
    strays, noise = _noise_of(link)
    background = jnp.zeros_like(link.beta) if strays is None else strays
    has_real_sizes = REAL_SIZES in link.values and model.is_exact and model.burst_law == "binomial"
    sent, copies = (bursts[None], probabilities[None]), None
    if structure.hears_others:
        sent = emitters.with_others(response, *sent)
        copies = emitters.copies(link, hop == link.topology.hop_count(structure) - 1)
    return ReceivedSignal(
        response,
        *sent,
        jnp.broadcast_to(background, (bursts.shape[1], len(background))),
        noise,
        RealBinomialBurst() if has_real_sizes else BURST_LAWS[model.burst_law],
        link.slots,
        structure.is_steady,
        has_background=strays is not None,
        copies=copies,
        receptors=model.receptors(link),
    )


def _overflow(link: Batch, signal: ReceivedSignal[ImpulseResponse]) -> Array:
    """A detector's guards could hide a variance that is not finite, or one that swamps their floors."""
    burst, gain = signal.response.hop.molecules.max(0), jnp.ones_like(link.beta)
    if signal.relay:
        burst, gain = signal.relay.signal.bursts.max((0, 1, 2, 3)), 1 + signal.relay.gain
    if link.structure.has_interferers:
        burst += link.interferers * per_symbol(link.in_effect("interferer_molecules")).max(0)
    spread, variance = (
        1 + per_symbol(link.in_effect("counting_error"))[0],
        0 if link.noise_var is None else link.noise_var,
    )
    largest = ((burst**2 * link.slots + link.noise_mean) * spread + variance) * spread * gain**2
    return Status.OVERFLOW.unless(jnp.isfinite(1e3 * largest) & (spread * epsilon(spread) ** 2 < 1))


@dataclass
class Receivers:
    """The destination's results hold for the reported symbols only, unless `each_slot` is asked for."""

    link: Batch
    arrivals: Arrivals
    each_slot: bool = False
    at_relays: Solve = by_formula
    at_destination: Solve = by_formula

    def __post_init__(self) -> None:
        self.link = self.link.topology.for_formulas(self.link)

    @property
    def _hops(self) -> int:
        return self.link.topology.hop_count(self.link.structure)

    def _in_every_slot(self, result: LinkResult) -> LinkResult:
        def filled(x: Array) -> Array:
            return x if x.ndim == 1 else jnp.broadcast_to(x, (self.link.slots, *x.shape[1:]))

        rates, rest = jax.tree.map(filled, (result.relayed.rates, result[1:]))
        return LinkResult(result.relayed._replace(rates=rates), *rest)

    @property
    def start(self) -> LinkResult:
        link, structure = self.link, self.link.structure
        rates, blank = link.topology.entry(link), Decision.blank(link.slots, structure.symbols, link.beta)
        follows_motion = structure.is_on_off and COUNT_MODELS[structure.statistics].follows_motion(structure)
        is_correlated = follows_motion and structure.channel_model.correlates_hops and self._hops > 1
        correlation = HopCorrelation.none(blank.jumps) if is_correlated else None
        moments = Moments(*[blank.jumps] * 4) if self.each_slot and structure.is_on_off else None
        start = LinkResult(
            Relayed(rates, correlation), rates, HopResult(blank, moments), blank.jumps, blank.status
        )
        return start if self._hops == 1 else self._in_every_slot(start)

    @property
    def relay_serves_as_destination(self) -> bool:
        link = self.link
        alike = link.detector is _OF_RELAYS and self.at_relays is self.at_destination
        if not adapts(link):
            return alike
        return (
            alike and not link.solver.has_fixed_loops and (self.each_slot or link.structure.average != "last")
        )

    def receiver(
        self,
        hop: Array | int,
        before: LinkResult,
        known_symbols: int,
        only_reported: bool,
        wanted: Array | bool,
    ) -> Receiver[ImpulseResponse]:
        link, frame, kind = self.link, self.link.frame, self.link.topology.kind_of(self.link.structure, hop)
        is_plain = link.structure.is_on_off and not known_symbols
        # The hops' correlation is fitted to decisions by one threshold.
        upstream = before.relayed if is_plain else Relayed(before.uncorrelated)
        response = replace(link.response(hop), arrivals=jax.tree.map(lambda x: x[kind], self.arrivals))
        signal, separation = (
            signal_of(link, response, symbol_probabilities(link, upstream.rates, is_plain), hop),
            None,
        )
        if upstream.correlation is not None:
            size = jnp.broadcast_to(response.hop.molecules, (link.slots, len(link.beta)))
            separation = blurred_separation(response.mobility(), size, signal.least_variance)
        shape = 1 if only_reported and frame.only_last else link.slots, len(link.beta)
        rows = (frame.reported if only_reported else frame.sent)[-shape[0] :] & wanted
        rows &= True if link.active is None else link.active
        return Receiver(
            signal,
            pairwise_prior(link),
            assumed_rates(link, upstream.rates),
            upstream,
            separation,
            jnp.broadcast_to(rows, shape),
            jnp.broadcast_to(rows & frame.reported[-shape[0] :], shape),
            is_first_hop=jnp.full(shape[1], hop == 0),
            is_plain=is_plain,
            known_symbols=known_symbols,
            each_slot=self.each_slot,
            has_steady_source=len(link.topology.entry(link)[0]) == 1,
            lanes=link.lanes,
        )

    def _solved(self, receiver: Receiver, detector: Detector, solve: Solve) -> HopResult:
        link, (decision, moments) = self.link, solve(self.link, receiver, detector)
        pairs, points = link.structure.symbols - 1, len(link.beta)
        thresholds = decision.threshold.reshape(len(decision.threshold), -1, pairs, points)
        # Other schemes search for a capacity by value, which must see every threshold move.
        jumps = decision.jumps if link.structure.is_plain else jnp.clip(thresholds, -1e9, 1e9).sum((1, 2))
        status = first_failure(_overflow(link, receiver.signal), decision.status)
        return HopResult(decision._replace(threshold=thresholds, jumps=jumps, status=status), moments)

    def _joined(self, before: LinkResult, receiver: Receiver, hop: HopResult) -> LinkResult:
        rates, status = hop.decision.rates, first_failure(before.status, hop.decision.status)
        relayed, jumps = receiver.passed_on(rates), before.jumps + hop.decision.jumps
        return self._in_every_slot(LinkResult(relayed, rates.after(before.uncorrelated), hop, jumps, status))

    def relay(self, hop: Array, before: LinkResult, wanted: Array | bool = True) -> LinkResult:
        link = self.link
        receiver = self.receiver(hop, before, 0, not (self.each_slot or adapts(link)), wanted)

        def solved() -> LinkResult:
            return self._joined(before, receiver, self._solved(receiver, _OF_RELAYS, self.at_relays))

        if adapts(link) or self._hops <= 3:
            return solved()
        this, previous = (link.topology.kind_of(link.structure, x) for x in (hop, hop - 1))
        return lax.cond(
            (hop > 0) & (this == previous), lambda: self._joined(before, receiver, before.hop), solved
        )

    def destination(self, before: LinkResult) -> LinkResult:
        receiver = self.receiver(
            self._hops - 1, before, self.link.structure.lookback, not self.each_slot, True
        )
        return self._joined(before, receiver, self._solved(receiver, self.link.detector, self.at_destination))

    def combined(self) -> tuple[LinkResult, LinkResult]:
        """The result at the destination, and those at each hop's emitter, stacked."""
        return self.link.topology.combine(self.link, self)


def link_result(link: Batch, arrivals: Arrivals) -> LinkResult:
    if not link.structure.assumed:
        return Receivers(link, arrivals).combined()[0]
    assumed = link_result(other := assumed_link(link), arrivals_of(other))
    result = Receivers(at_thresholds_of(link, assumed), arrivals).combined()[0]
    return result._replace(status=first_failure(assumed.status, result.status))
