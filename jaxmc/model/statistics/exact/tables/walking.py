"""The table between moving nodes, from the count's characteristic function.

The quadrature has *nodes* for the `separations`, and `paths` for the receiver's own motion.

1. Start at the slot itself, with its own burst's factor at each node.
2. Go back a lag: average over one step of the walk, and multiply by that lag's factor.
3. Average over the first emission's separation. Where all emissions are alike, each lag gives one more slot.
4. Invert the function, at the frequencies that `damping` leaves. They lie half-way between the usual ones, so
   a count beyond the table comes back with a minus sign, and shows in the table's sum.

A pass carries one *column* of products if all emissions are alike, and else one for each slot. To serve every
β at once, it can carry one for each number of bursts sent: see `patterns`.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .....numerics.angles import cos_sin
from .....numerics.loops import entry, fusion_barrier, part_of, sum_of, with_part
from .....numerics.special import epsilon, tails
from ....core.transitions import Rates
from ....signal.bursts import Frequency, Tilt, likely_span, scaled
from ...receiver import Receiver
from .. import separations as grid
from ..counts import Moving, is_uniform, on_off
from ..paths import MOST_PATHS, Paths, paths
from ..table import BLOCK, MARGIN, Blur, Table, block_of, cleared, with_errors
from . import damping

_SHALLOW, _USUAL, _DEEP = (
    12.5,
    16.8,
    30.4,
)  # cutoffs, at which the quadratures reach 5, 5.8 and 7.8 deviations
MOST_COUNTS = 4096
_MOST_BLOCKS, _MOST_COLUMNS = 8, 1024  # of nodes; and of those times the columns
_WAVES = BLOCK // 2  # frequencies at a time
_MOST_KEPT_LAGS = 64  # whose factors are kept from the common paths


def tolerance(like: Array) -> float:
    """A fifth of the quadrature's own error, or what the precision allows."""
    return max(2e-4, epsilon(like) ** 0.3)


def _error_bound(log_cutoff: Array) -> Array:
    return 0.4 * jnp.exp(-log_cutoff) + 16 * epsilon(log_cutoff)


def log_cutoffs(upstream: Rates, seeks_least_error: bool) -> tuple[Array, Array]:
    """Of a first try and of a second, for each link. Errors upstream leave fewer digits to be found."""
    floor = jnp.minimum(upstream.miss, upstream.false_alarm).min(0)
    shallow = jnp.full_like(floor, _SHALLOW)
    is_enough = seeks_least_error & (_error_bound(shallow) < tolerance(floor) * floor)
    return jnp.where(is_enough, shallow, _USUAL), jnp.full_like(floor, _DEEP)


class _Nodes(NamedTuple):
    used: Array  # blocks of them
    first: Array  # the law of the first emission's separation, `[slots or 1, blocks, nodes]`
    step: Array  # of the walk, `[blocks, blocks, nodes, nodes]`
    inverse_mass: Array  # of the steps from each node
    near: Array  # for each block, the first that a step reaches and the one after the last
    scores: Array  # the tap's normal quantile, `[blocks, lag, nodes]`


