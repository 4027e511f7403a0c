"""A network's thresholds, where its statistics have no formula: those with the fewest errors on a pilot.

The pilot crosses the whole network, so it meets a relay's noise or a centre's votes as the symbols will.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.core.structure import Structure
from ...model.pipeline.batch import Batch
from ...model.topologies import topology_of
from ...numerics.randomness import Source
from .counts import drawn_symbols
from .training import PILOT_KEY, pilot_for
from .transmission import SYMBOLS, Setup, at_each_receiver, on_the_taps, transmitted

_CANDIDATES, _ROUNDS = 32, 2  # each round spreads them over the best of the round before


def narrowed(errors_at_each: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """For each slot, the threshold between these with the fewest errors."""

    def one_round(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        trials = jnp.linspace(*ends, _CANDIDATES)
        errors = errors_at_each(trials)
        # Where the pilot errs no more over a whole range, the middle of that is the safest.
        first, last = jnp.argmin(errors, 0), _CANDIDATES - 1 - jnp.argmin(errors[::-1], 0)
        step = trials[1] - trials[0]
        return ends[0] + (first - 1) * step, ends[0] + (last + 1) * step

    return sum(lax.fori_loop(0, _ROUNDS, one_round, (low, high))) / 2  # type: ignore[return-value]


def _one_link(structure: Structure, is_pooled: bool, setup: Setup) -> Array:
    (shape, drawing), source = pilot_for(structure, setup.last_leg), Source(jnp.asarray(PILOT_KEY))
    sent = drawn_symbols(setup.prior[None, :, None], shape, source.branch(SYMBOLS))
    has_votes, count = topology_of(structure).has_votes(structure), on_the_taps(drawing)
    if has_votes:
        counts = at_each_receiver(structure, setup, sent, source, count, 1)[:, 0]
    else:
        counts = transmitted(structure, setup, sent, source, count).counts[:, 0]

    def errors_at(threshold: Array) -> Array:
        decided = counts > threshold[:, None]
        if has_votes:
            legs = setup.legs._replace(thresholds=threshold[None, :, None, None])
            decided = transmitted(structure, setup._replace(legs=legs), sent, source, count).counts[:, 0] > 0
        errors = (decided != sent).sum(1)
        if structure.is_steady or (is_pooled and not structure.reports_one):
            return errors.sum(keepdims=True)
        return errors[-1:] if is_pooled else errors

    slots = 1 if is_pooled else structure.slots
    ends = (jnp.full(slots, end) for end in (counts.min() - 1, counts.max() + 1))
    return jnp.broadcast_to(narrowed(jax.vmap(errors_at), *ends), structure.slots)


def network_thresholds(link: Batch, setup: Setup, is_pooled: bool) -> Array:
    """`[slots, points]`; if `is_pooled`, one for all the slots."""
    links = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), setup)
    return lax.map(partial(_one_link, link.structure, is_pooled), links).T
