"""The search over β for a rate that is smooth between a few jumps.

A *probe* is the rate and its slope at one β. A *span* lies between two probes, and its *promise* is the
most that it may hold, going by the values and slopes at its ends.

1. Probe each rung of the ladder, which cuts [0, 1] into spans.
2. Split the most promising span, until none promises more than the best probe.

In a wide batch, a strong link skips both steps: it has one broad peak, which four Newton steps find.
"""

from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.loops import recompute_nans
from ....numerics.special import epsilon
from ...pipeline.batch import Batch
from ...pipeline.receiving import link_result
from ...signal.impulse_response import Arrivals
from ..results import information_rate
from .ladders import ONE_HOP, contrast_of, ladder_for, rung, spike_width

# A hop is plain, with a single broad peak, if its worst and its mean slot keep these shares of the relay's
# contrast. On random links, second peaks appeared only below a mean of about 0.5.
_PLAIN_WORST, _PLAIN_MEAN = 0.3, 0.53
_QUICK_PROBES = 4
_MOST_SPLITS = 150
Stack = TypeVar("Stack")


class _Probe(NamedTuple):
    beta: Array
    rate: Array
    slope: Array
    jumps: Array  # differs between two probes if the rate jumps between them


class _Search(NamedTuple):
    left: _Probe  # the spans still of interest, `[spans, points]`
    right: _Probe
    promise: Array
    best_rate: Array
    best_beta: Array


class _Newton(NamedTuple):
    last: _Probe
    beta: Array
    curvature: Array
    low: Array
    high: Array
    plain: Array


class _Climb(NamedTuple):
    number: Array  # of probes so far
    log_width: Array
    probes: _Probe  # the ladder's
    search: _Search


def _probe(link: Batch, arrivals: Arrivals, beta: Array) -> tuple[_Probe, Array]:
    """The probe at `beta`, and each slot's contrast there."""

    def rate_at(beta: Array) -> tuple[Array, tuple[Array, Array]]:
        trial = link.updated({"beta": beta})
        last = link_result(trial, arrivals)
        return information_rate(trial, last), (
            last.jumps,
            contrast_of(last),
        )

    rate, slope, (jumps, contrast) = jax.jvp(rate_at, (beta,), (jnp.ones_like(beta),), has_aux=True)
    return _Probe(beta, rate, slope, link.frame.total(jumps)), contrast


def _noise(rate: Array) -> Array:
    """The rounding error of a rate, with room to spare."""
    return 64 * epsilon(rate) * jnp.sqrt(rate)


def _appraise(left: _Probe, right: _Probe) -> tuple[Array, Array, Array]:
    """The most that a span may hold, where to look next, and whether that is the top of a smooth peak."""
    width = right.beta - left.beta
    rise, up, down = right.rate - left.rate, left.slope * width, right.slope * width
    higher = jnp.maximum(left.rate, right.rate)
    slack = _noise(higher)
    # The cubic through both ends' values and slopes.
    square, cube = 3 * rise - 2 * up - down, up + down - 2 * rise
    concave = (square <= slack) & (square + 3 * cube <= slack) & (left.jumps == right.jumps)
    peaked = concave & (up > 0) & (down < 0)
    top = up / (jnp.sqrt(jnp.abs(square * square - 3 * cube * up)) - square)
    share = jnp.where(peaked & ~jnp.isnan(top), jnp.clip(top, 0, 1), 0.5)
    gain = jnp.where(left.rate > right.rate, up * share, -down * (1 - share))  # twice a parabola's
    # Anything else may hide a jump or a shoulder, so trust neither tangent to bend.
    unbent = jnp.maximum(left.rate + jnp.maximum(up, 0), right.rate + jnp.maximum(-down, 0))
    promise = jnp.where(concave, higher + jnp.where(peaked, gain, 0), unbent)
    # The ends 0 and 1 are no probes; a peak beyond the ladder is likelier near the last rung.
    share = jnp.where(left.beta == 0, 0.75, jnp.where(right.beta == 1, 0.25, share))
    return jnp.where(width > epsilon(width) * right.beta, promise, 0), left.beta + share * width, peaked


def _pick(stack: Stack, index: Array) -> Stack:
    return jax.tree.map(lambda x: jnp.take_along_axis(x, index[None], 0, mode="promise_in_bounds")[0], stack)


def _spans(probes: _Probe) -> _Search:
    """Between the ladder's probes, which are in order."""
    zero = jnp.zeros_like(probes.beta[:1])
    left = jax.tree.map(lambda *x: jnp.concatenate(x), _Probe(zero, zero, zero, zero), probes)
    right = jax.tree.map(lambda *x: jnp.concatenate(x), probes, _Probe(zero + 1, zero, zero, zero))
    best = _pick(probes, jnp.argmax(probes.rate, 0))
    beta = jnp.where(best.rate > 0, best.beta, 0.5)
    # A flat top can hold twin peaks between two rungs, so look inside every span that is nearly as high.
    promise = jnp.maximum(_appraise(left, right)[0], 1.005 * jnp.maximum(left.rate, right.rate))
    return _Search(left, right, promise, best.rate, beta)


