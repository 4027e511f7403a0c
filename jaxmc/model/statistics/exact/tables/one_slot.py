"""The table of one slot under any scheme, with a row for each two neighbouring symbols.

Each other burst is a mixture over the alphabet. For two kinds of molecule the table holds the difference of
their counts, so the first kind's bursts count downward from the middle.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, with_part
from ....signal.bursts import likely_span
from ....signal.received import SlotSignal
from .convolving import Convolver, Progress, Step
from .table import BLOCK, MARGIN, Table


def tabulate(slot: SlotSignal, log_cutoff: Array, room: int) -> Callable[[Array, Array], tuple[Table, Array]]:
    """Gives each pattern's table and where 0 lies in it, from the taps and the sizes of its known bursts."""
    signal, own, every = slot.signal, slot.own, replace(slot, known_symbols=0).isi()
    (kinds, symbols), background = own.sizes.shape[:2], signal.background[:, 0]
    most = background.max() + own.tap[0] * own.sizes.max() + every.greatest_means.sum()
    end = kinds * jnp.ceil(likely_span(lax.stop_gradient(most), log_cutoff)[1] + 1)
    fits = end < room - MARGIN
    end = jnp.where(fits, end, 0)
    convolver = Convolver(signal, log_cutoff, end, (kinds - 1) * jnp.floor(end / 2))
    signs = jnp.array([-1, 1] if kinds == 2 else [1] * symbols, end.dtype)
    pairs, backgrounds = symbols - 1, kinds * signal.has_background
    unknown = backgrounds + slot.isi_count()
    last = unknown + slot.known_symbols

    @jax.jit  # traced once for both uses
    def take(steps: Array, taps: Array, sizes: Array, state: Progress) -> Progress:
        """Backgrounds, unknown bursts and known ones join the table's spare row. Own ones follow."""

        def one_step(number: Array, state: Progress) -> Progress:
            is_background, is_own = number < backgrounds, number >= last
            is_mixture, (row, hypothesis) = ~is_background & (number < unknown), jnp.divmod(number - last, 2)
            burst = jax.tree.map(lambda x: x[..., 0], slot.isi_burst(number - backgrounds))
            symbol = jnp.where(is_background, number, row + hypothesis)
            tap = jnp.where(is_background, 1, own.tap[0])
            size = jnp.where(is_background, entry(background, number), entry(own.sizes.sum(0), symbol, 0))
            if len(taps):
                is_known = ~is_own & (number >= unknown)
                tap, size = (
                    jnp.where(is_known, entry(known, number - unknown, 0), x)
                    for known, x in ((taps, tap), (sizes, size))
                )
            # A burst that counts downward cannot be written over its source.
            source = pairs, jnp.minimum(number, last) % kinds
            step = Step(
                source,
                (jnp.where(is_own, row, pairs), jnp.where(is_own, hypothesis, (number + 1) % kinds)),
                jnp.where(is_mixture, burst.tap, tap),
                jnp.where(is_mixture, burst.sizes.sum(0), size),
                jnp.where(is_mixture, burst.probabilities, jnp.arange(symbols) == 0),
                0.0,
                jnp.where(is_mixture, signs, entry(signs, symbol)),
                jnp.where(is_mixture, symbols, 1),
                is_background,
                is_own,
                copies=None if burst.copies is None else jnp.where(is_mixture, burst.copies, 1),
            )
            return convolver.take(step, state)

        return lax.fori_loop(steps[0], steps[1] * fits, one_step, state)

    pmf = Table.empty(pairs + 1, end.dtype, room).pmf
    pmf = with_part(pmf, jnp.ones((), end.dtype), (pairs, 0, MARGIN + convolver.origin))
    start = Progress.start(pmf, room + 4 * MARGIN)
    start = start._replace(extent=start.extent.at[pairs, 0, :2].set(convolver.origin))
    # What no pattern changes is convolved once for them all.
    shared, nothing = unknown * (slot.known_symbols > 0), jnp.zeros((slot.known_symbols, 1), end.dtype)
    start = take(jnp.stack([0, shared]), nothing, nothing, start) if slot.known_symbols else start

    def by_pattern(taps: Array, sizes: Array) -> tuple[Table, Array]:
        found = take(jnp.stack([shared, last + 2 * pairs]), taps, sizes, start)
        return Table.empty(pairs, end.dtype, room)._replace(
            pmf=found.pmf[:pairs],
            mean=found.mean[:pairs],
            blocks=end.astype(int) // BLOCK + 1,
            overlap=jnp.stack([found.extent[:pairs, 1, 0].min(), found.extent[:pairs, 0, 1].max()]).astype(
                int
            ),
            error_bound=jnp.where(fits, 0 * end, jnp.inf),
        ), jnp.asarray(convolver.origin)

    return by_pattern
