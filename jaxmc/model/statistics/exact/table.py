"""A table of the count's law for one link, and what is read from it.

It has room for large counts, but loops visit only the blocks in use. The next link writes over it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....numerics.joining import as_one_function
from ....numerics.loops import blank_like, for_at_most, part_of, terms_side_by_side, with_part
from ....numerics.special import NORMAL_PEAK, deviations_to, gaussian, safe, tails
from .room import MOST_COUNTS

BLOCK = 64  # counts at a time
STENCIL = 16  # terms of a convolution at a time
MARGIN = 2 * BLOCK  # entries before a count of 0 and after the last, so that no window needs a mask
_MOST_ENTRIES = 1 << 21
Terms = TypeVar("Terms")


class Blur(NamedTuple):
    """The share of the receiver's noise that a table holds already; see `damping`."""

    mean: Array
    variance: Array


class Table(NamedTuple):
    pmf: Array  # of each count, `[rows, hypothesis, entries]`
    errors: Array  # the probability of a wrong decision with that count for its threshold
    sums: Array  # room for a convolution's, all 0
    mean: Array  # `[rows, hypothesis]`
    blocks: Array  # in use
    overlap: Array  # the least count with a burst, and the greatest without
    is_whole: Array  # it holds the counts with a burst too, however high
    error_bound: Array  # bounds the error of any sum of probabilities; infinite if there is no table
    blur: Blur

    @classmethod
    def empty(
        cls, rows: int, dtype: jnp.dtype, most_counts: int = MOST_COUNTS, least_counts: int = BLOCK
    ) -> "Table":
        blocks = max(least_counts, min(most_counts, _MOST_ENTRIES // rows)) // BLOCK
        # An odd number of blocks keeps the rows from evicting each other from the cache.
        entries = jnp.zeros((rows, 2, (blocks | 1) * BLOCK + 2 * MARGIN), dtype)
        zero = jnp.zeros((), int)
        return cls(
            entries,
            entries,
            entries[0, 0],
            entries[..., 0],
            zero,
            jnp.zeros(2, int),
            jnp.array(True),
            jnp.full((), jnp.inf, dtype),
            Blur(*jnp.zeros(2, dtype)),
        )

    @property
    def room(self) -> int:
        """In blocks."""
        return (self.pmf.shape[-1] - 2 * MARGIN) // BLOCK

    @property
    def block(self) -> int:
        """The counts that are read at a time. An accelerator takes them all."""
        return self.room * BLOCK if terms_side_by_side() > 1 else BLOCK


def block_of(entries: Array, block: Array, width: int = BLOCK) -> Array:
    return part_of(entries, (0, 0, MARGIN + block * width), (*entries.shape[:2], width))


def cleared(entries: Array, blocks: Array) -> Array:
    """With zeros in so many blocks, and in the margin after them."""
    zeros = jnp.zeros((*entries.shape[:2], MARGIN), entries.dtype)

    def clear(number: Array, entries: Array) -> Array:
        return with_part(entries, zeros, (0, 0, MARGIN * (number + 1)))

    return lax.fori_loop(0, (blocks * BLOCK - 1) // MARGIN + 2, clear, entries)


def with_errors(table: Table) -> Table:
    """Each tail is summed from its own far end, so that it keeps its digits."""
    pmf, end = lax.stop_gradient(table.pmf), MARGIN + table.blocks * BLOCK
    rows = len(pmf)

    def add(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        errors, alarms, misses = state
        down, up = (0, 0, end - 1 - number), (0, 1, MARGIN + number)
        misses += part_of(pmf, up, (rows, 1, 1))
        errors = with_part(with_part(errors, alarms, down), misses, up)
        return errors, alarms + part_of(pmf, down, (rows, 1, 1)), misses

    zero = jnp.zeros((rows, 1, 1), pmf.dtype)
    errors, alarms, misses = as_one_function(
        lambda: lax.fori_loop(0, end - MARGIN, add, (table.errors, zero, zero))
    )
    for start, constant in (((0, 0, 0), alarms), ((0, 0, end), zero), ((0, 1, end), misses)):
        errors = with_part(errors, jnp.broadcast_to(constant, (rows, 1, MARGIN)), start)
    return table._replace(errors=errors)


def expected(table: Table, terms: Callable[[Array], Terms]) -> Terms:
    """The mean of each of `terms(counts)`, as `[rows, hypothesis]`."""

    def weighted(block: Array) -> Terms:
        pmf = block_of(table.pmf, block, table.block)
        counts = (block * table.block + jnp.arange(table.block)).astype(pmf.dtype)
        return jax.tree.map(lambda term: term * pmf, terms(counts))

    def add(block: Array, sums: Terms) -> Terms:
        return jax.tree.map(jnp.add, sums, weighted(block))

    sums = for_at_most(1, table.blocks, add, blank_like(weighted, table.blocks))
    return jax.tree.map(lambda total: total.sum(-1), sums)


class Reading(NamedTuple):
    """The law of the count with its noise, at a threshold. `[rows, hypothesis]`."""

    above: Array
    below: Array
    density: Array
    slope: Array  # of the density


def read(table: Table, threshold: Array, deviation: Array | None) -> Reading:
    """At a threshold for each row, under noise of this deviation for each row and hypothesis."""

    def terms(counts: Array) -> tuple[Array, ...]:
        gap = counts - threshold[:, None, None]
        if deviation is None:
            return gap > 0, gap <= 0
        z = deviations_to(gap, deviation[..., None])
        return *tails(-z), gaussian(z), z * gaussian(z)

    above, below, *smooth = expected(table, terms)
    # A table may end before a burst's counts do.
    above = jnp.where(table.is_whole | (jnp.arange(2) == 0), above, 1 - below)
    # The smaller tail has the digits. What the table leaves out must not take the other off 1.
    smaller = jnp.maximum(jnp.where(above < below, above, below), 0)
    above, below = (
        jnp.where(above < below, smaller, 1 - smaller),
        jnp.where(above < below, 1 - smaller, smaller),
    )
    if deviation is None:
        return Reading(above, below, 0 * above, 0 * above)
    inverse = 1 / safe(deviation, deviation > 0)
    return Reading(above, below, NORMAL_PEAK * inverse * smooth[0], NORMAL_PEAK * inverse**2 * smooth[1])
