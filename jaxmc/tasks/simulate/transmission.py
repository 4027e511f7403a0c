"""Symbols over every hop of one link. They are `[slots, lanes]`."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ...model.core.structure import Structure
from ...model.detectors.legs import Leg, Observed, by_symbol
from ...model.modulations import MODULATIONS
from ...model.topologies import hop_count, topology_of
from ...numerics.randomness import Source
from .counts import LOTS, PER_HOP, Drawing, counted, drawn_symbols
from .setups import Setup

SYMBOLS, ENTRY = range(2)  # branches of a source, before its hops'
# The counts on the hop with this number, from its emitter's symbols.
Counted = Callable[[Array | int, Leg, Array, Source], Array]


def on_the_taps(drawing: Drawing) -> Counted:
    return lambda _, leg, sent, source: counted(leg, sent, source, drawing)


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

    def counts(self, hop: Array | int, sent: Array) -> Array:
        return self.count(hop, self._leg(hop), sent, self.source_of(hop))

    def no_counts(self, sent: Array) -> Array:
        kinds = self.setup.legs.signal.background.shape[1]
        return jnp.zeros((len(sent), kinds, sent.shape[1]), self.setup.prior.dtype)

    def relayed(self, hop: Array, counts: Array) -> Array:
        thresholds, lots = self._leg(hop).thresholds[:, 0, :, None], self.source_of(hop).branch(LOTS)
        return MODULATIONS[self.structure.modulation].decided(counts, thresholds, lots)


def transmitted(
    structure: Structure, setup: Setup, symbols: Array, source: Source, count: Counted
) -> Observed:
    """What the destination observes of the source's symbols."""
    nodes = _Nodes(structure, setup, source, count)
    counts, sent = topology_of(structure).transmit(structure, symbols, nodes)
    return Observed(counts, nodes.source_of(hop_count(structure) - 1).branch(LOTS), sent)


def one_of(setups: Setup, index: Array | int) -> Setup:
    """From those of several links, which are the first axis."""
    return jax.tree.map(lambda x: x[index], setups)
