"""The patterns of symbols that all receivers hear in one slot of one link.

Up to `EXACT` symbols, each pattern is kept. Beyond, patterns that add nearly the same mean count are merged:
one burst at a time, from the weakest up, into bins that keep their weight, mean and variance. Each bin then
becomes three *nodes*, which stand for one burst each.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.discrete import binomial_pmf
from ....numerics.special import at_least, divide, negligible, root_or_zero, safe

EXACT = 12
_WIDTH = 9.0  # deviations either way that bins cover; what lies beyond joins the last
_OFF_THE_EDGE = 1e-3  # of a bin. Equal bursts land on edges, where rounding would choose the side
_THREE_POINTS = np.array([[-(3**0.5), 0, 3**0.5], [1 / 6, 2 / 3, 1 / 6]])[:, :, None]


class Bursts(NamedTuple):
    size: Array
    tap: Array
    probability: Array
    copies: Array

    @property
    def mean(self) -> Array:
        return self.size * self.tap


def by_strength(bursts: Bursts) -> Bursts:
    """The strongest first. One that cannot arrive has no copies."""
    bursts = bursts._replace(copies=lax.stop_gradient(bursts.copies * (bursts.tap > 0)))
    order = jnp.argsort(-jnp.where(bursts.copies > 0, lax.stop_gradient(bursts.mean), -1))
    return Bursts(*(x[order] for x in bursts))


def strongest(bursts: Bursts) -> Bursts:
    """`EXACT` single ones, of which some may never be sent."""
    number = jnp.arange(EXACT)
    place = (jnp.cumsum(bursts.copies) <= number[:, None]).sum(1)
    size, tap, probability, copies = (x.at[place].get(mode="fill", fill_value=0) for x in bursts)
    return Bursts(size, tap, probability, jnp.minimum(copies, 1))


def bits_of(patterns: Array, symbols: int) -> Array:
    return (patterns[:, None] >> jnp.arange(symbols)) & 1 == 1


def weights_of(bits: Array, probability: Array) -> Array:
    return jnp.where(bits, probability, 1 - probability).prod(1)


class _Bins(NamedTuple):
    weight: Array
    mean: Array
    variance: Array
    squares: Array  # the mean of Σ size·tap², by which a binomial count's variance falls short


def _with_burst(bins: _Bins, burst: Bursts, low: Array, high: Array) -> _Bins:
    count = len(bins.weight)
    width = at_least((high - low) / count, negligible(low))

    def add(sent: Array, sums: Array) -> Array:
        share = binomial_pmf(sent.astype(low.dtype), burst.copies, burst.probability, 1 - burst.probability)
        mean = bins.mean + sent * burst.mean
        place = jnp.clip(lax.stop_gradient(mean - low) / width + _OFF_THE_EDGE, 0, count - 1).astype(int)
        offset, squares = mean - (low + width * place), bins.squares + sent * burst.mean * burst.tap
        terms = jnp.stack([jnp.ones_like(mean), offset, bins.variance + offset**2, squares], 1)
        return sums.at[place].add((share * bins.weight)[:, None] * terms)

    weight, *sums = lax.fori_loop(0, burst.copies.astype(int) + 1, add, jnp.zeros((count, 4), low.dtype)).T
    offset, second, squares = (divide(x, safe(weight, weight > negligible(weight))) for x in sums)
    return _Bins(weight, low + width * jnp.arange(count) + offset, at_least(second - offset**2, 0), squares)


def merged(bursts: Bursts, apart: int, count: int) -> Bursts:
    """If there are too many symbols: the nodes of `count` bins, for all but the `apart` strongest."""
    every = jnp.cumsum(bursts.copies)
    bursts = bursts._replace(copies=jnp.clip(every - apart, 0, bursts.copies))
    mean, probability = lax.stop_gradient((bursts.mean, bursts.probability))
    most, usual, variance = (
        jnp.cumsum((bursts.copies * x)[::-1])[::-1]
        for x in (mean, probability * mean, probability * (1 - probability) * mean**2)
    )
    reach = _WIDTH * jnp.sqrt(variance) + 4 * mean
    low, high = jnp.maximum(usual - reach, 0), jnp.minimum(usual + reach, most)
    last = jnp.where(every[-1] > EXACT, (every < every[-1]).sum(), -1)

    def step(number: Array, bins: _Bins) -> _Bins:
        place = last - number
        return _with_burst(bins, Bursts(*(x[place] for x in bursts)), low[place], high[place])

    zeros = jnp.zeros(count, mean.dtype)
    bins = lax.fori_loop(
        0, last + 1 - (every <= apart).sum(), step, _Bins(zeros.at[0].set(1), zeros, zeros, zeros)
    )
    offsets, weights = jnp.asarray(_THREE_POINTS, mean.dtype)
    has_any = (bins.squares > negligible(mean)) & (bins.mean > negligible(mean))
    tap = jnp.where(has_any, jnp.minimum(divide(bins.squares, safe(bins.mean, has_any)), 1), 1e-6)
    size = divide(at_least(bins.mean + offsets * root_or_zero(bins.variance), 0), tap + 0 * offsets)
    return Bursts(*(jnp.broadcast_to(x, size.shape).ravel() for x in (size, tap, weights * bins.weight, 1.0)))
