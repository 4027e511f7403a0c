"""Symbols over every hop of one link. They are `[slots, lanes]`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.core.structure import Structure
from ...model.detectors.legs import Leg, Observed, by_symbol
from ...model.modulations import MODULATIONS
from ...model.topologies import hop_count, topology_of
from ...numerics.randomness import Source
from .counts import Drawing, counted, drawn_symbols
from .sources import LOTS, PER_HOP

SYMBOLS, ENTRY, REPORTS = range(3)  # branches of a source, before its hops'
# The counts on the hop with this number, from its leg, its emitter's symbols and a source; see `counted`.
Counted = Callable[..., Array]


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


def on_the_taps(drawing: Drawing) -> Counted:
    return lambda _, leg, sent, source, **more: counted(leg, sent, source, drawing, **more)


@dataclass
class _Nodes:
    """The `Draws` that a topology asks for."""

    structure: Structure
    setup: Setup
    source: Source
    count: Counted

    def _leg(self, hop: Array | int) -> Leg:
        return jax.tree.map(lambda x: x[hop], self.setup.legs)

    def source_of(self, hop: Array | int) -> Source:
        return self.source.branch(PER_HOP * (hop + 1))

    def entered(self, symbols: Array) -> Array:
        probabilities = by_symbol(self.setup.sent[0].swapaxes(1, 2), symbols)
        return drawn_symbols(probabilities, (len(symbols), symbols.shape[1]), self.source.branch(ENTRY))

    def counts(self, hop: Array | int, sent: Array, **more: Array | None) -> Array:
        return self.count(hop, self._leg(hop), sent, self.source_of(hop), **more)

    def by_chance(self, probability: Array, shape: tuple[int, ...], receiver: Array) -> Array:
        return (
            self.source.branch(REPORTS)._replace(draw=receiver).uniform(shape, probability.dtype)
            < probability
        )

    @property
    def settings(self) -> dict[str, Array]:
        return self.setup.settings

    def no_counts(self, sent: Array) -> Array:
        kinds = self.setup.legs.signal.background.shape[1]
        return jnp.zeros((len(sent), kinds, sent.shape[1]), self.setup.prior.dtype)

    def relayed(self, hop: Array | int, counts: Array) -> Array:
        thresholds, lots = self._leg(hop).thresholds[:, 0, :, None], self.source_of(hop).branch(LOTS)
        return MODULATIONS[self.structure.modulation].decided(counts, thresholds, lots)


def transmitted(
    structure: Structure, setup: Setup, symbols: Array, source: Source, count: Counted
) -> Observed:
    """What the destination observes of the source's symbols."""
    nodes = _Nodes(structure, setup, source, count)
    counts, sent = topology_of(structure).transmit(structure, symbols, nodes)
    return Observed(counts, nodes.source_of(hop_count(structure) - 1).branch(LOTS), sent)


def at_each_receiver(
    structure: Structure, setup: Setup, symbols: Array, source: Source, count: Counted, receivers: int
) -> Array:
    """The counts of several, `[slots, receivers, lanes]`."""
    nodes = _Nodes(structure, setup, source, count)
    return lax.map(
        lambda number: nodes.counts(0, symbols, receiver=number)[:, 0], jnp.arange(receivers)
    ).swapaxes(0, 1)


def gathered(structure: Structure, setup: Setup, counts: Array, source: Source) -> Array:
    """What their centre decides on, from those."""
    nodes = _Nodes(structure, setup, source, lambda *_: counts)
    return topology_of(structure).gathered(structure, nodes, lambda number: counts[:, number, None])


def one_of(setups: Setup, index: Array | int) -> Setup:
    """From those of several links, which are the first axis."""
    return jax.tree.map(lambda x: x[index], setups)
