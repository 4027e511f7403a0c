"""One step of a table between fixed nodes, where bursts are independent and their pmfs convolve.

Every term is positive, so the tails keep their digits down to the cutoff.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, fusion_barrier, part_of, sum_of, terms_in_a_step, with_part
from .....numerics.special import epsilon
from ....signal.bursts import PoissonBurst, likely_span
from ....signal.received import ReceivedSignal
from ....signal.taps import Taps
from ...receiver import Receiver
from .table import BLOCK, MARGIN

_MOST_TERMS = 32  # that a convolution takes at a time
_STRETCH = MARGIN - _MOST_TERMS  # counts, likewise
_NEAR = 8  # lags, all of whose bursts come together often enough to set the error rate


def full_log_cutoff(like: Array) -> float:
    """Beyond this, a probability underflows."""
    return 4 - math.log(jnp.finfo(like.dtype).tiny)


def first_log_cutoff(receiver: Receiver[Taps]) -> Array:
    """A guess at what the error rate needs, from how wide the eye is open. `[points]`."""
    signal, taps, sizes = receiver.signal, receiver.signal.response, receiver.signal.bursts[0, -1, 0]
    q, background = taps.q[0, taps.ahead :, -1][: _NEAR + 1], signal.background[0]
    silent = sizes.max(0) * q[1 + receiver.known_symbols :].sum(0) + background
    opening = jnp.maximum(jnp.sqrt(jnp.abs(sizes[1] - sizes[0]) * q[0] + background) - jnp.sqrt(silent), 0)
    dispersion = 1 + taps.greatest_weight
    needed = jnp.minimum(0.75 * opening**2 / dispersion, -jnp.log(receiver.least_error[-1]))
    if not receiver.is_plain:  # each pattern has a table, so a second try costs more than a spare digit
        needed = jnp.maximum(needed / (1 + (0 if signal.noise is None else signal.noise.counting_error)), 24)
    return lax.stop_gradient(jnp.minimum(needed - math.log(epsilon(q)), full_log_cutoff(q)))


def truncation_error(bursts: Array | int, log_cutoff: Array) -> Array:
    return jnp.where(log_cutoff < full_log_cutoff(log_cutoff), 3 * bursts * jnp.exp(-log_cutoff), 0)


class Step(NamedTuple):
    """One of several bursts, or none, joins the pmf at `source`. Places are a row and a hypothesis."""

    source: tuple[Array | int, Array | int]
    target: tuple[Array | int, Array | int]  # it may be the source, if no burst counts downward
    tap: Array
    sizes: Array
    probabilities: Array
    silent: Array | float  # the probability of none
    signs: Array | int = 1  # -1 for a burst that counts downward
    alphabet: Array | int = 1  # how many of the bursts are in use
    is_background: Array | bool = False  # so it is a Poisson count, whatever the bursts are
    is_own: Array | bool = False  # so it is sure to come, whatever is nudged
    is_repeat: Array | bool = False  # of the step before, with the same bursts
    copies: Array | None = None  # so many times over; its target is its source unless that is 1
    burst: tuple[Array, Array] | None = None  # its emitter and its lag


class Progress(NamedTuple):
    pmf: Array
    kernel: Array  # what the latest step added, from its least count on
    mean: Array  # at each place
    extent: Array  # at each place: its least count, its greatest, and the greatest mean of any pattern

    @classmethod
    def start(cls, pmf: Array, widest: int) -> "Progress":
        return cls(pmf, *(jnp.zeros(x, pmf.dtype) for x in (widest, (len(pmf), 2), (len(pmf), 2, 3))))


@dataclass(frozen=True)
class Convolver:
    signal: ReceivedSignal
    log_cutoff: Array
    end: Array  # of the counts in the table
    origin: Array | int = 0  # where a count of 0 lies in it

    @property
    def has_room(self) -> Array | bool:
        return True

    def likely_span(self, mean: Array) -> tuple[Array, Array]:
        """Of any pattern of bursts with this mean."""
        return likely_span(mean, self.log_cutoff)

    def in_slot(self, slot: Array) -> "Convolver":
        return self

    def _mean(self, step: Step) -> Array:
        return (step.probabilities * step.sizes).sum() * step.tap

    def _under_its_law(self, step: Step, method: str, *arguments: Array) -> Array:
        law = self.signal.burst_law
        found = jnp.asarray(getattr(law, method)(*arguments))
        if law.is_poisson or not self.signal.has_background:
            return found
        return jnp.where(step.is_background, jnp.asarray(getattr(PoissonBurst(), method)(*arguments)), found)

    def _span(self, step: Step) -> Array:
        """The least and the greatest count that the step adds."""
        sizes, tap, cutoff = *lax.stop_gradient((step.sizes, step.tap)), self.log_cutoff
        # A burst that may be missing altogether has no say in any far lower tail.
        lower = jnp.where(step.silent > 1e-3, jnp.minimum(cutoff, -math.log(epsilon(cutoff))), cutoff)
        ends = jnp.stack(
            [self._under_its_law(step, "span", sizes, tap, x)[n] for n, x in enumerate((lower, cutoff))]
        )
        # A burst that adds nothing still has a derivative.
        ends = step.signs * jnp.floor(jnp.where(sizes * tap > 0, ends, jnp.arange(2)[:, None]))
        return ends[:, 0] if len(sizes) == 1 else jnp.stack([ends.min(), ends.max()])

    def _kernel(self, step: Step, span: Array, kernel: Array) -> Array:
        signs = jnp.broadcast_to(step.signs, step.sizes.shape)

        def one_block(block: Array, kernel: Array) -> Array:
            counts = span[0] + (block * BLOCK + jnp.arange(BLOCK))

            def of_burst(number: Array | int) -> Array:
                size, sign, probability = (entry(x, number) for x in (step.sizes, signs, step.probabilities))
                return probability * self._under_its_law(step, "pmf", sign * counts, size, step.tap)

            if len(signs) == 1:
                return with_part(kernel, fusion_barrier(of_burst(0)), [block * BLOCK])
            mixed = lax.fori_loop(
                0, step.alphabet, lambda number, total: total + of_burst(number), 0 * counts
            )
            return with_part(kernel, mixed, [block * BLOCK])

        useful = (jnp.minimum(span[1], self.end + MARGIN) - span[0]).astype(int)
        blocks = jnp.where(step.is_repeat, 0, lax.div(useful + _MOST_TERMS + BLOCK, BLOCK))
        return lax.fori_loop(0, blocks, one_block, kernel)

    @staticmethod
    def _convolved(
        pmf: Array, kernel: Array, step: Step, source: Array, span: Array, written: Array
    ) -> Array:
        """The last three are least and greatest counts."""
        lowest, highest, width = (
            lax.div(written[0], _STRETCH),
            lax.div(written[1], _STRETCH),
            terms_in_a_step(),
        )

        def one_stretch(number: Array, pmf: Array) -> Array:
            first = (highest - number) * _STRETCH  # from the top down, since the target may be the source
            origin = first - span[0]

            def add_terms(stencil: Array, total: Array) -> Array:
                start = MARGIN + origin - (stencil + 1) * width
                window = part_of(pmf, (*step.source, start), (1, 1, _STRETCH + width))[0, 0]
                weights = part_of(kernel, [stencil * width], [width])
                return sum_of((weights[k] * window[width - k :][:_STRETCH] for k in range(width)), total)

            nearest = jnp.maximum(origin - source[1], 0)
            furthest = jnp.minimum(origin + _STRETCH - 1 - source[0], span[1] - span[0])
            silent = step.silent * part_of(pmf, (*step.source, MARGIN + first), (1, 1, _STRETCH))[0, 0]
            found = lax.fori_loop(
                lax.div(nearest, width), lax.div(furthest + width, width), add_terms, silent
            )
            return with_part(pmf, found, (*step.target, MARGIN + first))

        return lax.fori_loop(0, highest - lowest + 1, one_stretch, pmf)

    def take(self, step: Step, state: Progress) -> Progress:
        if step.copies is None:
            return self._once(step, state)

        def again(number: Array, state: Progress) -> Progress:
            return self._once(step._replace(is_repeat=step.is_repeat | (number > 0)), state)

        return lax.fori_loop(0, step.copies.astype(int), again, state)

    def _once(self, step: Step, state: Progress) -> Progress:
        span, before = self._span(step), entry(state.extent, *step.source)
        kernel, most = (
            self._kernel(step, span, state.kernel),
            before[2] + lax.stop_gradient(step.sizes.max() * step.tap),
        )
        likely = self.origin + self.likely_span(most)[1]
        top = jnp.minimum(jnp.minimum(before[1] + span[1], likely), self.end - 1)
        written = jnp.stack(
            [jnp.maximum(before[0] + jnp.minimum(span[0], 0), 0), jnp.maximum(top, before[1])]
        )
        low = jnp.where(step.is_own, before[0] + span[0], written[0])
        pmf = self._convolved(state.pmf, kernel, step, *(x.astype(int) for x in (before, span, written)))
        mean = entry(state.mean, *step.source) + self._mean(step)
        extent = with_part(state.extent, jnp.stack([low, written[1], most]), (*step.target, 0))
        return Progress(pmf, kernel, with_part(state.mean, mean, step.target), extent)
