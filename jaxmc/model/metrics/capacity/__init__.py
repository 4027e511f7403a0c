"""The greatest rate over β, Eq. (18), for a whole batch at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.loops import reciprocal_or_zero
from ...pipeline.batch import Batch
from ...pipeline.receiving import link_result
from ...signal.impulse_response import Arrivals
from ..results import information_rate, metrics
from . import by_slope, by_value


class Capacity(NamedTuple):
    """The greatest rate over β, where it is reached, and the link's other metrics there."""

    capacity: Array
    beta_opt: Array
    p_detect: Array
    p_miss: Array
    p_false_alarm: Array
    p_error: Array
    rate: Array
    throughput: Array


def _slope(link: Batch, arrivals: Arrivals, beta: Array) -> Array:
    def rate_at(beta: Array) -> Array:
        trial = link.updated({"beta": beta})
        return information_rate(trial, link_result(trial, arrivals))

    return jax.jvp(rate_at, (beta,), (jnp.ones_like(beta),))[1]


@jax.custom_jvp
def _best_beta(link: Batch, arrivals: Arrivals) -> Array:
    return by_slope.best_beta(link, arrivals)


@_best_beta.defjvp
def _best_beta_jvp(primals: tuple[Batch, Arrivals], tangents: tuple[Batch, Arrivals]) -> tuple[Array, Array]:
    """As the root of the slope, and never through the search."""
    beta = _best_beta(*primals)
    curvature = jax.jvp(lambda beta: _slope(*primals, beta), (beta,), (jnp.ones_like(beta),))[1]
    change = jax.jvp(lambda *given: _slope(given[0], given[1], beta), primals, tangents)[1]
    return beta, -change * reciprocal_or_zero(curvature)


def capacity(link: Batch, arrivals: Arrivals) -> dict[str, Array]:
    """The slope in β is 0 at the optimum, so the capacity's derivative is the envelope theorem's."""
    if not (link.solver.is_smooth and link.structure.is_plain):
        beta, _, there = by_value.best_prior(link, arrivals)
    else:
        beta = _best_beta(link, arrivals)
        there = metrics(link.updated({"beta": beta}), arrivals)
    return {
        "capacity": there["rate"],
        "beta_opt": jnp.where(jnp.isnan(there["rate"]), jnp.nan, beta),
        **there,
    }
