"""The table between fixed nodes, where bursts are independent and their laws convolve.

1. Start from the background count.
2. For each earlier burst, mix the law as it is with the law convolved by that burst's.
3. Convolve by the slot's own burst, for the second hypothesis.

Where all emissions are alike, a slot's laws are those of the slot before with one more earlier burst. Every
term is positive, so the tails keep their digits down to the *depth*: chances below exp(-depth) are left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, part_of, stored, sum_of, with_part
from .....numerics.special import epsilon
from .....xla import joins_small_loops
from ..bursts import Burst, PoissonBurst, likely_span
from ..lanes import Lanes
from .table import BLOCK, MARGIN, Table, cleared

_MOST_TERMS = 32  # that a convolution takes at a time
STRETCH = MARGIN - _MOST_TERMS  # counts, likewise
_WIDEST_BURST = 10_240  # counts
_NEAR = 8  # lags, all of whose bursts come together often enough to set the error rate


def full_depth(like: Array) -> float:
    """Beyond this, a chance underflows."""
    return 4 - math.log(jnp.finfo(like.dtype).tiny)


def first_depth(lanes: Lanes) -> Array:
    """A guess at what the error rate needs, from how wide the eye is open. `[lanes]`."""
    assert isinstance(lanes.channel, Array)
    means = lanes.traffic.size[-1] * lanes.channel[: _NEAR + 1, -1]
    counted = jnp.arange(len(means))[:, None] <= lanes.traffic.memory
    silent = jnp.where(counted, means, 0)[1:].sum(0) + lanes.traffic.background
    opening = jnp.maximum(jnp.sqrt(means[0] + lanes.traffic.background) - jnp.sqrt(silent), 0)
    depth = jnp.minimum(0.75 * opening**2, -jnp.log(lanes.least_error[-1])) - math.log(epsilon(means))
    return lax.stop_gradient(jnp.minimum(depth, full_depth(means)))


@dataclass(frozen=True)
class _OrBackground:
    """A burst's law, or the Poisson law in the step that adds the background."""

    burst: Burst
    is_background: Array

    def chances(self, counts: Array, size: Array, p: Array) -> Array:
        background, burst = (law.chances(counts, size, p) for law in (PoissonBurst(), self.burst))
        return jnp.where(self.is_background, background, burst)

    def span(self, size: Array, p: Array, depth: Array) -> Array:
        background, burst = (jnp.stack(law.span(size, p, depth)) for law in (PoissonBurst(), self.burst))
        return jnp.where(self.is_background, background, burst)


class _Step(NamedTuple):
    """One burst joins the law at `source`, which gives that at `target`. Both are a row and a hypothesis."""

    source: tuple[Array, Array]
    target: tuple[Array, Array]
    size: Array
    p: Array
    chance: Array
    is_repeat: Array  # of the step before, with the same burst


class _Progress(NamedTuple):
    chances: Array
    burst: Array  # the law of the latest times its chance, from its least count on
    mean: Array
    extent: Array  # for each hypothesis: its least count, its greatest, and the greatest mean of any pattern


def convolved_stretch(
    chances: Array,
    source: tuple[Array | int, ...],
    burst: Array,
    law: Array,
    span: Array,
    first: Array,
    total: Array,
) -> Array:
    """`total`, plus `STRETCH` counts from `first` on of the law at `source` convolved by the burst's.

    `law` and `span` are their least and greatest counts.
    """
    # A few weights stay in registers, but many make up for a loop whose every step is a call.
    origin, width = first - span[0], 8 if joins_small_loops() else _MOST_TERMS

    def add_stencil(stencil: Array, total: Array) -> Array:
        start = MARGIN + origin - (stencil + 1) * width
        window = part_of(chances, (*source, start), (1, 1, STRETCH + width))[0, 0]
        weights = part_of(burst, [stencil * width], [width])
        terms = (weights[k] * window[width - k : width - k + STRETCH] for k in range(width))
        return sum_of(terms, total)

    nearest = jnp.maximum(origin - law[1], 0)
    furthest = jnp.minimum(origin + STRETCH - 1 - law[0], span[1] - span[0])
    return lax.fori_loop(lax.div(nearest, width), lax.div(furthest + width, width), add_stencil, total)


def _convolved(chances: Array, burst: Array, step: _Step, law: Array, span: Array, top: Array) -> Array:
    lowest, highest = lax.div(law[0], STRETCH), lax.div(top, STRETCH)

    def one_block(number: Array, chances: Array) -> Array:
        first = (highest - number) * STRETCH  # from the top down, since the target may be the source
        silent = (1 - step.chance) * part_of(chances, (*step.source, MARGIN + first), (1, 1, STRETCH))[0, 0]
        found = convolved_stretch(chances, step.source, burst, law, span, first, silent)
        return with_part(chances, found, (*step.target, MARGIN + first))

    return lax.fori_loop(0, highest - lowest + 1, one_block, chances)


