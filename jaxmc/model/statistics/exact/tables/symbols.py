"""Exact laws for any scheme between fixed nodes, one link at a time.

Each other symbol's burst is a *mixture* over the alphabet, and their laws convolve. For two kinds of molecule
the table holds the difference of their counts, so one kind's bursts count downward from an *origin*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import blank_like, changed_if, one_at_a_time, stored, with_part
from .....numerics.special import epsilon, poisson_chance, root_or_zero
from ....signalling.hearing import ByPattern, Hearing, Laws, Receiving, Tails
from ....signalling.signal import Scene
from ....topology.rates import Rates, stakes
from ..bursts import Burst, PoissonBurst, likely_span
from .best import Search
from .convolving import STRETCH, convolved_stretch, full_depth
from .table import BLOCK, MARGIN, Table, read, with_errors

# Every pattern clears a table of its own, so the quick solver has small ones.
_QUICK_COUNTS, _THOROUGH_COUNTS = 1 << 11, 1 << 15
_FIRST_DEPTH = 60.0


class _Mixture(NamedTuple):
    """One of several bursts is sent."""

    tap: Array
    sizes: Array
    chances: Array
    signs: Array  # -1 for a burst that counts downward

    @classmethod
    def sure(cls, tap: Array, size: Array, sign: Array | int = 1) -> "_Mixture":
        return cls(tap, size[None], jnp.ones(1, tap.dtype), jnp.ones(1, tap.dtype) * sign)


class _Law(NamedTuple):
    chances: Array  # in one of two planes, `[1, plane, entries]`; the next law goes in the other
    plane: Array
    extent: Array  # its least and greatest counts
    scratch: Array  # for a mixture's law


@dataclass
class _Convolver:
    depth: Array
    room: int
    end: Array  # of the counts in any table; 0 if they do not fit

    def _tabulated(
        self, into: Array, width: Array, chances: Callable[[Array], Array], start: int = 0
    ) -> Array:
        def one_block(block: Array, into: Array) -> Array:
            places = (block * BLOCK + jnp.arange(BLOCK)).astype(into.dtype)
            return with_part(into, stored(chances(places)), (*[0] * (into.ndim - 1), start + block * BLOCK))

        return lax.fori_loop(0, width // BLOCK + 2, one_block, into)

    def background(self, mean: Array, origin: Array) -> _Law:
        top = likely_span(lax.stop_gradient(mean), self.depth)[1].astype(int)
        top = jnp.minimum(origin + jnp.where(mean > 0, top, 1), self.end)
        planes = Table.empty(1, mean.dtype, self.room).chances
        planes = self._tabulated(planes, top, lambda counts: poisson_chance(counts - origin, mean), MARGIN)
        return _Law(planes, jnp.zeros((), int), jnp.stack([origin, top]), jnp.zeros_like(planes[0, 0]))

    def _kernel(self, burst: Burst, mixture: _Mixture, scratch: Array) -> tuple[Array, Array]:
        """The mixture's law from its least count on, and its span."""
        tap, sizes, _, signs = lax.stop_gradient(mixture)
        # A burst that adds nothing still has a derivative.
        ends = jnp.where(
            sizes * tap > 0, jnp.stack(burst.span(sizes, tap, self.depth)), jnp.arange(2)[:, None]
        )
        ends = signs * jnp.minimum(jnp.floor(ends), self.end)
        span = jnp.stack([ends.min(), ends.max()])

        def chances(places: Array) -> Array:
            counts = signs[:, None] * (span[0] + places)
            return (
                mixture.chances[:, None]
                * jax.vmap(burst.chances, (0, 0, None))(counts, mixture.sizes, mixture.tap)
            ).sum(0)

        return self._tabulated(scratch, (span[1] - span[0]).astype(int), chances), span.astype(int)

    def _written(self, law: _Law, span: Array, into: Array | None, place: tuple[Array | int, ...]) -> Array:
        """The law convolved by its scratch, at a `place` in another table or else in its own."""

        def one_stretch(number: Array, target: Array) -> Array:
            first, source = number * STRETCH, target if into is None else law.chances
            found = convolved_stretch(
                source, (0, law.plane), law.scratch, law.extent, span, first, jnp.zeros(STRETCH, target.dtype)
            )
            return with_part(target, found, (*place, MARGIN + first))

        return lax.fori_loop(0, self.end // STRETCH + 1, one_stretch, law.chances if into is None else into)

    def joined(self, burst: Burst, law: _Law, mixtures: _Mixture) -> _Law:
        """With each of several mixtures, which are stacked."""

        def join(mixture: _Mixture, law: _Law) -> _Law:
            scratch, span = self._kernel(burst, mixture, law.scratch)
            chances = self._written(law._replace(scratch=scratch), span, None, (0, 1 - law.plane))
            return _Law(chances, 1 - law.plane, jnp.clip(law.extent + span, 0, self.end), scratch)

        def step(law: _Law, mixture: _Mixture) -> tuple[_Law, None]:
            return changed_if(mixture.tap != 0, partial(join, mixture), law), None

        return lax.scan(step, law, mixtures)[0]

    def table(self, burst: Burst, law: _Law, own: Callable[[Array], _Mixture], pairs: int) -> Table:
        """A row for each two neighbouring symbols, whose hypotheses they are."""

        def one_law(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            row, hypothesis = number // 2, number % 2
            scratch, span = self._kernel(burst, own(row + hypothesis), state[1])
            return self._written(law._replace(scratch=scratch), span, state[0], (row, hypothesis)), scratch

        table = Table.empty(pairs, law.chances.dtype, self.room)
        chances = lax.fori_loop(0, 2 * pairs, one_law, (table.chances, law.scratch))[0]
        blocks, overlap = self.end // BLOCK + 1, jnp.stack([0, self.end])
        return table._replace(chances=chances, blocks=blocks, overlap=overlap, doubt=0 * self.depth)

    def vouched(self, thresholds: Array, above: Array, below: Array) -> Tails:
        fits = jnp.where(self.end > 0, 1, jnp.nan).astype(above.dtype)
        return Tails(*((fits * x)[..., None] for x in (thresholds, above, below)))


@dataclass
class _TableLaws(Laws):
    burst: Burst
    depth: Array
    room: int  # for counts

    def _convolver(self, scene: Scene, sides: int) -> _Convolver:
        most = (
            scene.background.max()
            + scene.own_tap * scene.own.max()
            + (scene.taps * scene.bursts.max((1, 2))).sum()
        )
        end = sides * jnp.ceil(likely_span(lax.stop_gradient(most[0]), self.depth)[1] + 1)
        return _Convolver(self.depth, self.room, jnp.where(end < self.room - MARGIN, end, 0).astype(int))

    def of_sizes(self, scene: Scene, untold: Array, beta: Array, upstream: Rates) -> ByPattern:
        convolver, sizes, chances = self._convolver(scene, 1), scene.bursts[:, 0, :, 0], scene.chances[..., 0]
        law = convolver.background(scene.background[0, 0], jnp.zeros((), int))
        others = convolver.joined(
            self.burst, law, _Mixture(untold[:, 0], sizes, chances, jnp.ones_like(sizes))
        )
        pairs, noise = sizes.shape[1] - 1, scene.noise_variance()
        weights = jnp.broadcast_to(jnp.concatenate(stakes(beta, upstream)[::-1]), (pairs, 2))
        deviation = None if noise is None else root_or_zero(jnp.stack([noise[0, :-1, 0], noise[0, 1:, 0]], 1))
        offset = 0 if scene.noise is None else scene.noise.mean[0]

        def own(symbol: Array) -> _Mixture:
            return _Mixture.sure(scene.own_tap[0], scene.own[0, symbol, 0])

        def by_pattern(taps: Array, sizes: Array) -> Tails:
            told = jax.vmap(_Mixture.sure)(taps[:, 0], sizes[:, 0])
            law = convolver.joined(self.burst, others, told) if len(taps) else others
            table = with_errors(convolver.table(self.burst, law, own, pairs))
            thresholds = jnp.sort(Search(table, weights, deviation, self.depth, False).best().threshold)

            def tails_at(threshold: Array) -> list[Array]:
                reading = read(table, jnp.full(pairs, jnp.clip(threshold, -1e15, 1e15)), deviation)
                return [jnp.append(tail[:, 0], tail[-1, 1]) for tail in reading[:2]]

            return convolver.vouched(thresholds + offset, *lax.map(tails_at, thresholds))

        return by_pattern

    def of_two_kinds(self, scene: Scene) -> Tails:
        convolver, dtype = self._convolver(scene, 2), scene.taps.dtype
        origin, signs = convolver.end // 2, jnp.array([-1, 1], dtype)
        law = convolver.background(scene.background[1, 0], origin)
        downward = jax.vmap(partial(_Mixture.sure, sign=-1))(jnp.ones(1, dtype), scene.background[0])
        sizes = jnp.diagonal(scene.bursts[..., 0], axis1=1, axis2=2)
        others = _Mixture(
            scene.taps[:, 0], sizes, scene.chances[..., 0], jnp.broadcast_to(signs, sizes.shape)
        )
        law = convolver.joined(self.burst, convolver.joined(PoissonBurst(), law, downward), others)

        def own(symbol: Array) -> _Mixture:
            return _Mixture.sure(scene.own_tap[0], scene.own[symbol, symbol, 0], signs[symbol])

        table, noise = convolver.table(self.burst, law, own, 1), scene.noise_variance()
        deviation = None if noise is None else root_or_zero(noise.sum(0).T)
        # With no noise, a tie lies above one of these thresholds and below the other.
        gap = 0.5 * (1 if deviation is None else deviation.max() == 0)
        thresholds = origin + gap * signs[:, None]
        above, below = (
            tail.mean(0) for tail in lax.map(lambda at: read(table, at, deviation)[:2], thresholds)
        )
        return convolver.vouched(jnp.zeros(1, dtype), above, below)


def heard_from_tables(
    burst: Burst, hear: Callable[[Laws, Receiving], Hearing], receiving: Receiving, thorough: bool
) -> Hearing:
    """Far tails are left out, unless the chances of error turn out small enough to feel that."""
    deepest = full_depth(receiving.beta)
    depths = jnp.array([min(_FIRST_DEPTH, deepest), deepest], receiving.beta.dtype)
    doubt = 3 * len(receiving.signal.taps) * jnp.exp(-depths[0])
    room = _THOROUGH_COUNTS if thorough else _QUICK_COUNTS
    # Jitted, so that it is traced once for both uses.
    at_depth = jax.jit(lambda depth, one: hear(_TableLaws(burst, depth, room), one))

    def one_link(_: None, __: None, one: Receiving) -> tuple[None, Hearing]:
        def going(state: tuple[Array, Hearing]) -> Array:
            tries, table = state[0], state[1].table[..., 0]
            errors = jnp.where(jnp.eye(table.shape[1], dtype=bool), 0, table).sum(2)
            return (tries == 0) | ((tries == 1) & (errors.min() * epsilon(errors) ** 0.6 < doubt))

        start = jnp.zeros((), int), blank_like(at_depth, depths[0], one)
        return None, lax.while_loop(
            going, lambda state: (state[0] + 1, at_depth(depths[state[0]], one)), start
        )[1]

    return one_at_a_time(one_link, None, None, receiving)
