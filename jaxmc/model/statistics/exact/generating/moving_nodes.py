"""Between moving nodes, a burst's molecules share the separation d, which is a Gaussian random walk.

Going back from the slot, the product of factors is a function of d: apply the walk's kernel, multiply by this
lag's factor at each d, and repeat. At the first emission, average over its separation. The idea of
conditioning on d is from Ahmadzadeh et al. (arXiv 1709.06785) and Cao et al. (arXiv 1908.05600).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import entry, fold, weighted_sums
from ....channels.mobility import Mobility
from ....core.status import Status
from ....signal.bursts import Frequency, Tilt, log, mixture, scaled
from ....signal.received import ReceivedSignal
from ..counts import Moving, on_off
from ..paths import MOST_PATHS, Paths, paths
from ..separations import BLOCK, Separations, separations
from .base import GeneratingFunction, Mixture, Transform, of_background, quotient, under_each_hypothesis


class _Product(NamedTuple):
    """Block by block, exp(scale)·columns.

    Their parts are the real and, at frequencies, the imaginary. The first frequency is 0: the real axis.
    """

    scale: Array  # `[blocks, hypothesis, tilts, links]`
    # `[2, blocks, hypothesis, part, BLOCK, n, links]`: a lag writes one half and reads the other.
    columns: Array
    average: Array  # of each block's columns, over the first emission's separation


def _times(columns: Array, factor: Array) -> Array:
    """A complex product with no concatenation, which would run as scalar code."""
    factor = factor[:, None]
    if columns.shape[1] == 1:
        return columns * factor
    imaginary = jnp.arange(2)[:, None, None, None] == 1
    x, y = factor.real, factor.imag
    return columns[:, :1] * jnp.where(imaginary, y, x) + columns[:, 1:] * jnp.where(imaginary, x, -y)


def _relative(scale: Array, blocks: Array | int) -> tuple[Array, Array]:
    """The highest scale among the first blocks, and each block's weight beside it."""
    counted = jnp.arange(len(scale))[:, None, None, None] < blocks
    highest = jnp.where(counted, scale, -jnp.inf).max(0)
    return highest, jnp.where(counted, jnp.exp(scale - highest), 0)


def _rules(
    mobility: Mobility, sizes: Array, noise: Array, room: int, is_far: Array
) -> tuple[Separations, Paths]:
    reach, size = jnp.where(is_far, 14.5, 5.8).astype(sizes.dtype), sizes.max(0)
    nodes = separations(mobility, len(sizes), size, noise, reach, room)
    rule = paths(mobility, size, noise, reach, far=jnp.where(is_far, 8, 1))
    fits = nodes.fits & (rule.points <= MOST_PATHS)
    return nodes._replace(fits=fits), rule._replace(points=jnp.where(fits, rule.points, 3))


