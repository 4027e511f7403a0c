"""Symbols over every hop of one link. They are `[slots, lanes]`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.modulations import MODULATIONS
from ...model.signalling.legs import Leg, Observed, by_symbol
from ...model.structure import Structure
from ...numerics.randomness import Source
from .counts import LOTS, PER_HOP, Drawing, counted, drawn_symbols
from .setups import Setup

SYMBOLS, ENTRY = range(2)  # branches of a source, before its hops'
# The counts on the hop with this number, from its emitter's symbols.
Counted = Callable[[Array | int, Leg, Array, Source], Array]


def on_the_taps(drawing: Drawing) -> Counted:
    return lambda _, leg, sent, source: counted(leg, sent, source, drawing)


def transmitted(
    structure: Structure, setup: Setup, symbols: Array, source: Source, count: Counted
) -> Observed:
    """What the destination observes of the source's symbols."""
    sent, modulation = symbols, MODULATIONS[structure.modulation]
    if not structure.has_source:
        chances = by_symbol(setup.sent[0].swapaxes(1, 2), symbols)
        sent = drawn_symbols(chances, (len(symbols), symbols.shape[1]), source.branch(ENTRY))

    def hear(number: Array | int, leg: Leg, sent: Array) -> Observed:
        own = source.branch(PER_HOP * (number + 1))
        return Observed(count(number, leg, sent, own), own.branch(LOTS), sent)

    if structure.hops == 1:
        return hear(0, setup.last_leg, sent)

    def relay(
        state: tuple[Array, Array, Array], stage: tuple[Array, Leg]
    ) -> tuple[tuple[Array, Array, Array], None]:
        heard = hear(*stage, state[0])
        return (
            modulation.decided(heard.counts, stage[1].thresholds[:, 0, :, None], heard.lots),
            state[0],
            heard.counts,
        ), None

    nothing = jnp.zeros((len(sent), setup.legs.signal.background.shape[1], sent.shape[1]), setup.prior.dtype)
    _, sent, counts = lax.scan(relay, (sent, sent, nothing), (jnp.arange(structure.hops), setup.legs))[0]
    return Observed(counts, source.branch(PER_HOP * structure.hops + LOTS), sent)


def one_of(setups: Setup, index: Array | int) -> Setup:
    """From those of several links, which are the first axis."""
    return jax.tree.map(lambda x: x[index], setups)
