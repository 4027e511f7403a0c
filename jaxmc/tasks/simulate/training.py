"""Thresholds and rates from *pilot* frames, for the schemes whose law has no formula.

A pattern's threshold is a *base*, plus a *share* of the mean count that the pattern adds. Both are those with
the fewest errors on the pilot. Its draws are the same for every link, and apart from any simulation's.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...model.channels.mobility import Mobility
from ...model.core.parameters import per_symbol
from ...model.core.results import Decision, HopResult
from ...model.core.structure import Structure
from ...model.core.transitions import transitions_of
from ...model.detectors import Detector
from ...model.detectors.legs import Leg, leg_of
from ...model.modulations import MODULATIONS
from ...model.pipeline.batch import Batch
from ...model.signal.emitters import distances
from ...model.signal.impulse_response import ImpulseResponse
from ...model.signal.taps import taps_of
from ...model.statistics import COUNT_MODELS
from ...model.statistics.receiver import Receiver
from ...model.statistics.slot_by_slot import digits_of
from ...numerics.randomness import Source
from .counts import Drawing, counted, drawn_symbols
from .sources import LOTS, PER_HOP

PILOT_KEY = np.array([0x243F6A88, 0x85A308D3], np.uint32)
_SYMBOLS, _BINS, _SHARES = 1 << 18, 512, np.linspace(0, 1, 5)


def pilot_for(structure: Structure, leg: Leg) -> tuple[tuple[int, int], Drawing]:
    """Its slots and lanes, and how its counts are drawn."""
    slots = 2 * len(leg.taps) if structure.is_steady else structure.slots
    drawing = Drawing.of(structure, is_ring=structure.is_steady)
    return (slots, max(_SYMBOLS // slots, 16 if structure.is_steady else 1024)), drawing


def _best_base(counts: Array, sent: Array, weights: Array, symbols: int) -> tuple[Array, Array]:
    """For each two neighbouring symbols in one slot: the least cost, and its threshold."""
    low, width = counts.min() - 0.25, (jnp.ptp(counts) + 0.5) / _BINS
    bins = jnp.clip((counts - low) / width, 0, _BINS - 1).astype(int)
    below = jnp.cumsum(jnp.zeros((symbols, _BINS + 1), counts.dtype).at[sent, bins + 1].add(1), 1)
    below /= jnp.maximum(below[:, -1:], 1)
    costs = weights[1] * below[1:] + weights[0] * (1 - below[:-1])
    # Where the pilot has no errors over a range, its middle is the safest.
    first, last = jnp.argmin(costs, 1), _BINS - jnp.argmin(costs[:, ::-1], 1)
    middle = (first + last) // 2
    edge = jnp.where(jnp.take_along_axis(costs, middle[:, None], 1)[:, 0] <= costs.min(1), middle, first)
    return costs.min(1), low + edge * width


def _thresholds(leg: Leg, counts: Array, sent: Array, weights: Array, memory: int) -> tuple[Array, Array]:
    """For every pattern, and for those that were sent. Only a frame's are ever needed."""
    lags = jnp.arange(1, memory + 1)
    shares = jnp.asarray(_SHARES if memory else [0], counts.dtype)

    def one_slot(slot: Array) -> tuple[Array, Array]:
        emissions = jnp.maximum(slot - lags, 0)
        taps = jnp.where(lags <= slot, leg.taps[leg.ahead + lags, emissions], 0)

        def added(digits: Array) -> Array:
            return (taps[:, None] * leg.bursts[emissions[:, None], 0, digits]).sum(0)

        def with_share(share: Array) -> tuple[Array, Array]:
            rest = counts[slot, 0] - share * added(sent[emissions])
            return _best_base(rest, sent[slot], weights[slot], leg.symbols)

        costs, bases = lax.map(with_share, shares)
        best, patterns = jnp.argmin(costs, 0), digits_of(jnp.arange(leg.symbols**memory), leg.symbols, memory)
        base = bases[best, jnp.arange(leg.symbols - 1)]
        every, used = (base + shares[best] * added(digits)[:, None] for digits in (patterns, sent[emissions]))
        return every, used.T

    return lax.map(one_slot, jnp.arange(len(counts)))


def _one_link(link: Batch, memory: int, point: tuple[Leg, Array]) -> tuple[Array, Array]:
    (leg, weights), structure = point, link.structure
    modulation, source = MODULATIONS[structure.modulation], Source(jnp.asarray(PILOT_KEY))
    shape, drawing = pilot_for(structure, leg)
    sent = drawn_symbols(leg.probabilities[..., None], shape, source.branch(2 * PER_HOP))
    counts, every, used = counted(leg, sent, source, drawing), leg.thresholds, leg.thresholds
    if modulation.has_thresholds:
        every, used = _thresholds(leg, counts, sent, weights, memory)
    decided = modulation.decided(counts, used, source.branch(LOTS))
    # Half a count in every cell, so that nothing is taken for impossible.
    matrix = jnp.full((link.slots, leg.symbols, leg.symbols), 0.5, counts.dtype)
    matrix = matrix.at[jnp.arange(shape[0])[:, None] % link.slots, sent, decided].add(1)
    return every, matrix / matrix.sum(2, keepdims=True)


def mobility_of(response: ImpulseResponse) -> Mobility | None:
    structure = response.link.structure
    if not COUNT_MODELS[structure.statistics].follows_motion(structure):
        return None
    mobility = response.mobility()
    if not structure.has_interferers:
        return mobility
    return replace(mobility, distance=mobility.distance + (distances(response) - response.hop.distance))


def undecided(link: Batch, receiver: Receiver[ImpulseResponse], _: Detector) -> HopResult:
    """For a hop of which neither thresholds nor rates are needed."""
    blank = Decision.blank(link.slots, link.structure.symbols, link.beta)
    return HopResult(blank._replace(status=taps_of(receiver.signal.response).status))


def by_training(link: Batch, receiver: Receiver[ImpulseResponse], detector: Detector) -> HopResult:
    signal, blank = receiver.signal, undecided(link, receiver, detector).decision
    if link.threshold is not None:
        return HopResult(
            blank._replace(threshold=blank.threshold + per_symbol(link.threshold)[:, None, None])
        )
    leg = leg_of(signal.with_taps(taps_of(signal.response)), mobility_of(signal.response), blank.threshold)
    points = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), (leg, receiver.error_weights))
    found = lax.map(partial(_one_link, link, receiver.known_symbols), points)
    thresholds, matrix = (jnp.moveaxis(x, 0, -1) for x in found)
    return HopResult(blank._replace(threshold=thresholds, rates=transitions_of(matrix)))
