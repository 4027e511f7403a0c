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

from .....numerics.joining import as_one_function
from .....numerics.loops import with_part
from ....signal.amplified import EndToEnd
from ....signal.received import SlotSignal
from ....signal.taps import Taps
from ...receiver import Receiver
from ..counts import is_uniform
from ..table import BLOCK, MARGIN, Table, cleared, expected
from .compound import CompoundConvolver
from .convolving import Convolver, Progress, Step, for_each_copy, truncation_error


def tabulate(table: Table, receiver: Receiver[Taps], log_cutoff: Array, whole: bool) -> Table:
    """Over an old table. Unless `whole`, it ends where the counts without a burst do."""
    signal, wanted, rows = receiver.signal, receiver.wanted[:, 0], receiver.rows
    taps, background, uniform = signal.response, signal.background[0, 0], jnp.asarray(is_uniform(receiver))
    size = signal.bursts.max((1, 2, 3, 4))[:, None]
    counted = lax.stop_gradient(size * (taps.q if whole else taps.isi).max((2, 3)))
    kind: type[Convolver] = CompoundConvolver if isinstance(taps, EndToEnd) else Convolver
    endless, beside = kind(signal, log_cutoff, jnp.array(jnp.inf)), lax.stop_gradient(background)
    end = endless.likely_span(signal.over_emitters(counted[..., None]).sum() + beside)[1] + 1
    largest = jnp.maximum(lax.stop_gradient(size * taps.q.max((2, 3))).max(), beside)
    fits = (end <= table.room * BLOCK) & replace(endless, end=end).holds(largest)
    blocks = jnp.where(fits & wanted.any(), jnp.ceil(end / BLOCK), 0).astype(int)
    last_row = jnp.where(wanted & fits, jnp.arange(rows), -1).max()
    in_the_last = replace(endless, end=end).in_slot(jnp.array(signal.slots - 1))
    cutoffs = in_the_last.cutoffs()

    def one_row(row: Array, state: Progress) -> Progress:
        slot, goes_on = SlotSignal(signal, row + signal.slots - rows), rows > 1 and uniform & (row > 0)
        others, convolver = slot.isi_count(), in_the_last.in_slot(slot.slot)

        def one_step(number: Array, state: Progress) -> Progress:
            """Afresh: the background, the ISI from the farthest on, and then the own burst.

            Going on from the row before, step 2e + h adds emitter e's oldest burst under hypothesis h.
            """
            is_own, is_background = (jnp.logical_not(goes_on) & x for x in (number > others, number == 0))
            hypothesis, sender = (jnp.where(goes_on, x, 0) for x in (lax.rem(number, 2), lax.div(number, 2)))
            emitter, lag = slot.isi_place(others - number)
            emitter, lag = (
                jnp.where(goes_on | is_own, sender, emitter),
                jnp.where(goes_on, row, lag * ~is_own),
            )
            tap, sizes, probabilities, copies, _ = jax.tree.map(lambda x: x[..., 0], slot.burst(emitter, lag))
            size, sent = sizes[0, 1], jnp.where(is_own | is_background, 1, probabilities[1])
            if signal.has_background:
                size, tap = jnp.where(is_background, background, size), jnp.where(is_background, 1, tap)
            source = row - (goes_on & (sender == 0)), hypothesis
            step = Step(source, source, (row, hypothesis + is_own), size, tap, sent, 1 - sent, is_background)
            step = step._replace(
                smaller=1 - sent,
                base_is_used=~(is_own | is_background),
                ends_with_source=is_own & (rows == 1 and not whole),
                is_repeat=hypothesis == 1,
                burst=(emitter, lag),
            )
            copies = None if copies is None else jnp.where(is_background, 1, copies)
            return for_each_copy(copies, lambda state: convolver.take(step, state, cutoffs), state)

        # A fresh row starts from a count that is surely 0.
        state = state._replace(
            pmf=with_part(state.pmf, jnp.where(goes_on, 0, 1).astype(end.dtype), (row, 0, MARGIN))
        )
        first = jnp.where(goes_on | signal.has_background, 0, 1)
        return lax.fori_loop(first, jnp.where(goes_on, 2 * signal.emitters, others + 2), one_step, state)

    start = in_the_last.start(cleared(table.pmf, blocks), table.sums)
    found = as_one_function(lambda: lax.fori_loop(0, last_row + 1, one_row, start))
    least, greatest = found.extent[..., 0], found.extent[..., 1]
    table = table._replace(
        pmf=found.pmf,
        sums=found.sums,
        blocks=jnp.minimum(greatest.max() // BLOCK + 1, blocks),
        overlap=jnp.stack([least[:, 1].min(), greatest[:, 0].max()]),
        is_whole=jnp.array(whole),
        error_bound=jnp.where(
            fits,
            truncation_error(signal.over_emitters(jnp.ones_like(counted)[..., None]).sum() + 1, log_cutoff),
            jnp.inf,
        ),
    )
    return table._replace(mean=expected(table, lambda counts: counts)) if whole else table
