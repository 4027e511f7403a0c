"""What a receiver assumes about a relay that sends to it. The schemes differ in this, and in nothing else.

| scheme | its threshold allows for the relay's errors | it takes the ISI's symbols to follow |
|---|---|---|
| `ook` | yes: Theorem 1 | the relay's decisions; in the paper's formulas, the prior |
| `csk`, `mosk` | no | a given relay's decisions; in a chain, the prior |

The paper's formulas are those of Gaussian statistics for a detector with no memory.
"""

import jax.numpy as jnp
from jax import Array

from ...numerics.special import at_least
from ..core.transitions import Rates, Transitions, faultless
from ..statistics import COUNT_MODELS
from .batch import Batch
from .schemes import follows_beta


def prior_of(link: Batch) -> Array:
    """`[symbols, points]`."""
    if follows_beta(link.structure):
        return jnp.stack([1 - link.beta, link.beta])
    return jnp.full((link.structure.symbols, len(link.beta)), 1 / link.structure.symbols, link.beta.dtype)


def pairwise_prior(link: Batch) -> Array:
    """Of the higher of two neighbouring symbols."""
    return link.beta if follows_beta(link.structure) else jnp.full_like(link.beta, 0.5)


def adapts(link: Batch) -> bool:
    """Whether a decision depends on earlier hops."""
    return link.structure.is_on_off


def assumed_rates(link: Batch, upstream: Transitions) -> Rates:
    return (upstream if adapts(link) else faultless(2, link.beta)).binary


def symbol_probabilities(link: Batch, upstream: Transitions, is_plain: bool = False) -> Array:
    """Of each symbol in the ISI from an emitter with these rates, `[slots or 1, symbols, points]`."""
    if is_plain and COUNT_MODELS[link.structure.statistics].is_the_papers:
        return prior_of(link)[None]
    rates = upstream if adapts(link) else link.topology.entry(link)
    return -at_least(-(prior_of(link)[:, None] * rates.entries).sum(1), -1)
