"""Exact Poisson and binomial draws, many at a time.

A small mean is drawn by *inversion*: take P(0), P(1), P(2), … off a uniform number until none is left.
A large one is drawn by *transformed rejection* (Hörmann, 1993): propose a count from a *hat* that lies above
the law, and accept it with the share of the hat that the law fills. About one proposal in five fails.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .joining import on_a_cpu
from .loops import fusion_barrier, greatest, while_at_most
from .randomness import Source, fraction
from .special import LOG2_E, epsilon, exp2_negative, log_ratio, poisson_pmf

_LARGE = 10  # the hats hold from this mean on
_LARGE_BINOMIAL = 32  # rejection is slower here, and one call's means are close, so few wait for the longest
_MOST_TERMS = 96  # of an inversion below those; what they leave out is below 1e-16
_TERMS_AT_ONCE = 8
_FEW_LANES, _MANY_LANES = 128, 512
_DRAWS_A_LANE = 32  # with fewer, the unluckiest lane keeps the others waiting


class _Hat(NamedTuple):
    """In Hörmann's letters."""

    a: Array
    b: Array
    c: Array
    law: Callable[[Array], tuple[Array, Array]]  # a count's pmf, and the hat's height in the same measure


def _inverted(source: Source, first: Array, rise: Array, fall: Array | None, wanted: Array) -> Array:
    """For the law with this probability of 0, in which P(k + 1) = P(k)·(rise - k·fall)/(k + 1).

    XLA stores one array from each pass. So that array holds both what is left of the uniform number, over
    P(k), and once a draw has ended, minus its count.
    """

    first, rise, fall = lax.stop_gradient((first, rise, fall))  # a count has no slope

    def growth(k: Array | int) -> Array:
        return (rise if fall is None else rise - k * fall) * (1 / (k + 1))

    if first.dtype.itemsize < 8:
        law = list(accumulate(map(growth, range(_MOST_TERMS)), jnp.multiply, initial=first))
        return source.choice(first.shape, law).astype(first.dtype)

    def some_terms(k: Array | int, left: Array, term: Array) -> Array:
        total, count = jnp.zeros_like(left), jnp.zeros_like(left) + k
        for step in range(_TERMS_AT_ONCE):
            total += term
            count += jnp.where(left > total, 1.0, 0.0)
            term *= growth(k + step)
        goes_on = (left > total) & (term > 0) & (k < _MOST_TERMS - _TERMS_AT_ONCE)
        ended = jnp.where(left > 0, -count, left)
        return jnp.where(goes_on, left - total, ended) / jnp.where(goes_on, term, 1)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + _TERMS_AT_ONCE, some_terms(*state, jnp.ones_like(first))

    # Rounding may leave the sum of all the probabilities a little short of 1.
    uniform = source.uniform(first.shape, first.dtype) * (1 - 256 * epsilon(first))
    start = jnp.asarray(_TERMS_AT_ONCE, first.dtype), some_terms(0, jnp.where(wanted, uniform, 0), first)
    steps = _MOST_TERMS // _TERMS_AT_ONCE - 1
    return 0 - while_at_most(steps, lambda state: greatest(state[1]) > 0, step, start)[1]


def _fractions(words: tuple[Array, Array], dtype: jnp.dtype) -> list[Array]:
    """XLA would run the generator once for each word that it stores, so the two are stored as one."""
    if dtype.itemsize < 8:
        return [fraction(word, dtype) for word in fusion_barrier(words)]
    both = fusion_barrier(words[0].astype("uint64") << 32 | words[1])
    return [fraction(word.astype("uint32"), dtype) for word in (both >> 32, both)]


def _proposed(hat: _Hat, words: tuple[Array, Array]) -> Array:
    """A count, or -1 where it is rejected."""
    u, v = _fractions(words, hat.c.dtype)
    edge = 0.5 - jnp.abs(u - 0.5)
    count = jnp.floor((2 * hat.a / edge + hat.b) * (u - 0.5) + hat.c)
    probability, height = hat.law(count)
    fails = v * height * edge * edge > probability * (hat.a + hat.b * edge * edge)
    return fusion_barrier(jnp.where(fails, -1, count))


