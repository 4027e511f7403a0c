"""The tails of Poisson and binomial laws. The smaller is summed term by term, so it keeps its digits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .special import at_least, epsilon, poisson_pmf, safe

_AT_ONCE = 4  # terms between two looks at whether the sums have settled
Tails = tuple[Array, Array]


def binomial_pmf(count: Array, trials: Array, hit: Array, miss: Array) -> Array:
    """It is a Poisson count of hits beside one of misses, given that they add up to the trials."""
    both = poisson_pmf(count, trials * hit) * poisson_pmf(trials - count, trials * miss)
    return both / poisson_pmf(trials, trials)


def _series(first: Array, ratio: Callable[[Array], Array], is_upper: Array) -> Tails:
    """The tail whose terms fall by `ratio(0)`, `ratio(1)` and so on; and the other."""

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, term, total = state
        for step in range(_AT_ONCE):
            term *= jnp.maximum(ratio(number + step), 0)
            total += term
        return number + _AT_ONCE, term, total

    start = jnp.zeros((), first.dtype), first, first
    smaller = lax.while_loop(lambda state: (state[1] > epsilon(first) * state[2]).any(), add, start)[2]
    return jnp.where(is_upper, smaller, 1 - smaller), jnp.where(is_upper, 1 - smaller, smaller)


@jax.custom_jvp
def poisson_tails(count: Array, mean: Array) -> Tails:
    """The probabilities of more than a whole `count`, and of no more."""
    is_upper = mean < count + 1
    inverse = 1 / safe(mean, mean > 0)

    def ratio(step: Array) -> Array:
        return jnp.where(is_upper, mean * (1 / jnp.maximum(count + 2 + step, 1)), (count - step) * inverse)

    return _series(poisson_pmf(count + is_upper, mean), ratio, is_upper)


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
        log_hit, log_miss = (jnp.log(at_least(x, jnp.finfo(x.dtype).tiny)) for x in (hit, miss))
        return jnp.exp(self.log_ways + (self.hits - 1) * log_hit + (self.trials - self.hits) * log_miss)


@jax.custom_jvp
def binomial_tails(event: AtLeast, hit: Array, miss: Array) -> Tails:
    """The probabilities of the event, and of fewer hits. `hit` and `miss` each have their own digits."""
    is_upper = event.trials * hit < event.hits - 0.5
    first = jnp.where(is_upper, event.hits, event.trials - event.hits + 1)
    rare, usual = jnp.where(is_upper, hit, miss), jnp.where(is_upper, miss, hit)
    odds = rare / safe(usual, usual > 0)
    return _series(
        event.slope(hit, miss) * rare / first,
        lambda step: odds * (event.trials - first - step) / (first + 1 + step),
        is_upper,
    )


@binomial_tails.defjvp
def _binomial_tails_jvp(
    primals: tuple[AtLeast, Array, Array], tangents: tuple[Any, ...]
) -> tuple[Tails, Tails]:
    event, hit, miss = primals
    change = event.slope(hit, miss) * jnp.where(hit < miss, tangents[1], -tangents[2])
    return binomial_tails(*primals), (change, -change)
