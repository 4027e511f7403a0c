"""The fast path for on-off keying between fixed nodes: one table, with a row for each slot.

1. Start from the background count.
2. For each other burst, mix the pmf as it is with the pmf convolved by that burst's.
3. Convolve by the slot's own burst, for the second hypothesis.

Where all emissions are alike, a slot's pmfs are those of the slot before with one more earlier burst.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import with_part
from ....signal.amplified import EndToEnd
from ....signal.received import SlotSignal
from ....signal.taps import Taps
from ...receiver import Receiver
from ..counts import is_uniform
from .compound import CompoundConvolver
from .convolving import Convolver, Progress, Step, truncation_error
from .table import BLOCK, MARGIN, Table, cleared

_WIDEST_BURST = 10_240  # counts


def tabulate(table: Table, receiver: Receiver[Taps], log_cutoff: Array, whole: bool) -> Table:
    """Over an old table. Unless `whole`, it ends where the counts without a burst do."""
    signal, wanted, rows = receiver.signal, receiver.wanted[:, 0], receiver.rows
    taps, background, uniform = signal.response, signal.background[0, 0], jnp.asarray(is_uniform(receiver))
    size = signal.bursts.max((1, 2, 3, 4))[:, None]
    means, counted = (
        lax.stop_gradient(size * q.max((2, 3))) for q in (taps.q, taps.q if whole else taps.isi)
    )
    kind: type[Convolver] = CompoundConvolver if isinstance(taps, EndToEnd) else Convolver
    endless, beside = kind(signal, log_cutoff, jnp.array(jnp.inf)), lax.stop_gradient(background)
    end = endless.likely_span(signal.over_emitters(counted[..., None]).sum() + beside)[1] + 1
    low, high = endless.likely_span(jnp.maximum(means.max(), beside))
    fits = (end <= table.room * BLOCK) & (jnp.minimum(high - low, end) < _WIDEST_BURST - 2 * MARGIN)
    fits &= endless.has_room
    blocks = jnp.where(fits & wanted.any(), jnp.ceil(end / BLOCK), 0).astype(int)
    last_row = jnp.where(wanted & fits, jnp.arange(rows), -1).max()
    in_the_last = replace(endless, end=end).in_slot(jnp.array(signal.slots - 1))

    def one_row(row: Array, state: Progress) -> Progress:
        slot, goes_on = SlotSignal(signal, row + signal.slots - rows), uniform & (row > 0)
        others, convolver = slot.isi_count(), in_the_last.in_slot(slot.slot)

        def one_step(number: Array, state: Progress) -> Progress:
            """Afresh, step 0 is the background, then comes the ISI, and the own burst is last."""
            is_own, is_background = ~goes_on & (number > others), ~goes_on & (number == 0)
            hypothesis, newest = (jnp.where(goes_on, x, 0) for x in (lax.rem(number, 2), lax.div(number, 2)))
            emitter, lag = slot.isi_place(number - 1)
            emitter, lag = (
                jnp.where(goes_on | is_own, newest, emitter),
                jnp.where(goes_on, row, lag * ~is_own),
            )
            tap, sizes, probabilities, copies, _ = jax.tree.map(lambda x: x[..., 0], slot.burst(emitter, lag))
            size, sent = sizes[0, 1:], jnp.where(is_own | is_background, 1, probabilities[1:])
            if signal.has_background:
                size, tap = jnp.where(is_background, background, size), jnp.where(is_background, 1, tap)
            places = (row - (goes_on & (newest == 0)), hypothesis), (row, hypothesis + is_own)
            step = Step(*places, tap, size, sent, 1 - sent[0], is_background=is_background, is_own=is_own)
            copies = None if copies is None else jnp.where(is_background, 1, copies)
            step = step._replace(is_repeat=hypothesis == 1, copies=copies, burst=(emitter, lag))
            return convolver.take(step, state)

        # A fresh row starts from a count that is surely 0.
        state = state._replace(pmf=with_part(state.pmf, (~goes_on).astype(end.dtype), (row, 0, MARGIN)))
        first = jnp.where(goes_on | signal.has_background, 0, 1)
        return lax.fori_loop(first, jnp.where(goes_on, 2 * signal.emitters, others + 2), one_step, state)

    found = lax.fori_loop(0, last_row + 1, one_row, Progress.start(cleared(table.pmf, blocks), _WIDEST_BURST))
    # Rows with bursts of their own need not lie within the last one's counts.
    extent = found.extent[last_row]
    overlap = jnp.where(uniform, jnp.stack([extent[1, 0], extent[0, 1]]), jnp.array([0, 1]) * end)
    return table._replace(
        pmf=found.pmf,
        mean=found.mean,
        blocks=blocks,
        overlap=jnp.minimum(overlap.astype(int), blocks * BLOCK),
        is_whole=jnp.array(whole),
        error_bound=jnp.where(
            fits,
            truncation_error(signal.over_emitters(jnp.ones_like(means)[..., None]).sum() + 1, log_cutoff),
            jnp.inf,
        ),
    )