@dataclass(frozen=True)
class MovingNodes(GeneratingFunction):
    signal: ReceivedSignal[Moving]
    rules: tuple[Separations, Paths]  # for the bulk of the law and for its far tails, stacked

    is_costly = True

    @classmethod
    def of(cls, signal: ReceivedSignal[Moving], rows: int, is_uniform: bool, room: int) -> "MovingNodes":
        """With `room` for so many blocks of separations."""
        rules = partial(_rules, signal.response.mobility, on_off(signal)[0], signal.least_variance, room)
        return cls(signal, rows, signal.slots - 1, is_uniform, jax.vmap(rules)(jnp.array([False, True])))

    def is_affordable(self) -> Array:
        return self.rules[0].fits[0]

    def status(self) -> Array:
        return Status.MOBILITY.unless(self.rules[0].fits[1])

    def mean(self) -> Array:
        return self.signal.response.mean + self.signal.background[0]

    def greatest_mean(self) -> Array:
        signal, size = self.signal, on_off(self.signal)[0].max(0)
        mobility, lag = signal.response.mobility, jnp.arange(1, signal.slots, dtype=size.dtype)[:, None]
        most = mobility.copula(mobility.greatest_tap(lag))(jnp.array(5.0))
        taps = jnp.where(lag <= signal.response.earlier, most, 0)
        return size * (taps.sum(0) + jnp.arange(2)[:, None]) + signal.background[0]

    def of_last_row(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        return jax.tree.map(lambda x: x[0], self.of_uniform_rows(s, omega, is_far))

    def of_uniform_rows(self, s: Array, omega: Frequency | None, is_far: Array) -> Transform:
        nodes, rule = jax.tree.map(lambda x: x[is_far.astype(int)], self.rules)
        from_zero = jax.tree.map(lambda x: jnp.pad(x, ((1, 0), (0, 0))), omega)
        together, points = self.signal.response.mobility.together, rule.points.max().astype(int)
        rule = rule.normalised()

        def add(common: Array, sums: Mixture) -> Mixture:
            """First each burst has a path of its own, and then all have one node of the rule in common."""
            first, stop = jnp.maximum(common, 0), jnp.where(common < 0, points, common + 1)
            weight = jnp.where(common < 0, 1 - together, together * rule.node(first)[1])
            return sums.plus(weight, _Pass(self, nodes, rule, (first, stop), Tilt.of(s), from_zero).run())

        empty = Mixture.empty((self.rows, *s.shape), s, omega)
        scale, phasor = lax.fori_loop(-1, jnp.where((together > 0).any(), points, 0), add, empty).mean()
        background = of_background(self.signal.background[0], Tilt.of(s), omega)
        scale = jnp.where(nodes.fits, scale + background.scale, jnp.nan)
        return Transform(scale, None if phasor is None else phasor * background.phasor)


@dataclass
class _Pass:
    """Back through the lags, for one range of the nodes of the rule for the receiver's path."""

    law: MovingNodes
    nodes: Separations
    rule: Paths
    paths: tuple[Array, Array]
    tilt: Tilt
    omega: Frequency | None

    def _burst(self, size: Array, tap: Array) -> Transform:
        """At each separation, `[hypothesis, BLOCK, n, links]`. Untilted, one serves both hypotheses."""
        burst, omega, s = self.law.signal.burst_law, self.omega, self.tilt.s
        given_path = self.law.signal.response.mobility.copula(tap)

        def one_hypothesis(hypothesis: Array, both: Transform) -> Transform:
            tilt = jax.tree.map(lambda x: x[hypothesis], self.tilt)

            def add(number: Array, sums: Mixture) -> Mixture:
                path, weight = self.rule.node(number)
                p = given_path(path)[:, None]
                phasor = None if omega is None else burst.phasor(size, p, tilt, omega)
                # A link whose rule has fewer nodes gives this pass no weight, but must stay finite in it.
                weight = jnp.where(self.paths[1] - self.paths[0] == 1, 1, weight)
                return sums.plus(weight, Transform(burst.cumulant(size, p, tilt), phasor))

            found = lax.fori_loop(*self.paths, add, Mixture.empty((BLOCK, *s.shape[1:]), s, omega)).mean()
            from_here = jnp.arange(2)[:, None, None, None] >= hypothesis
            return jax.tree.map(lambda old, new: jnp.where(from_here, new, old), both, found)

        blank = Mixture.empty((2, BLOCK, *s.shape[1:]), s, omega)
        return lax.fori_loop(0, 1 + (s[0] != s[1]).any(), one_hypothesis, Transform(blank.real, blank.value))

    def _walked(self, block: Array, columns: Array, weights: Array, lag: Array) -> Array:
        """The mean, from each node of a block, of the product one step later."""
        nodes, mobility = self.nodes, self.law.signal.response.mobility
        first, stop = nodes.within_a_step(block)

        def add_block(other: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            kernel = nodes.steps(mobility, block, other)
            later = columns[1 - lag % 2, other] * weights[other][:, None, None]
            return sums[0] + weighted_sums(kernel, later), sums[1] + kernel.sum(1)

        start = (jnp.zeros_like(columns[0, 0]), jnp.zeros_like(nodes.offset[0]))
        total, mass = lax.fori_loop(first, jnp.where(lag == 0, first, stop), add_block, start)
        return total * (1 / jnp.where(mass > 0, mass, 1))[:, None]

    def run(self) -> Transform:
        law, nodes, s, mobility = self.law, self.nodes, self.tilt.s, self.law.signal.response.mobility
        tilts = s.shape[1]
        parts, width = (1, tilts) if self.omega is None else (2, len(self.omega.sine))
        one = (jnp.arange(parts) == 0).astype(s.dtype)[:, None, None, None]
        floor = float(jnp.finfo(s.dtype).tiny) ** 0.8  # so that underflow can only raise a bound

        def step(lag: Array, product: _Product) -> _Product:
            before, weights = _relative(product.scale, nodes.walked)
            sizes, probabilities = law.signal.sent(0, law.last - lag)
            size, probability = sizes[0, 1], under_each_hypothesis(probabilities[1], lag == 0)

            def one_block(block: Array, product: _Product) -> _Product:
                later = jnp.where(lag == 0, one, self._walked(block, product.columns, weights, lag)) + floor
                tap = mobility.tap(mobility.distance + nodes.step * nodes.offset[block], lag)
                cumulant, phasor = self._burst(size, jnp.where(lag <= law.signal.response.earlier, tap, 0))
                scale, silent, sent = mixture(probability[:, None], cumulant)
                highest = lax.stop_gradient((scale + log((silent + sent) * later[:, 0, :, :tilts])).max(1))
                silent, sent = (term * jnp.exp(scale - highest[:, None]) for term in (silent, sent))
                here = _times(later, silent + (sent if phasor is None else scaled(phasor, sent)))
                return _Product(
                    product.scale.at[block].set(before + highest),
                    product.columns.at[lag % 2, block].set(here),
                    product.average.at[block].set(
                        weighted_sums(entry(nodes.first, lag, block)[None], here)[:, :, 0]
                    ),
                )

            return lax.fori_loop(0, nodes.used, one_block, product)

        def read(product: _Product) -> Transform:
            scale, weights = _relative(product.scale, nodes.used)

            def weighted(block: Array | int) -> Array:
                return product.average[block] * weights[block][:, None]

            mean = fold(jnp.add, weighted, nodes.used, len(weights), jnp.zeros_like(product.average[0]))
            real = mean[:, 0, :tilts] + floor
            phasor = quotient(mean[:, 0, 1:], mean[:, 1, 1:], real) if parts == 2 else None
            return Transform(scale + log(real), phasor)

        columns = jnp.zeros((2, len(nodes.offset), 2, parts, BLOCK, width, s.shape[-1]), s.dtype)
        start = _Product(jnp.zeros((len(nodes.offset), *s.shape), s.dtype), columns, columns[0, :, :, :, 0])
        # The walk goes back to the first emission, whatever the channel's memory.
        if law.rows == 1:
            return jax.tree.map(lambda x: x[None], read(lax.fori_loop(0, law.last + 1, step, start)))
        return lax.scan(lambda old, lag: (new := step(lag, old), read(new)), start, jnp.arange(law.rows))[1]