def _next_rejected(counts: Array, lanes: int) -> tuple[Array, Array]:
    """Places in `counts`: each lane's first that is rejected, and for each place its lane's next."""
    size = len(counts)
    places = jnp.where(counts < 0, jnp.arange(size, dtype=jnp.int32), size)
    rows = jnp.pad(places, (0, -size % lanes), constant_values=size).reshape(-1, lanes)
    first, later = lax.scan(
        lambda nearest, row: (jnp.minimum(nearest, row), nearest),
        jnp.full_like(rows[0], size),
        rows,
        reverse=True,
    )
    return first, later.ravel()


def _accepted(source: Source, hat_of: Callable[..., _Hat], settings: Sequence[Array]) -> Array:
    """All are proposed at once. Then each *lane* works through its own share of the rejected ones."""
    size, flat = settings[0].size, [x.ravel() for x in settings]
    most_lanes = _MANY_LANES if size >= _MANY_LANES * _DRAWS_A_LANE else _FEW_LANES
    counts = _proposed(hat_of(*flat), source.words(jnp.arange(size, dtype=jnp.int32), 1))
    first, later = _next_rejected(counts, min(size, most_lanes) if on_a_cpu() else size)

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        place, attempt, counts = state
        here = jnp.minimum(place, size - 1)
        onward, *own = fusion_barrier(
            [x.at[here].get(mode="promise_in_bounds", wrap_negative_indices=False) for x in (later, *flat)]
        )
        count = _proposed(hat_of(*own), source.words(place, attempt))
        counts = counts.at[place].set(count, mode="drop", wrap_negative_indices=False)
        stays = count < 0
        return jnp.where(stays, place, onward), jnp.where(stays, attempt + 1, 2), counts

    start = first, jnp.full_like(first, 2), counts
    return lax.while_loop(lambda state: state[0].min() < size, again, start)[2].reshape(settings[0].shape)


def _poisson_hat(mean: Array) -> _Hat:
    mean = jnp.maximum(mean, _LARGE)
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    height = 1.1239 + 1.1328 / (b - 3.4)
    return _Hat(-0.059 + 0.02483 * b, b, mean + 0.43, lambda count: (poisson_pmf(count, mean), height))


def _binomial_hat(size: Array, p: Array) -> _Hat:
    small = size * p < _LARGE
    size, p = jnp.where(small, 1e4, size), jnp.where(small, 0.5, p)
    deviation = jnp.sqrt(size * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    # A higher hat is still exact, so a bound stands for the law's peak: the normal's, and 0.05/σ² more.
    height = (2.83 + 5.1 / b) * (1 + 0.05 / deviation**2) / (2 * math.pi * jnp.sqrt(size))

    def law(count: Array) -> tuple[Array, Array]:
        """Up to a factor, it is that of Poisson counts of hits and of misses."""
        counts, means = fusion_barrier((jnp.stack([count, size - count]), size * jnp.stack([p, 1 - p])))
        hit, miss = fusion_barrier(poisson_pmf(counts, means))
        return hit * miss, height

    return _Hat(-0.0873 + 0.0248 * b + 0.01 * p, b, size * p + 0.5, law)


def _by_either_method(
    is_small: Array, any_is_large: Array, inverted: Array, rejection: Callable[[], Array]
) -> Array:
    return lax.cond(any_is_large, lambda: jnp.where(is_small, inverted, rejection()), lambda: inverted)


def poisson(source: Source, mean: Array) -> Array:
    inverted = _inverted(source, exp2_negative(-LOG2_E * mean), mean, None, mean < _LARGE)
    rejection = partial(_accepted, source, _poisson_hat, [mean])
    return _by_either_method(mean < _LARGE, greatest(mean) >= _LARGE, inverted, rejection)


def binomial(source: Source, size: Array, probability: Array, largest: Array | None = None) -> Array:
    """`size` holds whole numbers, and `probability` broadcasts to it. The `largest` size saves a pass."""
    p = jnp.minimum(probability, 1 - probability)  # count whichever outcome is rarer
    odds, log2_miss = fusion_barrier((p / (1 - p), LOG2_E * log_ratio(1 - p, jnp.ones_like(p), -p)))

    is_small, top = size * p < _LARGE_BINOMIAL, greatest(size * p) if largest is None else largest * p.max()
    inverted = _inverted(source, exp2_negative(size * log2_miss), size * odds, odds, is_small)
    rejection = partial(_accepted, source, _binomial_hat, jnp.broadcast_arrays(size, p))
    rare = _by_either_method(is_small, top >= _LARGE_BINOMIAL, inverted, rejection)
    rare = jnp.minimum(rare, size)
    return jnp.where(probability > 0.5, size - rare, rare)
