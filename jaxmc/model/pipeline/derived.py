"""Formulas on a batch, so that gradients and optimisation see through them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ...parameters import Interval
from ...parameters.formulas import ISI_SUM, OF_THE_CODE, TAP, Derived
from ..signal.sums import of_one_emitter
from .batch import Batch
from .coding import of_the_code


def tap_of(link: Batch) -> Array:
    """The share of the last hop's first burst that is counted in its own slot."""
    return link.response().over_lags(jnp.arange(1))[0, 0]


def isi_sum_of(link: Batch) -> Array:
    """Of the last hop's taps from its own emitter's other symbols, in the last slot."""
    link = link.in_slots()
    response = link.response()
    alone = replace(response, hop=response.hop._replace(molecules=response.hop.molecules[:1]))
    return link.frame.last(of_one_emitter(alone).isi_sum[0])


OF_THE_TAPS = {TAP: tap_of, ISI_SUM: isi_sum_of}


def value_of(link: Batch, name: str) -> object:
    """Of a name in a formula."""
    if name in OF_THE_TAPS:
        return OF_THE_TAPS[name](link)
    if name in OF_THE_CODE:
        return of_the_code(name, link.structure, link.beta)
    return link.in_effect(name) if name in link.named else getattr(link.structure, name)


def rederived(link: Batch, entries: Sequence[Derived], steps: Mapping[str, Array] = {}) -> Batch:
    """With these worked out in turn, each plus its step. A value that is not allowed becomes NaN."""
    for parameter, formula in entries:
        assert isinstance(parameter.allowed, Interval)
        value = formula.value({name: value_of(link, name) for name in formula.names}, jnp)
        value = jnp.broadcast_to(value + steps.get(parameter.name, 0), link.beta.shape)
        link = link.updated({parameter.name: jnp.where(parameter.allowed.holds(value), value, jnp.nan)})
    return link
