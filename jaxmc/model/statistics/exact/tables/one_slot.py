"""The table of one slot under any scheme, with a row for each two neighbouring symbols.

Each other burst is a mixture over the alphabet. For two kinds of molecule the table holds the difference of
their counts, so the first kind's bursts count downward from the middle.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.joining import as_one_function
from .....numerics.loops import entry, with_part
from ....signal.bursts import likely_span
from ....signal.received import SlotSignal
from ..table import BLOCK, MARGIN, Table, expected
from .convolving import Convolver, Progress, Step, for_each_copy

State = tuple[Progress, Array]  # and which of the spare row's two places has the count so far


def tabulate(slot: SlotSignal, log_cutoff: Array, room: int) -> Callable[[Array, Array], tuple[Table, Array]]:
    """Gives each pattern's table and where 0 lies in it, from the taps and the sizes of its known bursts."""
    signal, own, every = slot.signal, slot.own, replace(slot, known_symbols=0).isi()
    (kinds, symbols), background = own.sizes.shape[:2], signal.background[:, 0]
    most = background.max() + own.tap[0] * own.sizes.max() + every.greatest_means.sum()
    end = kinds * jnp.ceil(likely_span(lax.stop_gradient(most), log_cutoff)[1] + 1)
    fits = end < room - MARGIN
    end = jnp.where(fits, end, 0)
    convolver, origin = Convolver(signal, log_cutoff, end), (kinds - 1) * (end.astype(int) // 2)
    signs = jnp.array([-1, 1] if kinds == 2 else [1] * symbols)
    pairs, backgrounds = symbols - 1, kinds * signal.has_background
    unknown = backgrounds + slot.isi_count()
    last, cutoffs = unknown + slot.known_symbols, convolver.cutoffs()

    @jax.jit  # traced once for both uses
    def take(steps: Array, taps: Array, sizes: Array, state: State) -> State:
        """Backgrounds, unknown bursts and known ones join the table's spare row. Own ones follow."""

        def one_step(number: Array, state: State) -> State:
            is_background, is_own = number < backgrounds, number >= last
            is_mixture, (row, hypothesis) = ~is_background & (number < unknown), jnp.divmod(number - last, 2)
            burst = jax.tree.map(lambda x: x[..., 0], slot.isi_burst(unknown - 1 - number))
            symbol = jnp.where(is_background, number, row + hypothesis)
            tap = jnp.where(is_background, 1, own.tap[0])
            size = jnp.where(is_background, entry(background, number), entry(own.sizes.sum(0), symbol, 0))
            if len(taps):
                is_known = ~is_own & (number >= unknown)
                tap, size = (
                    jnp.where(is_known, entry(known, number - unknown, 0), x)
                    for known, x in ((taps, tap), (sizes, size))
                )
            tap = jnp.where(is_mixture, burst.tap, tap)

            def one_copy(state: State) -> State:
                progress, place = state
                target = jnp.where(is_own, row, pairs), jnp.where(is_own, hypothesis, 1 - place)

                def one_symbol(each: Array, progress: Progress) -> Progress:
                    its_size = jnp.where(is_mixture, entry(burst.sizes.sum(0), each), size)
                    probability = jnp.where(is_mixture, entry(burst.probabilities, each), 1)
                    kept, sign = (
                        (each > 0).astype(end.dtype),
                        entry(signs, jnp.where(is_mixture, each, symbol)),
                    )
                    step = Step(
                        (pairs, place), target, target, its_size, tap, probability, kept, is_background
                    )
                    return convolver.take(
                        step._replace(
                            smaller=kept * burst.probabilities[0], base_is_used=each > 0, sign=sign
                        ),
                        progress,
                        cutoffs,
                    )

                progress = lax.fori_loop(0, jnp.where(is_mixture, symbols, 1), one_symbol, progress)
                return progress, jnp.where(is_own, place, 1 - place)

            copies = None if burst.copies is None else jnp.where(is_mixture, burst.copies, 1)
            return for_each_copy(copies, one_copy, state)

        return as_one_function(lambda: lax.fori_loop(steps[0], steps[1] * fits, one_step, state))

    empty = Table.empty(pairs + 1, end.dtype, room)
    pmf = with_part(empty.pmf, jnp.ones((), end.dtype), (pairs, 0, MARGIN + origin))
    start = convolver.start(pmf, empty.sums, origin), jnp.zeros((), int)
    # What no pattern changes is convolved once for them all.
    shared, nothing = unknown * (slot.known_symbols > 0), jnp.zeros((slot.known_symbols, 1), end.dtype)
    start = take(jnp.stack([0, shared]), nothing, nothing, start) if slot.known_symbols else start

    def by_pattern(taps: Array, sizes: Array) -> tuple[Table, Array]:
        found = take(jnp.stack([shared, last + 2 * pairs]), taps, sizes, start)[0]
        least, greatest = found.extent[:pairs, :, 0], found.extent[:pairs, :, 1]
        table = Table.empty(pairs, end.dtype, room)._replace(
            pmf=found.pmf[:pairs],
            blocks=greatest.max() // BLOCK + 1,
            overlap=jnp.stack([least[:, 1].min(), greatest[:, 0].max()]),
            error_bound=jnp.where(fits, 0 * end, jnp.inf),  # the solver checks the cutoff for all patterns
        )
        return table._replace(mean=expected(table, lambda counts: counts)), origin.astype(end.dtype)

    return by_pattern