def _nodes(receiver: Receiver[Moving], found: grid.Separations) -> _Nodes:
    mobility, lag = receiver.signal.response.mobility, jnp.arange(receiver.signal.slots)[:, None]
    blocks, dtype = len(found.offset), found.step.dtype

    def add_block(block: Array, nodes: _Nodes) -> _Nodes:
        def add_pair(other: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            pmf = found.steps(mobility, block, other)[..., 0]
            return with_part(state[0], pmf, (block, other, 0, 0)), state[1] + pmf.sum(1)

        near = found.within_a_step(block)
        step, mass = lax.fori_loop(*near, add_pair, (nodes.step, jnp.zeros(grid.BLOCK, dtype)))
        tap = mobility.tap(mobility.distance + found.step * entry(found.offset, block)[:, 0], lag)
        return nodes._replace(
            step=step,
            inverse_mass=with_part(nodes.inverse_mass, 1 / jnp.where(mass > 0, mass, 1), (block, 0)),
            near=with_part(nodes.near, jnp.stack(near), (block, 0)),
            scores=with_part(
                nodes.scores,
                mobility.score(jnp.where(lag <= receiver.signal.response.earlier, tap, 0)),
                (block, 0, 0),
            ),
        )

    start = _Nodes(
        jnp.asarray(found.used),
        found.first[..., 0],
        jnp.zeros((blocks, blocks, grid.BLOCK, grid.BLOCK), dtype),
        jnp.zeros((blocks, grid.BLOCK), dtype),
        jnp.zeros((blocks, 2), int),
        jnp.full((blocks, len(lag), grid.BLOCK), -1e6, dtype),
    )
    return lax.fori_loop(0, found.used, add_block, start)


class _Sums(NamedTuple):
    """A *part* is real or imaginary."""

    # `[2, columns, blocks, hypothesis, part, nodes, frequency]`: a lag writes one half and reads the other.
    products: Array
    spectrum: Array  # `[rows, hypothesis, part, frequency]`
    factors: (
        Array | None
    )  # their weighted sum over the common paths so far, `[lag, blocks, nodes, frequency]`


def _over_nodes(weights: Array, products: Array, start: Array) -> Array:
    """Adds Σ weights[a, node] · products[..., node, :]. XLA's matrix product is slower at this size."""
    terms = (weights[:, node, None] * products[:, :, None, node] for node in range(grid.BLOCK))
    return sum_of(terms, start)


@dataclass
class _Pass:
    """Back through the lags, at some frequencies, for a range of the receiver's paths."""

    receiver: Receiver[Moving]
    nodes: _Nodes
    rule: Paths
    uniform: Array | bool
    by_pattern: bool
    omega: Frequency
    paths: tuple[Array, Array]
    weight: Array

    def _factor(self, size: Array, scores: Array, start: Array | float = 0.0) -> Array:
        """Of a burst that is sent, `[nodes, frequency]`, added to `start`."""
        mobility, untilted = self.receiver.signal.response.mobility, Tilt.of(jnp.zeros((), size.dtype))
        alone = self.paths[1] - self.paths[0] == 1

        def probability(number: Array) -> Array:
            return tails(scores + mobility.loading * self.rule.node(number)[0])[1]

        def add(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            total, p = state  # made a step ahead, or XLA would make it again for every frequency
            weight = jnp.where(alone, 1, self.rule.node(number)[1])
            return total + weight * self.receiver.signal.burst_law.phasor(
                size, p[:, None], untilted, self.omega
            ), probability(number + 1)

        start = jnp.full((grid.BLOCK, _WAVES), start, jnp.result_type(size, 1j))
        return lax.fori_loop(*self.paths, add, (start, probability(self.paths[0])))[0]

    def _shared_factor(self, sums: _Sums, lag: Array, block: Array, scores: Array) -> tuple[_Sums, Array]:
        """Of bursts of one size. The common paths add up to the factor of a pass that has no paths left."""
        size, (first, stop) = on_off(self.receiver.signal)[0][0, 0], self.paths
        if sums.factors is None:
            return sums, self._factor(size, scores)
        kept = entry(sums.factors, lag, block)
        factor = self._factor(size, scores, scaled(kept, (first == stop).astype(size.dtype)))
        kept = scaled(kept, (first > 0).astype(size.dtype)) + scaled(factor, self.rule.node(first)[1][0])
        return sums._replace(factors=with_part(sums.factors, kept, (lag, block, 0, 0))), factor

    def _walked(
        self, products: Array, lag: Array, column: Array, block: Array, exists: Array, start: Array
    ) -> Array:
        """The mean, from each node of a block, of the product one step later. If none `exists`, `start`."""

        def add(other: Array, total: Array) -> Array:
            step, later = entry(self.nodes.step, block, other), entry(products, 1 - lag % 2, column, other)
            return _over_nodes(step, later, total)

        first, stop = entry(self.nodes.near, block)
        total = lax.fori_loop(first, jnp.where(exists, stop, first), add, start)
        return total * fusion_barrier(jnp.where(exists, entry(self.nodes.inverse_mass, block), 1))[:, None]

    def run(self, sums: _Sums) -> _Sums:
        size, probability = (x[:, 0] for x in on_off(self.receiver.signal))
        slots, rows = len(size), len(self.receiver.wanted)
        end = jnp.where(self.receiver.wanted[:, 0], jnp.arange(rows) + slots - rows + 1, 0).max()
        sent_itself = jnp.arange(2, dtype=size.dtype)[:, None, None, None]
        is_imaginary = jnp.arange(2)[:, None, None] == 1

        def one_block(number: Array, sums: _Sums) -> _Sums:
            lag, block = lax.div(number, self.nodes.used), lax.rem(number, self.nodes.used)
            scores = entry(self.nodes.scores, block, lag)
            # A column stands for a slot, or by pattern for a number of bursts.
            first, stop = (
                jnp.where(self.uniform, 0, jnp.maximum(lag, slots - rows)),
                jnp.where(self.uniform, 1, end),
            )
            stop = lag + 1 if self.by_pattern else stop
            sums, shared = (
                self._shared_factor(sums, lag, block, scores)
                if self.receiver.signal.bursts.shape[1] == 1
                else (sums, None)
            )
            # The product of no factors is 1.
            start = jnp.broadcast_to((lag == 0) & ~is_imaginary, sums.products.shape[3:]).astype(size.dtype)

            def one_column(column: Array, state: tuple[_Sums, Array]) -> tuple[_Sums, Array]:
                (products, spectrum, factors), fewer = state
                slot = jnp.where(self.uniform, lag, column)
                factor = self._factor(entry(size, slot - lag), scores) if shared is None else shared
                walked = self._walked(
                    products, lag, column, block, lag > (column if self.by_pattern else 0), start
                )
                silent, sent, bursting = (
                    1 - entry(probability, slot - lag),
                    entry(probability, slot - lag),
                    walked,
                )
                if self.by_pattern:
                    silent = sent = jnp.ones_like(sent)
                    bursting = fewer
                silent, sent = fusion_barrier(
                    (jnp.where(lag == 0, 1 - sent_itself, silent), jnp.where(lag == 0, sent_itself, sent))
                )
                x, y, place = factor.real, factor.imag, (lag % 2, column, block)
                turned = bursting[:, :1] * jnp.where(is_imaginary, y, x)
                turned += bursting[:, 1:] * jnp.where(is_imaginary, x, -y)
                product = fusion_barrier(silent * walked + sent * turned)
                products = with_part(products, product, (*place, 0, 0, 0, 0))
                row = slot * slots + column if self.by_pattern else slot - (slots - rows)
                weights = jnp.where((slot == lag) & (row >= 0), self.weight, 0) * entry(
                    self.nodes.first, slot, block
                )
                average = _over_nodes(weights[None], product, entry(spectrum, row)[:, :, None])
                spectrum = with_part(spectrum, average[:, :, 0], (row, 0, 0, 0))
                return _Sums(products, spectrum, factors), walked if self.by_pattern else fewer

            return lax.fori_loop(first, stop, one_column, (sums, start))[0]

        return lax.fori_loop(0, end * self.nodes.used, one_block, sums)


def _greatest_count(receiver: Receiver[Moving], nodes: _Nodes, blur: Blur, log_cutoff: Array) -> Array:
    """A guess, which the table's sum checks. All bursts at their greatest taps is rare enough by itself."""
    size, background = on_off(receiver.signal)[0].max(), receiver.signal.background[0, 0]
    taps = tails(
        nodes.scores.max((0, 2)) + receiver.signal.response.mobility.loading * (jnp.sqrt(log_cutoff) - 1.5)
    )[1]
    # The blur spreads as a Poisson count with its variance would, but about its own mean.
    others = (
        likely_span(size * taps[1:].sum() + background + blur.variance, log_cutoff / 2)[1] - blur.variance
    )
    return lax.stop_gradient(
        receiver.signal.burst_law.span(size, taps[0], log_cutoff)[1] + others + blur.mean
    )


def _inverted(pmf: Array, spectrum: Array, wave: Array, blocks: Array) -> Array:
    """The table's probabilities with these frequencies added."""
    period = blocks * BLOCK

    def add(block: Array, pmf: Array) -> Array:
        half_turns = (2 * wave[:, None] + 1) * (block * BLOCK + jnp.arange(BLOCK))
        waves = jnp.concatenate(cos_sin(lax.rem(half_turns, 2 * period).astype(pmf.dtype) / (2 * period)))
        found = jnp.dot(spectrum.reshape(len(pmf), 2, -1), waves, precision="highest") * 2 / period
        return with_part(pmf, block_of(pmf, block) + found, (0, 0, MARGIN + block * BLOCK))

    return lax.fori_loop(0, blocks, add, pmf)


def _tabulate(table: Table, receiver: Receiver[Moving], by_pattern: bool, log_cutoff: Array) -> Table:
    signal, uniform = receiver.signal, by_pattern or is_uniform(receiver)
    mobility, size, noise = (
        receiver.signal.response.mobility,
        on_off(receiver.signal)[0].max(0),
        damping.assumed_noise(signal),
    )
    slots, rows, dtype = receiver.signal.slots, len(table.mean), size.dtype
    columns = 1 if uniform is True and not by_pattern else slots
    if columns > _MOST_COLUMNS:
        return table
    reach = jnp.sqrt(2 * log_cutoff)
    found = grid.separations(mobility, slots, size, noise, reach, min(_MOST_BLOCKS, _MOST_COLUMNS // columns))
    rule = paths(mobility, size, noise, reach, far=jnp.where(log_cutoff > _USUAL, 3, 1))
    nodes, blur = _nodes(receiver, found), damping.blur_for(signal, log_cutoff)
    # A search over β also meets frames in which nearly every burst is sent.
    most = _greatest_count(
        receiver, nodes, blur, jnp.maximum(log_cutoff, _USUAL) * (1.5 if by_pattern else 1)
    )
    blocks = jnp.ceil(most / BLOCK)
    fits = found.fits[0] & (rule.points[0] <= MOST_PATHS) & (blocks <= table.room)
    blocks, points = (
        jnp.where(fits & receiver.wanted.any(), x, 0).astype(int) for x in (blocks, rule.points[0])
    )
    rule, together = rule.normalised(), mobility.together[0]
    commons, keeps_factors = (
        jnp.where(together > 0, points, 0),
        signal.bursts.shape[1] == 1 and slots <= _MOST_KEPT_LAGS,
    )

    def add_waves(number: Array, state: tuple[Array, _Sums]) -> tuple[Array, _Sums]:
        wave = number * _WAVES + jnp.arange(_WAVES)
        turns = (wave + 0.5).astype(dtype) / (blocks * BLOCK)
        omega = Frequency.of(turns)

        def add_path(common: Array, sums: _Sums) -> _Sums:
            """First all bursts have one path in common, and last each has its own."""
            is_last = common == commons
            first = jnp.where(is_last, commons * keeps_factors, common)
            stop = jnp.where(is_last, points, common + 1)
            weight = jnp.where(is_last, 1 - together, together * rule.node(first)[1][0])
            return _Pass(receiver, nodes, rule, uniform, by_pattern, omega, (first, stop), weight).run(sums)

        sums = lax.fori_loop(0, commons + 1, add_path, state[1]._replace(spectrum=nothing.spectrum))
        spectrum = lax.complex(sums.spectrum[:, :, 0], sums.spectrum[:, :, 1])
        spectrum *= damping.characteristic(signal, blur, turns)
        return _inverted(state[0], jnp.stack([spectrum.real, spectrum.imag], 2), wave, blocks), sums

    room, plane = len(nodes.step), (grid.BLOCK, _WAVES)
    nothing = _Sums(
        jnp.zeros((2, columns, room, 2, 2, *plane), dtype),
        jnp.zeros((rows, 2, 2, _WAVES), dtype),
        jnp.zeros((slots, room, *plane), jnp.result_type(dtype, 1j)) if keeps_factors else None,
    )
    useful = jnp.ceil(blocks * damping.useful_share(signal, blur, log_cutoff)).astype(int)
    pmf = lax.fori_loop(0, useful, add_waves, (cleared(table.pmf, blocks), nothing))[0]
    error_bound = jnp.where(fits, _error_bound(log_cutoff), jnp.inf)
    return table._replace(pmf=pmf, blocks=blocks, error_bound=error_bound, blur=blur)


def _finished(table: Table, receiver: Receiver[Moving]) -> Table:
    """With its errors, and with the counts that lie beyond it in its error bound."""
    table, end = with_errors(table), table.blocks * BLOCK
    sums = jnp.stack(
        [table.errors[:, 0, 0], part_of(table.errors, (0, 1, MARGIN + end), (len(table.mean), 1, 1))[:, 0, 0]]
    )
    return table._replace(
        mean=receiver.signal.response.mean[..., 0] + receiver.signal.background[0] + table.blur.mean,
        overlap=jnp.arange(2) * end,
        error_bound=table.error_bound + jnp.where(receiver.wanted[:, 0], jnp.abs(1 - sums), 0).max(),
    )


def tabulate(table: Table, receiver: Receiver[Moving], log_cutoff: Array) -> Table:
    return _finished(_tabulate(table, receiver, False, log_cutoff), receiver)


def patterns(table: Table, receiver: Receiver[Moving], log_cutoff: Array) -> Table:
    """For like emissions. Row `slots`·j + k sums slot j's laws over all patterns of k earlier bursts."""
    return _tabulate(table, receiver, True, log_cutoff)


def from_patterns(table: Table, patterns: Table, receiver: Receiver[Moving]) -> Table:
    """The law is a polynomial in the probability b of emitting: k bursts of j weigh b^k (1 - b)^(j - k)."""
    b, slots, rows = on_off(receiver.signal)[1][0, 0], receiver.signal.slots, len(table.mean)
    sent, earlier = jnp.arange(slots), jnp.arange(slots - rows, slots)[:, None]
    weights = jnp.where(sent <= earlier, b**sent * (1 - b) ** jnp.maximum(earlier - sent, 0), 0)

    def mix(block: Array, pmf: Array) -> Array:
        laws = block_of(patterns.pmf, block).reshape(slots, slots, 2, BLOCK)[-rows:]
        mixed = reduce(jnp.add, (weights[:, k, None, None] * laws[:, k] for k in range(slots)))
        return with_part(pmf, mixed, (0, 0, MARGIN + block * BLOCK))

    pmf = lax.fori_loop(0, patterns.blocks, mix, cleared(table.pmf, patterns.blocks))
    mixed = table._replace(
        pmf=pmf, blocks=patterns.blocks, error_bound=patterns.error_bound, blur=patterns.blur
    )
    return _finished(mixed, receiver)
