"""The tails of Poisson and binomial laws. The smaller is summed term by term, so it keeps its digits."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .loops import fusion_barrier, greatest
from .special import at_least, epsilon, log_ratio, poisson_pmf, safe

_AT_ONCE = 8  # terms
Tails = tuple[Array, Array]


def binomial_pmf(count: Array, trials: Array, hit: Array, miss: Array) -> Array:
    """It is a Poisson count of hits beside one of misses, given that they add up to the trials."""
    both = poisson_pmf(count, trials * hit) * poisson_pmf(trials - count, trials * miss)
    return both / poisson_pmf(trials, trials)


def _terms_needed(first_ratio: Array, variance: Array) -> Array:
    """By Bernstein's inequality, term n is below the first times r^n·exp(-n²/(2(variance + n/3)))."""
    ratio, variance = (greatest(jnp.where(x > 0, x, 0)) for x in (first_ratio, variance))
    fall, digits = -jnp.log(jnp.clip(ratio, 1e-30, 1)), -math.log(epsilon(ratio))
    half = fall * variance - digits / 3
    return (
        2
        * digits
        * (variance + 1)
        / (half + jnp.sqrt(half**2 + 2 * digits * (variance + 1) * (1 + 2 * fall / 3)))
    )


def _series(
    first: Array, factor: Array, ways: Callable[[Array], Tails], variance: Array, is_upper: Array
) -> Tails:
    """The smaller tail, by Horner's rule; and the other.

    Each term is the one before times `factor` and `ways(step)`, which has one value for either tail.
    """
    factor = fusion_barrier(factor)
    first_ratio = factor * jnp.where(is_upper, *ways(jnp.zeros((), first.dtype)))
    steps = jnp.ceil(_terms_needed(first_ratio, variance) / _AT_ONCE)
    within = jnp.arange(1, _AT_ONCE + 1, dtype=first.dtype).reshape(-1, *[1] * variance.ndim)

    def add(number: Array, total: Array) -> Array:
        for upper, lower in zip(*ways((steps - number) * _AT_ONCE - within), strict=True):
            total = 1 + total * (factor * jnp.where(is_upper, upper, lower))
        return total

    smaller = first * lax.fori_loop(0, steps.astype(int), add, jnp.ones_like(first))
    return jnp.where(is_upper, smaller, 1 - smaller), jnp.where(is_upper, 1 - smaller, smaller)


@jax.custom_jvp
def poisson_tails(count: Array, mean: Array) -> Tails:
    """The probabilities of more than a whole `count`, and of no more."""
    is_upper = mean < count + 1
    factor = jnp.where(is_upper, mean, 1 / safe(mean, mean > 0))

    def ways(step: Array) -> Tails:
        return 1 / jnp.maximum(count + 2 + step, 1), jnp.maximum(count - step, 0)

    return _series(poisson_pmf(count + is_upper, mean), factor, ways, count + 2, is_upper)


@poisson_tails.defjvp
def _poisson_tails_jvp(primals: Tails, tangents: Tails) -> tuple[Tails, Tails]:
    change = poisson_pmf(*jnp.broadcast_arrays(*primals)) * tangents[1]
    return poisson_tails(*primals), (change, -change)


class AtLeast(NamedTuple):
    """The event of at least so many `hits` in so many `trials`."""

    hits: Array
    trials: Array
    log_ways: Array  # of the trials times the binomial coefficient of one less of each

    @classmethod
    def of(cls, hits: Array, trials: Array) -> "AtLeast":
        terms = lax.lgamma(jnp.stack([trials + 1, hits, trials - hits + 1]))
        return cls(hits, trials, terms[0] - terms[1] - terms[2])

    def slope(self, hit: Array, miss: Array) -> Array:
        """Of its probability, by that of one hit."""
        floored = (at_least(x, jnp.finfo(x.dtype).tiny) for x in (hit, miss))
        log_hit, log_miss = (log_ratio(x, jnp.ones_like(x), x - 1) for x in floored)
        return jnp.exp(self.log_ways + (self.hits - 1) * log_hit + (self.trials - self.hits) * log_miss)


@jax.custom_jvp
def binomial_tails(event: AtLeast, hit: Array, miss: Array) -> Tails:
    """The probabilities of the event, and of fewer hits. `hit` and `miss` each have their own digits."""
    hits, misses = event.hits, event.trials - event.hits + 1
    is_upper = event.trials * hit < hits - 0.5
    rare, usual = jnp.where(is_upper, hit, miss), jnp.where(is_upper, miss, hit)

    def ways(step: Array) -> Tails:
        return jnp.maximum(misses - 1 - step, 0) / (hits + 1 + step), jnp.maximum(hits - 1 - step, 0) / (
            misses + 1 + step
        )

    first = event.slope(hit, miss) * rare * jnp.where(is_upper, 1 / hits, 1 / misses)
    variance = (hits + 1) * (misses + 1) / (hits + misses)
    return _series(first, rare / safe(usual, usual > 0), ways, variance, is_upper)


@binomial_tails.defjvp
def _binomial_tails_jvp(
    primals: tuple[AtLeast, Array, Array], tangents: tuple[Any, ...]
) -> tuple[Tails, Tails]:
    event, hit, miss = primals
    change = event.slope(hit, miss) * jnp.where(hit < miss, tangents[1], -tangents[2])
    return binomial_tails(*primals), (change, -change)
