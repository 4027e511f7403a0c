"""Where on a smoothed law the best threshold lies, and whether smoothing may have hidden a better one.

The transform gives the cost at thresholds that are many counts apart. The lowest few dips are looked at more
and more closely, until the best is known to a count.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.loops import while_at_most
from .....numerics.special import safe
from ..threshold import lowest_first
from .inversion import Spectrum

_DIPS, _ZOOM, _MOST_ZOOMS = 4, 16, 4  # so many dips are each looked at so much closer, so many times


def at_worst(tails: Array, errors: Array, is_upper: Array, weights: Array) -> Array:
    """The false alarms and the misses, at the worse end of their error bounds. Counts are the third axis."""
    is_wrong = is_upper == (jnp.arange(2) == 0).reshape(2, *[1] * (is_upper.ndim - 1))
    wrong = jnp.clip(jnp.where(is_wrong[:, None], tails, 1 - tails), 0, 1)
    return jnp.clip(wrong + jnp.where(weights < 0, -1, 1)[:, :, None] * errors, 0, 1)


class Costs(NamedTuple):
    """Of the thresholds at some places, `[decisions, n, links]`: the parts that fall and rise with them."""

    falling: Array
    rising: Array

    @classmethod
    def of(cls, spectrum: Spectrum, tails: Array, places: Array, weights: Array, pooled: bool) -> "Costs":
        """A negative weight makes an error a gain. Up to a constant, that is a cost on the other tail."""
        worst, weights = (
            at_worst(tails, spectrum.errors_at(places), spectrum.tilt.is_upper, weights),
            weights[:, :, None],
        )
        costs = jnp.abs(weights) * jnp.where(weights < 0, 1 - worst, worst)
        falls = (weights < 0) != (jnp.arange(2) == 0)[:, None, None]
        parts = (jnp.where((falls == side) & (weights != 0), costs, 0).sum(1) for side in (True, False))
        return cls(*(lax.stop_gradient(x.sum(0, keepdims=True) if pooled else x) for x in parts))

    def total(self, spectrum: Spectrum, places: Array) -> Array:
        counts = spectrum.lattice.origin[:, None] + places
        return lowest_first(self.falling + self.rising, counts[: len(self.rising)])


def _lowest_dips(costs: Array) -> Array:
    """Their numbers, `[dips, decisions, links]`. Each is ranked by the parabola through its three costs."""
    before, after = jnp.roll(costs, 1, 1), jnp.roll(costs, -1, 1)
    bend = before + after - 2 * costs
    bottoms = costs - (after - before) ** 2 / (8 * safe(bend, bend > 0))
    is_dip = (costs <= before) & (costs <= after)

    def take(left: Array, _: None) -> tuple[Array, Array]:
        lowest = jnp.argmin(left, 1)
        return jnp.where(jnp.arange(left.shape[1])[:, None] == lowest[:, None], jnp.inf, left), lowest

    # The very lowest cost comes first, since beside a steep rise a parabola means little.
    ranked = jnp.where(costs == costs.min(1, keepdims=True), -jnp.inf, jnp.where(is_dip, bottoms, jnp.inf))
    return lax.scan(take, ranked, length=_DIPS)[1]


def best_place(spectrum: Spectrum, costs: Costs, places: Array, weights: Array, pooled: bool) -> Array:
    """On a smoothed law, to the nearest count. `[rows, links]`."""
    lattice, rows = spectrum.lattice, len(weights)
    spacing = lattice.period / costs.falling.shape[1]
    steps = jnp.arange(-_ZOOM, _ZOOM, dtype=spacing.dtype)[:, None]

    def zoom(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        wide, dips, old = state
        step = jnp.ceil(wide / (_ZOOM - 1))
        places = dips[:, :, None] + step * steps
        flat = jnp.broadcast_to(
            places.reshape(len(dips), -1, len(step)), (rows, _DIPS * 2 * _ZOOM, len(step))
        )
        costs = Costs.of(spectrum, spectrum.at(flat), flat, weights, pooled)
        found = costs.total(spectrum, flat).reshape(places.shape)
        new = jnp.where(step > 1, step, 0), dips + step * (jnp.argmin(found, 2) - _ZOOM), found.min(2)
        return jax.tree.map(partial(jnp.where, wide > 0), new, (wide, dips, old))

    dips = jnp.round(_lowest_dips(costs.total(spectrum, places)).swapaxes(0, 1) * spacing)
    start = jnp.where(lattice.grain > 1, spacing, 0), dips, jnp.zeros_like(dips)
    _, dips, found = while_at_most(_MOST_ZOOMS, lambda state: (state[0] > 0).any(), zoom, start)
    best = jnp.take_along_axis(dips, jnp.argmin(found, 1)[:, None], 1)[:, 0]
    return jnp.broadcast_to(best, lattice.origin.shape)


class Doubt(NamedTuple):
    """What smoothing may have hidden, `[decisions, links]`."""

    lower: Array  # the least that a threshold below the resolved ones can cost
    higher: Array
    least_resolved: Array


def doubt_of(spectrum: Spectrum, costs: Costs, places: Array, weights: Array, pooled: bool) -> Doubt:
    inside = jnp.minimum(places, spectrum.lattice.width)
    is_resolved = (spectrum.is_resolved(inside) | (weights == 0)[:, :, None]).all(1)
    is_resolved = is_resolved.all(0, keepdims=True) if pooled else is_resolved
    counts = (spectrum.lattice.origin[:, None] + places)[: len(is_resolved)]
    usable = is_resolved & (places == inside)[:1]
    first = jnp.where(usable, counts, jnp.inf).min(1, keepdims=True)
    last = jnp.where(usable, counts, -jnp.inf).max(1, keepdims=True)
    # Below the first resolved threshold, a cost is at least its falling part there. Likewise above the last.
    lower = jnp.where(counts == first, costs.falling, 0).max(1)
    higher = jnp.where(counts == last, costs.rising, 0).max(1)
    return Doubt(
        jnp.where(is_resolved[:, 0], jnp.inf, lower),
        jnp.where(is_resolved[:, -1], jnp.inf, higher),
        first[:, 0],
    )
