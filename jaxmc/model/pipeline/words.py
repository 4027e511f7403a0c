"""A coded link's decisions by formula, from the signal of the on-off link that carries its words."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import map_in_batches, with_part
from ...numerics.widening import in_float64
from ..codes import LARGEST, formulas
from ..core.results import Decision, HopResult, LinkResult, Relayed
from ..core.status import Status, first_failure
from ..core.structure import Structure
from ..core.transitions import transitions_of
from ..modulations import MODULATIONS
from ..signal.impulse_response import Arrivals
from .assumptions import prior_of
from .batch import Batch
from .receiving import signal_of


def _one_link(
    structure: Structure, burst: Array, background: Array, given: Array | None
) -> tuple[Array, ...]:
    """Each word's matrix, the threshold and the status. `burst` is what one adds at each lag."""
    code, words = structure.words, structure.slots
    assert code is not None
    means, room = formulas.Means.of(code, burst, background), code.most_earlier_words
    reach = -(-jnp.where(burst != 0, jnp.arange(len(burst)), 0).max() // code.length)
    # How many earlier words each word of the frame hears. Only the last may be wanted.
    heard = jnp.minimum(reach, reach[None] if structure.is_steady else jnp.arange(words))
    is_in_reach, heard = heard[-1] <= room, jnp.minimum(heard[-1:] if structure.reports_one else heard, room)

    @jax.jit  # traced once for both uses
    def matrices(means: formulas.Means, threshold: Array) -> Array:
        def add(earlier: Array, found: Array) -> Array:
            return with_part(found, formulas.transitions(code, means, earlier, threshold), (earlier, 0, 0))

        return lax.fori_loop(heard[0], heard[-1] + 1, add, jnp.zeros((room + 1, *[structure.symbols] * 2)))

    def bit_error(threshold: Array) -> Array:
        wrong = MODULATIONS[structure.modulation].wrong_bits(structure.symbols) / (
            code.bits * structure.symbols
        )
        return (matrices(lax.stop_gradient(means), threshold) * wrong).sum((1, 2))[heard].mean()

    (least, greatest), status = means.span, Status.TOO_MANY_PATTERNS.unless(is_in_reach)
    if code.decoder == LARGEST:
        threshold = jnp.zeros(())
        fits = formulas.likely_counts(least, greatest)[1] <= formulas.MOST_COUNTS
        status = first_failure(status, Status.TOO_MANY_POSITION_COUNTS.unless(fits))
    else:
        threshold = formulas.best_threshold(code, bit_error, least, greatest) if given is None else given
    return (
        jnp.broadcast_to(matrices(means, threshold)[heard], (words, *[structure.symbols] * 2)),
        threshold,
        status,
    )


def word_result(link: Batch, arrivals: Arrivals) -> LinkResult:
    slots, taps = link.in_slots(), jax.tree.map(lambda x: x[0], arrivals)
    signal = signal_of(slots, slots.response(), prior_of(slots)[None], 0).with_taps(taps)

    def every_link(*by_link: Array | None) -> tuple[Array, ...]:
        def one(point: Array) -> tuple[Array, ...]:
            return _one_link(link.structure, *jax.tree.map(lambda x: x[..., point], by_link))

        found = map_in_batches(one, jnp.arange(len(link.beta)), max(link.lanes, 1))
        return jax.tree.map(partial(jnp.moveaxis, source=0, destination=-1), found)

    burst = taps.q[0, taps.ahead :, 0] * signal.bursts[0, 0, 0, 1]
    matrix, threshold, status = in_float64(every_link, burst, signal.background[0], link.threshold)
    rates, status, zero = (
        transitions_of(matrix),
        first_failure(taps.status, status),
        jnp.zeros_like(matrix[:, 0, 0]),
    )
    decision = Decision((threshold + zero)[:, None, None], rates, zero > 0, zero, status)
    return LinkResult(Relayed(rates), rates, HopResult(decision), zero, status)
