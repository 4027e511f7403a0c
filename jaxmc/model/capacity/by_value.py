"""The search over β for a rate with many small jumps, which gradients say little about.

After the ladder, the span between two probes that could hold the most is halved, again and again. A span in
which a threshold has moved may hide a jump, so its promise falls with its width; any other's with the square.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...numerics.loops import settle
from ...numerics.special import epsilon
from .. import frame
from ..batch import Batch
from ..statistics.counter import Arrivals
from ..topology.route import information_rate, reception
from .ladders import ladder_for, rung, spike_width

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
    """The best β, and whether it is a smooth peak. If so, it tops a parabola through its neighbours."""
    best = jnp.argmax(probes.rate, 0)
    (left, middle, right), (low, high, other) = (
        [_at(values, best + side) for side in (-1, 0, 1)] for values in (probes.beta, probes.rate)
    )
    smooth = (high > 0) & ~_at(_may_jump(probes), best - 1) & ~_at(_may_jump(probes), best)
    rise, fall = (high - low) / (middle - left), (other - high) / (right - middle)
    top = (left + middle) / 2 + (right - left) / 2 * rise / (rise - fall)
    return jnp.where(smooth & (rise > fall), top, jnp.where(high > 0, middle, 0.5)), smooth


def best_beta(link: Batch, arrivals: Arrivals) -> tuple[Array, Array]:
    """And whether the rate is smooth there."""
    ladder = ladder_for(link)
    outward = jnp.asarray(ladder[np.argsort(np.abs(ladder[:, 0]))], link.beta.dtype)

    def probe(search: _Search) -> _Search:
        """The model is compiled once, for the ladder and the halvings alike."""
        probes, number = search.probes, search.taken.max()
        span = jnp.argmax(_promises(search), 0)
        halfway = (_at(probes.beta, span) + _at(probes.beta, span + 1)) / 2
        beta = jnp.where(number < len(ladder), rung(outward[number], search.log_width), halfway)
        trial = link.updated({"beta": beta})
        last = reception(trial, arrivals)
        # A β too near 0 or 1 to be resolved carries next to nothing.
        rate = jnp.nan_to_num(information_rate(trial, last))
        new = _Probes(beta, rate, frame.total(last.decision.jumps, frame.sent(link)))

        def insert(old: Array, value: Array) -> Array:
            later = jnp.where(jnp.roll(probes.beta, 1, 0) < beta, value, jnp.roll(old, 1, 0))
            return jnp.where(probes.beta < beta, old, later)

        width = spike_width(link, last.rates.detect - last.rates.false_alarm)
        log_width = jnp.where(number == 0, width, search.log_width)
        return _Search(jax.tree.map(insert, probes, new), log_width, search.taken + 1)

    def unfinished(search: _Search) -> Array:
        return (search.taken < len(ladder)) | (_promises(search) > 0).any(0)

    most = len(ladder) + _MOST_HALVINGS
    zeros = jnp.zeros((most + 2, len(link.beta)), link.beta.dtype)
    start = _Search(_Probes(zeros.at[1:].set(1), zeros, zeros), zeros[0], zeros[0].astype(int))
    return _top(lax.stop_gradient(settle(probe, unfinished, start, most).probes))
