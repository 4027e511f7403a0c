"""Formulas on a batch, so that gradients and optimisation see through them."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from ...parameters import Interval
from ...parameters.formulas import TAP, Derived
from .batch import Batch


def tap_of(link: Batch) -> Array:
    """The share of the last hop's first burst that is counted in its own slot."""
    return link.response().over_lags(jnp.arange(1))[0, 0]


def _value(link: Batch, name: str) -> object:
    if name == TAP:
        return tap_of(link)
    return link.in_effect(name) if name in link.named else getattr(link.structure, name)


def rederived(link: Batch, entries: Sequence[Derived], steps: Mapping[str, Array] = {}) -> Batch:
    """With these worked out in turn, each plus its step. A value that is not allowed becomes NaN."""
    for parameter, formula in entries:
        assert isinstance(parameter.allowed, Interval)
        value = formula.value({name: _value(link, name) for name in formula.names}, jnp)
        value = jnp.broadcast_to(value + steps.get(parameter.name, 0), link.beta.shape)
        link = link.updated({parameter.name: jnp.where(parameter.allowed.holds(value), value, jnp.nan)})
    return link
