"""From a spectrum to a decision, through a table of the counts near the threshold."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .....numerics.joining import as_one_function
from .....numerics.loops import with_part
from .....numerics.special import normal_between, root_or_zero, safe
from ..table import BLOCK, MARGIN, Table
from ..threshold import Search
from .inversion import NOISE_REACH, Spectrum
from .smoothed import Costs, Doubt, at_worst, best_place, doubt_of

_NEAR = 128  # counts around a threshold, which hold the reach of any noise that is added on reading


class Outcome(NamedTuple):
    """`[rows, hypothesis, links]`."""

    threshold: Array  # `[rows, links]`
    above: Array
    below: Array
    error_bound: Array  # of either

    def where(self, is_chosen: Array, other: "Outcome") -> "Outcome":
        """This one in the chosen rows, and the other elsewhere."""
        return jax.tree.map(
            lambda a, b: jnp.where(is_chosen if b.ndim == 2 else is_chosen[:, None], a, b), self, other
        )

    def unless_constant(self, threshold: Array) -> "Outcome":
        """A threshold of ±∞ decides whatever is counted."""
        says_one = (threshold < 0)[:, None]
        return Outcome(threshold, says_one, ~says_one, jnp.zeros_like(self.above)).where(
            jnp.isinf(threshold), self
        )


def _for_each_link(function: Callable[..., Any], *arrays: Any) -> Any:
    if jax.tree.leaves(arrays)[0].shape[-1] > 1:
        return jax.vmap(function, -1, -1)(*arrays)
    return jax.tree.map(lambda x: x[..., None], function(*jax.tree.map(lambda x: x[..., 0], arrays)))


def _table(errors: Array, used: Array) -> Table:
    """Of one link, from its errors just above each count. Its two ends hold all that is beyond them."""
    falls = jnp.broadcast_to((jnp.arange(2) == 0)[:, None], (len(errors), 2, 1))
    inside = jnp.where(jnp.arange(errors.shape[2]) < used - 1, errors, ~falls)
    pmf = jnp.where(falls, -1, 1) * jnp.diff(jnp.concatenate([falls, inside], 2))
    return Table.empty(len(errors), errors.dtype, BLOCK)._replace(
        pmf=jnp.pad(pmf, ((0, 0), (0, 0), (MARGIN, MARGIN))),
        blocks=(used + BLOCK - 1) // BLOCK,
        overlap=jnp.stack([0 * used, used]),
        error_bound=jnp.zeros((), errors.dtype),
    )


def _around(places: Array) -> Array:
    return jnp.floor(places)[:, None] + jnp.arange(-_NEAR // 2, _NEAR // 2, dtype=places.dtype)[:, None]


def _deviation(spectrum: Spectrum) -> Array | None:
    return root_or_zero(spectrum.count.read_variance) if spectrum.count.has_noise else None


def _outcome(spectrum: Spectrum, place: Array, near: Array, tails: Array) -> Outcome:
    """For a threshold so far above the origin, from the tails at the places `_around` it."""
    errors, deviation, within = spectrum.errors_at(near), _deviation(spectrum), place - near[:, 0]
    tails = jnp.where(errors < 1, tails, 0)
    if deviation is None:
        tail, bound = tails[:, :, _NEAR // 2], errors[:, :, _NEAR // 2]
    else:
        edges = jnp.arange(_NEAR + 1, dtype=place.dtype)[:, None] - within[:, None, None]
        shares = normal_between(edges, deviation[:, :, None], 2)
        tail, bound = (shares * tails).sum(2), lax.stop_gradient(shares * errors).sum(2)
    # A tail below its error bound is only rounding.
    tail = jnp.where(tail <= bound, 0, jnp.where(1 - tail <= bound, 1, tail))
    is_sound = jnp.isfinite(lax.stop_gradient(spectrum.terms[:, :, 0])) | spectrum.tilt.underflows
    is_upper = spectrum.tilt.is_upper
    above, below = jnp.where(is_upper, tail, 1 - tail), jnp.where(is_upper, 1 - tail, tail)
    return Outcome(spectrum.lattice.origin + place, above, below, jnp.where(is_sound, bound, jnp.nan))


def at_threshold(spectrum: Spectrum, threshold: Array) -> Outcome:
    near = _around(lax.stop_gradient(place := threshold - spectrum.lattice.origin))
    return as_one_function(partial(_outcome, spectrum, place, near, spectrum.at(near)))


def _searched(
    worst: Array, weights: Array, used: Array, deviation: Array | None, origin: Array, pooled: bool
) -> Array:
    """The best threshold of one link. Its errors are at their worst, so none can seem good by rounding."""
    beyond = jnp.broadcast_to((weights >= 0)[..., None], (*weights.shape, MARGIN))
    table = _table(worst, used)
    table = table._replace(errors=lax.stop_gradient(jnp.concatenate([beyond, worst, beyond], 2)))
    log_cutoff = jnp.asarray(min(NOISE_REACH**2 / 2, -math.log(jnp.finfo(worst.dtype).tiny)), worst.dtype)
    search = Search(table, weights, deviation, log_cutoff, pooled, origin[-1:] if pooled else origin)
    return search.best().threshold


def at_best(
    spectrum: Spectrum, weights: Array, pooled: bool, may_be_smoothed: bool
) -> tuple[Outcome, Doubt | None]:
    places, tails = spectrum.over_the_period()
    if not may_be_smoothed:
        return _from_whole_counts(spectrum, tails, weights, pooled, None), None
    held, fixed = lax.stop_gradient((weights, spectrum.terms))
    costs = as_one_function(lambda: Costs.of(spectrum, lax.stop_gradient(tails), places, held, pooled))
    near = _around(best_place(replace(spectrum, terms=fixed), costs, places, held, pooled))
    outcome = _from_whole_counts(spectrum, tails, weights, pooled, (near[:, 0], spectrum.at(near)))
    return outcome, doubt_of(spectrum, costs, places, held, pooled)


def _from_whole_counts(
    spectrum: Spectrum, tails: Array, weights: Array, pooled: bool, near_the_best: tuple[Array, Array] | None
) -> Outcome:
    """A smoothed law's table has only a few counts: `near_the_best` are their first place and their tails."""

    def find() -> Outcome:
        lattice, size = spectrum.lattice, tails.shape[2]
        numbers, first, used = jnp.arange(size)[:, None], 0 * lattice.origin, lattice.period
        # Unsmoothed, the period divides the size, so every few places are a whole count.
        whole = jnp.minimum(numbers * jnp.maximum(size // lattice.period, 1).astype(int), size - 1)
        entries = jnp.take_along_axis(tails, whole[None, None], 2)
        if near_the_best is not None:
            is_smoothed = lattice.grain > 1
            start = jnp.where(is_smoothed, near_the_best[1], entries[:, :, :_NEAR])
            entries = with_part(entries, start, (0, 0, 0, 0))
            first, used = jnp.where(is_smoothed, near_the_best[0], 0), jnp.where(is_smoothed, _NEAR, used)
        errors = jnp.where(numbers < used - 1, spectrum.errors_at(first[:, None] + numbers), 1)
        worst = at_worst(entries, errors, spectrum.tilt.is_upper, weights)
        given = (
            worst,
            weights,
            jnp.minimum(used, size).astype(int),
            _deviation(spectrum),
            lattice.origin + first,
        )
        threshold = _for_each_link(partial(_searched, pooled=pooled), *given) + 0 * first
        place = safe(threshold, jnp.isfinite(threshold), 0)
        near = _around(lax.stop_gradient(place))
        taken = jnp.take_along_axis(entries, jnp.clip(near, 0, size - 1).astype(int)[:, None], 2)
        return _outcome(spectrum, first + place, first[:, None] + near, taken).unless_constant(threshold)

    return as_one_function(find)
