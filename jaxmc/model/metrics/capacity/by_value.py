"""The search over β for a rate with many small jumps, which gradients say little about.

A *probe* is the link at one β. A *span* lies between two probes, and its *promise* is the most that it may
hold.

1. Probe each rung of the ladder.
2. Halve the most promising span, until none can beat the best probe. A span in which a threshold has moved
   may hide a jump, so its promise falls with its width; any other's with the square.
3. Probe the top of the peak, for the results.

One loop does all three, so that the model is compiled once.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.loops import masked_while, reciprocal_or_zero, unfolded
from ....numerics.special import epsilon
from ...core.status import STATUS, Status
from ...pipeline.batch import Batch
from ...pipeline.receiving import link_result
from ...signal.impulse_response import Arrivals
from ...statistics.solver import CountSolver
from ..results import METRIC_NAMES, metrics, metrics_of
from .ladders import contrast_of, ladder_for, rung, spike_width

_MOST_HALVINGS = 160


class _Probes(NamedTuple):
    """In the order of β, `[probes, points]`. Places not yet filled hold β = 1."""

    beta: Array
    rate: Array
    jumps: Array


class _Search(NamedTuple):
    probes: _Probes
    log_width: Array
    taken: Array
    peak: "Peak"  # the latest probe
    ended: Array


class Peak(NamedTuple):
    beta: Array
    room: Array  # how far the rate is smooth on both sides; 0 on the edge of a jump
    metrics: dict[str, Array]


def _may_jump(probes: _Probes) -> Array:
    return jnp.abs(jnp.diff(probes.jumps, axis=0)) > 0.5


def _promises(search: _Search) -> Array:
    """By how much each span may beat the best probe."""
    beta, rate, _ = search.probes
    middle = (beta[1:] + beta[:-1]) / 2
    scale = jnp.minimum(jnp.exp(search.log_width) + 4 * jnp.abs(middle - 0.5), 4 * middle * (1 - middle))
    width = jnp.diff(beta, axis=0) / (scale + epsilon(beta))
    hidden = 2 * width**2 + jnp.where(_may_jump(search.probes), 0.7 * width, 0)
    enough = max(3e-7, 8 * epsilon(beta))
    return jnp.where(hidden > enough, jnp.maximum(rate[1:], rate[:-1]) * (1 + hidden) - rate.max(0), 0)


def _at(stack: Array, index: Array) -> Array:
    return jnp.take_along_axis(stack, index[None], 0, mode="clip")[0]


def _top(probes: _Probes) -> tuple[Array, Array]:
    """The best β, and its `room`. A smooth peak tops a parabola through the best probe's neighbours."""
    best = jnp.argmax(probes.rate, 0)
    (left, middle, right), (low, high, other) = (
        [_at(values, best + side) for side in (-1, 0, 1)] for values in (probes.beta, probes.rate)
    )
    smooth = (high > 0) & ~_at(_may_jump(probes), best - 1) & ~_at(_may_jump(probes), best)
    rise, fall = (high - low) / (middle - left), (other - high) / (right - middle)
    top = (left + middle) / 2 + (right - left) / 2 * rise / (rise - fall)
    top = jnp.where(smooth & (rise > fall), top, jnp.where(high > 0, middle, 0.5))
    return top, jnp.where(smooth, jnp.minimum(top - left, right - top) / 2, 0)


def _search(link: Batch, solver: CountSolver, arrivals: Arrivals) -> tuple[Peak, Array]:
    link, ladder = replace(link, solver=solver), ladder_for(link)
    outward = jnp.asarray(ladder[np.argsort(np.abs(ladder[:, 0]))], link.beta.dtype)
    most = len(ladder) + _MOST_HALVINGS

    def probe(search: _Search) -> _Search:
        probes, number, promises = search.probes, search.taken.max(), _promises(search)
        span = jnp.argmax(promises, 0)
        halfway = (_at(probes.beta, span) + _at(probes.beta, span + 1)) / 2
        ending, (top, room) = (
            (number >= len(ladder)) & (~(promises > 0).any(0) | (number == most)),
            _top(probes),
        )
        beta = jnp.where(
            number < len(ladder), rung(outward[number], search.log_width), jnp.where(ending, top, halfway)
        )
        trial = replace(link.updated({"beta": beta}), active=~search.ended)
        last = link_result(trial, arrivals)
        found = metrics_of(trial, last)
        # A β that is too near 0 or 1 to be resolved carries next to nothing.
        new = _Probes(beta, jnp.nan_to_num(found["rate"]), link.frame.total(last.jumps))
        failed = jnp.isnan(found["rate"]) & (last.status < Status.MOBILITY.value)

        def insert(old: Array, value: Array) -> Array:
            later = jnp.where(jnp.roll(probes.beta, 1, 0) < beta, value, jnp.roll(old, 1, 0))
            return jnp.where(probes.beta < beta, old, later)

        width = spike_width(link, contrast_of(last))
        log_width = jnp.where(number == 0, width, search.log_width)
        probes = jax.tree.map(insert, probes, new)
        return _Search(probes, log_width, search.taken + 1, Peak(beta, room, found), ending | failed)

    zeros = unfolded(jnp.zeros((most + 3, len(link.beta)), link.beta.dtype))
    zero = zeros[0]
    idle = zero > 0 if link.active is None else ~link.active
    nothing = Peak(zero, zero, dict.fromkeys(METRIC_NAMES, zero))
    start = _Search(_Probes(zeros.at[1:].set(1), zeros, zeros), zero, zero.astype(int), nothing, idle)
    peak = masked_while(probe, lambda search: ~search.ended, start, most + 1).peak
    return peak, peak.metrics[STATUS]


@jax.custom_jvp
def best_prior(link: Batch, arrivals: Arrivals) -> Peak:
    return link.solver.over_priors(_search, link, arrivals)[0]


@best_prior.defjvp
def _best_prior_jvp(primals: tuple[Batch, Arrivals], tangents: tuple[Batch, Arrivals]) -> tuple[Peak, Peak]:
    """The best β moves so that the rate's slope stays 0. On a jump it is held still.

    That takes second derivatives, which are differences of first ones on either side of the peak. So the
    model is compiled only once more, for a loop of four passes: on each side, along the tangents and along β.
    """
    (link, arrivals), peak = primals, best_prior(*primals)

    def one_pass(setting: Array) -> dict[str, Array]:
        side, along_beta = setting
        moved = jax.tree.map(lambda x: x if x.dtype == jax.dtypes.float0 else x * (1 - along_beta), tangents)
        beta = peak.beta + side * peak.room
        return jax.jvp(
            lambda beta, link, arrivals: metrics(link.updated({"beta": beta}), arrivals),
            (beta, link, arrivals),
            (jnp.full_like(beta, along_beta), *moved),
        )[1]

    slopes = lax.map(one_pass, jnp.array([(-1, 0), (1, 0), (-1, 1), (1, 1)], link.beta.dtype))
    rate = slopes["rate"]
    d_beta = jnp.where(peak.room > 0, (rate[0] - rate[1]) * reciprocal_or_zero(rate[3] - rate[2]), 0)
    changes = {name: (x[0] + x[1] + d_beta * (x[2] + x[3])) / 2 for name, x in slopes.items()}
    return peak, Peak(d_beta, 0 * d_beta, changes)