def _taken(
    step: _Step, burst: Burst | _OrBackground, depth: Array, end: Array, state: _Progress
) -> _Progress:
    size, p = lax.stop_gradient((step.size, step.p))
    # A burst that may be missing altogether has no say in any far lower tail.
    lower_depth = jnp.where(step.chance < 0.999, jnp.minimum(depth, -math.log(epsilon(depth))), depth)
    span = jnp.stack([burst.span(size, p, lower_depth)[0], burst.span(size, p, depth)[1]])
    # A burst that adds nothing still has a derivative.
    span = jnp.floor(jnp.where(size * p > 0, span, jnp.arange(2)))

    def tabulate(block: Array, law: Array) -> Array:
        counts = span[0] + (block * BLOCK + jnp.arange(BLOCK))
        return with_part(law, stored(step.chance * burst.chances(counts, step.size, step.p)), [block * BLOCK])

    whole_span = span.astype(int)
    useful = jnp.minimum(whole_span[1], end.astype(int) + MARGIN) - whole_span[0]
    blocks = jnp.where(step.is_repeat, 0, lax.div(useful + _MOST_TERMS + BLOCK, BLOCK))
    law = lax.fori_loop(0, blocks, tabulate, state.burst)
    before = entry(state.extent, step.source[1])
    most = before[2] + size * p
    top = jnp.minimum(jnp.minimum(before[1] + span[1], likely_span(most, depth)[1]), end - 1)
    # Only the slot's own burst is sure to come whatever is nudged.
    low = before[0] + jnp.where(step.target[1] > step.source[1], span[0], 0)
    chances = _convolved(state.chances, law, step, before.astype(int), whole_span, top.astype(int))
    mean = entry(state.mean, *step.source) + step.chance * step.size * step.p
    return _Progress(
        chances,
        law,
        with_part(state.mean, mean, step.target),
        with_part(state.extent, jnp.stack([low, top, most]), (step.target[1], 0)),
    )


def tabulate(
    table: Table, burst: Burst, lanes: Lanes, uniform: Array, depth: Array, whole: bool, is_stream: bool
) -> Table:
    """For a batch of one link. Unless `whole`, it ends where the counts without a burst do."""
    assert isinstance(lanes.channel, Array)
    size, chance, memory, lead, background = jax.tree.map(lambda x: x[..., 0], lanes.traffic)
    taps, wanted, rows, slots = lanes.channel[..., 0], lanes.wanted[:, 0], len(table.mean), len(size)
    has_background = isinstance(burst, PoissonBurst) or is_stream
    means = lax.stop_gradient(size.max() * taps.max(1))
    end = likely_span(means[0 if whole else 1 :].sum() + lax.stop_gradient(background), depth)[1] + 1
    low, high = likely_span(jnp.maximum(means.max(), lax.stop_gradient(background)), depth)
    fits = (end <= table.room * BLOCK) & (jnp.minimum(high - low, end) < _WIDEST_BURST - 2 * MARGIN)
    blocks = jnp.where(fits & wanted.any(), jnp.ceil(end / BLOCK), 0).astype(int)
    last_row = jnp.where(wanted & fits, jnp.arange(rows), -1).max()

    def one_row(row: Array, state: _Progress) -> _Progress:
        slot, goes_on = row + slots - rows, uniform & (row > 0)
        earlier = jnp.minimum(slot, memory.astype(int))
        lags = earlier if lead is None else earlier + jnp.minimum(slots - 1 - slot, lead.astype(int))

        def one_step(number: Array, state: _Progress) -> _Progress:
            """Afresh, step 0 is the background, then come the other symbols, and the own burst is last."""
            is_own = ~goes_on & (number > lags)
            lag = number if lead is None else jnp.where(number > earlier, earlier - number, number)
            lag = jnp.where(goes_on, row, jnp.where(is_own, 0, lag))
            hypothesis = jnp.where(goes_on, number, 0)
            step = _Step(
                (row - goes_on, hypothesis),
                (row, hypothesis + is_own),
                entry(size, slot - lag),
                entry(taps, lag if lead is None else lag % len(taps), slot - lag if taps.shape[1] > 1 else 0),
                jnp.where(lag == 0, 1, entry(chance, slot - lag)),
                goes_on & (number == 1),
            )
            law: Burst | _OrBackground = burst
            if has_background:
                is_background = ~goes_on & (number == 0)
                step = step._replace(
                    size=jnp.where(is_background, background, step.size),
                    p=jnp.where(is_background, 1, step.p),
                )
                law = burst if isinstance(burst, PoissonBurst) else _OrBackground(burst, is_background)
            return _taken(step, law, depth, end, state)

        # A fresh row starts from a count that is surely 0.
        state = state._replace(
            chances=with_part(state.chances, (~goes_on).astype(taps.dtype), (row, 0, MARGIN)),
            extent=jnp.where(goes_on, state.extent, 0),
        )
        first = jnp.where(goes_on | has_background, 0, 1)
        return lax.fori_loop(first, jnp.where(goes_on, 2, lags + 2), one_step, state)

    start = _Progress(
        cleared(table.chances, blocks),
        jnp.zeros(_WIDEST_BURST, taps.dtype),
        jnp.zeros_like(table.mean),
        jnp.zeros((2, 3), taps.dtype),
    )
    found = lax.fori_loop(0, last_row + 1, one_row, start)
    # Rows with bursts of their own need not lie within the last one's counts.
    overlap = jnp.where(
        uniform, jnp.stack([found.extent[1, 0], found.extent[0, 1]]), jnp.array([0, 1]) * end
    ).astype(int)
    overlap = jnp.minimum(overlap, blocks * BLOCK)
    doubt = jnp.where(depth < full_depth(taps), 3 * (slots + 1) * jnp.exp(-depth), 0)
    return Table(
        found.chances,
        table.errors,
        found.mean,
        blocks,
        overlap,
        jnp.array(whole),
        jnp.where(fits, doubt, jnp.inf),
        table.blur,
    )