def _split(search: _Search, chosen: Array, left: _Probe, right: _Probe, probe: _Probe) -> _Search:
    halves = [(left, probe, *_appraise(left, probe)), (probe, right, *_appraise(probe, right))]

    # Values stop resolving the peak long before gradients do, so finish on the cubic's top.
    noise, beta = _noise(probe.rate), probe.beta
    for _, _, promise, top, peaked in halves:
        beta = jnp.where(peaked & (promise <= probe.rate + noise), top, beta)
    better = probe.rate >= search.best_rate - noise

    # One half takes the span's place, and the other that of the least promising span.
    number = jnp.arange(len(search.promise))[:, None]
    spare = jnp.argmin(jnp.where(number == chosen, jnp.inf, search.promise), 0)
    left, right, promise = jax.tree.map(
        lambda old, first, second: jnp.where(
            number == chosen, first, jnp.where(number == spare, second, old)
        ),
        search[:3],
        *(half[:3] for half in halves),
    )
    best_rate = jnp.maximum(probe.rate, search.best_rate)
    return _Search(left, right, promise, best_rate, jnp.where(better, beta, search.best_beta))


def _unfinished(search: _Search) -> Array:
    return (search.promise > search.best_rate + _noise(search.best_rate)).any(0)


def _thorough(ladder: np.ndarray, link: Batch, arrivals: Arrivals) -> Array:
    """One loop climbs the ladder and then splits spans, so that the model is compiled once for both."""
    rungs, outward = (
        len(ladder),
        np.argsort(np.abs(ladder[:, 0])),
    )  # β = 0.5 first, since it scales the others
    places, order = jnp.asarray(ladder[outward], link.beta.dtype), jnp.asarray(outward)

    def step(state: _Climb) -> _Climb:
        number, search = state.number, state.search
        chosen = jnp.argmax(search.promise, 0)
        left, right = _pick((search.left, search.right), chosen)
        beta = jnp.where(number < rungs, rung(places[number], state.log_width), _appraise(left, right)[1])
        probe, contrast = _probe(link, arrivals, beta)

        def climb() -> _Climb:
            probes = jax.tree.map(lambda every, one: every.at[order[number]].set(one), state.probes, probe)
            log_width = lax.cond(number == 0, partial(spike_width, link), lambda _: state.log_width, contrast)
            spans = lax.cond(number == rungs - 1, _spans, lambda _: search, probes)
            return _Climb(number + 1, log_width, probes, spans)

        def split() -> _Climb:
            # A finished point is frozen, so that it does not depend on its neighbours.
            new = _split(search, chosen, left, right, probe)
            return state._replace(
                number=number + 1, search=jax.tree.map(partial(jnp.where, _unfinished(search)), new, search)
            )

        return lax.cond(number < rungs, climb, split)

    def going(state: _Climb) -> Array:
        return (state.number < rungs) | (
            (state.number < rungs + _MOST_SPLITS) & _unfinished(state.search).any()
        )

    blank = _Probe(*[jnp.zeros((rungs, len(link.beta)), link.beta.dtype)] * 4)
    no_spans = jax.tree.map(jnp.zeros_like, jax.eval_shape(_spans, blank))
    start = _Climb(jnp.zeros((), int), jnp.zeros_like(link.beta), blank, no_spans)
    return lax.while_loop(going, step, start).search.best_beta


def _quick(link: Batch, arrivals: Arrivals) -> Array:
    """The best β of the plain links, by a few Newton steps from 0.5 inside a bracket; NaN for the others."""

    def is_plain(contrast: Array) -> Array:
        relay = link.topology.entry(link).binary
        kept = contrast / (relay.detect - relay.false_alarm)
        return (jnp.where(link.frame.reported, kept, 1).min(0) > _PLAIN_WORST) & (
            link.frame.mean(kept) > _PLAIN_MEAN
        )

    def step(number: Array, state: _Newton) -> _Newton:
        last, beta, curvature, low, high, plain = state
        probe, contrast = _probe(link, arrivals, beta)
        width, eps = beta - last.beta, epsilon(beta)
        # The curvature of the cubic through two probes; of their slopes alone once values lose the digits.
        cubic = (4 * probe.slope + 2 * last.slope - 6 * (probe.rate - last.rate) / width) / width
        close = jnp.where(jnp.abs(width) > eps**0.6, (probe.slope - last.slope) / width, curvature)
        curvature = jnp.where(
            number == 0, -6 * probe.rate, jnp.where(jnp.abs(width) > eps**0.25, cubic, close)
        )
        low, high = jnp.where(probe.slope > 0, beta, low), jnp.where(probe.slope < 0, beta, high)
        newton = beta - probe.slope / curvature
        inside = (curvature < 0) & (newton >= low) & (newton <= high)
        plain = lax.cond(number == 0, is_plain, lambda _: plain, contrast) & (probe.jumps == 0)
        return _Newton(probe, jnp.where(inside, newton, (low + high) / 2), curvature, low, high, plain)

    half = jnp.full_like(link.beta, 0.5)
    start = _Newton(_Probe(half, half, half, half), half, half, half - 0.25, half + 0.25, half > 0)
    last, beta, curvature, _, _, plain = lax.fori_loop(0, _QUICK_PROBES, step, start)
    arrived = jnp.abs(last.slope) < -curvature * epsilon(beta) ** 0.38
    return jnp.where(plain & arrived, beta, jnp.nan)


def best_beta(link: Batch, arrivals: Arrivals) -> Array:
    ladder = ladder_for(link)
    points = len(link.beta)
    if points < 1024 or ladder is not ONE_HOP:
        return _thorough(ladder, link, arrivals)
    # Only in a wide batch is the quick search worth compiling. On a CPU these sizes stay in cache.
    unknown = lax.optimization_barrier(jnp.full_like(link.beta, jnp.nan))  # XLA takes seconds to fold it
    found = recompute_nans(_quick, unknown, max(512, points // 16), link, arrivals)
    return recompute_nans(partial(_thorough, ladder), found, max(128, points // 64), link, arrivals)
