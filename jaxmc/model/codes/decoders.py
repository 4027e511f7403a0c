"""Words from counts, which are `[words, slots, lanes]`. Each decoder scores every word of the code."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ...numerics.special import epsilon
from . import Code

_MOST_SCORES = 1 << 20  # at a time
# `[the code's words, lanes]`, from a word's number and its counts, `[slots, lanes]`.
Scores = Callable[[Array, Array], Array]


def _products(weights: Array, counts: Array) -> Array:
    return jnp.matmul(weights.astype(counts.dtype), counts, precision="highest")


def by_agreement(code: Code, threshold: Array) -> Scores:
    return lambda _, counts: _products(
        jnp.asarray(2 * code.table - 1), (counts > threshold).astype(counts.dtype) - 0.5
    )


def by_count(_: Array, counts: Array) -> Array:
    """For pulse positions."""
    return counts


def by_likelihood(constant: Array, linear: Array, square: Array | None = None) -> Scores:
    """Of a law whose log is a polynomial in the count, `[words or 1, the code's words, slots]`."""

    def scores(word: Array, counts: Array) -> Array:
        own = jnp.minimum(word, len(linear) - 1)
        found = constant[own].sum(1, keepdims=True) + _products(linear[own], counts)
        return found if square is None else found + _products(square[own], counts * counts)

    return scores


def decoded(code: Code, scores: Scores, counts: Array, lots: Array) -> Array:
    """`[words, lanes]`: the best score wins, and the uniform `lots` break ties."""

    def of_a_word(given: tuple[Array, Array, Array]) -> Array:
        each = scores(*given[:2])
        rounding = 16 * epsilon(each) * jnp.abs(each).max(0)  # sums round in any order
        tied = jnp.cumsum(each >= each.max(0) - rounding, 0)
        return (tied <= given[2] * tied[-1]).sum(0, dtype=jnp.int32)

    at_once = min(max(_MOST_SCORES // (len(code.words) * counts.shape[2]), 1), len(counts))
    return lax.map(of_a_word, (jnp.arange(len(counts)), counts, lots), batch_size=at_once)
