"""An impulse response as the few sums of its taps that give a count's mean and variance.

No table of lag by emission is stored, so memory stays linear in `slots`.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...numerics.loops import sum_over_slots, values_in_a_step
from ..core.status import Status
from .emitters import of_every_emitter
from .endless import stream_of
from .impulse_response import ImpulseResponse, Tap


class BurstSums(NamedTuple):
    """For each slot, over the emissions that reach it with bursts of Q: `[emitters, slots, points]`."""

    own: Array  # q of the slot's own emission
    isi_sum: Array  # Σ Q·q over the other emissions
    isi_squared: Array  # Σ Q·q²
    bursts_squared: Array  # Σ Q²·q²
    status: Array
    # With several samples: `own` and `isi_sum` again, with the square of each sample's probability.
    of_samples: tuple[Array, Array] | None = None

    @property
    def squared_probabilities(self) -> tuple[Array, Array]:
        """What a binomial count's variance falls short of its mean by: the own burst's for each molecule."""
        return self.of_samples or (self.own * self.own, self.isi_squared)

    def for_bursts(self, size: Array) -> "BurstSums":
        return self


class TapSums(NamedTuple):
    """The same for bursts of one molecule, so that links which differ only in `molecules` share them."""

    own: Array
    isi_sum: Array
    isi_squared: Array
    status: Array
    of_samples: tuple[Array, Array] | None = None

    def for_bursts(self, size: Array) -> BurstSums:
        sums = size * self.isi_sum, size * self.isi_squared, size * size * self.isi_squared
        of_samples = self.of_samples and (self.of_samples[0], size * self.of_samples[1])
        return BurstSums(self.own, *sums, self.status, of_samples)


_Visit = tuple[Array, Array, Array, list[Array]]  # the first emission, the lag, the share before it, the sums


def _over_pairs(response: ImpulseResponse, tap: Tap, bursts: Array | None) -> list[Array]:
    """Visit each emission-lag pair that lands inside the frame, keeping only running sums.

    A step takes one emission of a wide batch, and many emissions of a narrow one.
    """
    slots, like = response.link.slots, response.hop.distance
    width = max(1, min(slots, values_in_a_step() // len(like)))
    early = response.ahead(width - 1)  # rows before the first slot's, for what lands before the frame
    nothing = jnp.zeros((early + slots + width - 1, len(like)), like.dtype)
    weights = None if bursts is None else nothing.at[:slots].set(bursts)

    def first_lag(first: Array | int) -> Array | int:
        return -(first + width - 1) if response.ahead(slots - 1) else 0

    def step(carry: _Visit, _: None) -> tuple[_Visit, None]:
        first, lag, before, sums = carry
        q, total = tap(first + jnp.arange(width)[:, None], lag, jnp.where(lag == first_lag(first), 0, before))
        if early:
            q = jnp.where(first + jnp.arange(width)[:, None] < slots, q, 0)
        own, isi = jnp.where(lag == 0, q, 0), jnp.where(lag == 0, 0, q)
        weighted = isi if weights is None else lax.dynamic_slice_in_dim(weights, first, width) * isi

        def add(running: Array, term: Array) -> Array:
            window = lax.dynamic_slice_in_dim(running, early + first + lag, width)
            return lax.dynamic_update_slice_in_dim(running, window + term, early + first + lag, 0)

        sums = list(map(add, sums, (own, weighted, weighted * isi, weighted * weighted)))
        last = first + lag == slots - 1
        return (first + last * width, jnp.where(last, first_lag(first + width), lag + 1), total, sums), None

    zero = jnp.zeros((), int)
    start = zero, zero + first_lag(0), nothing[:width], [nothing] * (3 if bursts is None else 4)
    steps = sum(slots - first - int(first_lag(first)) for first in range(0, slots, width))
    return [x[early : early + slots] for x in lax.scan(step, start, length=steps)[0][3]]


def _running_sum(terms: Array) -> Array:
    return lax.scan(lambda total, term: (total + term,) * 2, jnp.zeros_like(terms[0]), terms)[1]


def frame_sums(response: ImpulseResponse, bursts: Array | None) -> TapSums | BurstSums:
    """For `[slots, points]` bursts, or else per molecule."""
    ahead = response.ahead(response.link.slots - 1)
    if response.ages:
        sums = _over_pairs(response, response.tap(response.slot()), bursts)
    else:
        q = response.over_lags(jnp.arange(-ahead, response.link.slots))[:, 0]
        if bursts is None:
            isi = q.at[ahead].set(0)
            sums = [jnp.broadcast_to(q[ahead], q[ahead:].shape)]
            for terms in (isi, isi * isi):
                later = _running_sum(terms[ahead::-1])[::-1] if ahead else 0
                sums.append(_running_sum(terms[ahead:]) + later)
        else:
            sums = _over_pairs(response, lambda _, lag, before: (0 * before + q[ahead + lag], before), bursts)
    status = Status.CHANNEL.unless(jnp.isfinite(sum_over_slots(sums[0] + sums[1])))
    return (TapSums if bursts is None else BurstSums)._make([*(x[None] for x in sums), status, None])


def sums_of(response: ImpulseResponse) -> TapSums | BurstSums:
    if isinstance(response.arrivals, TapSums | BurstSums):
        return response.arrivals
    response = response.ready()
    sums = of_every_emitter(of_one_emitter, response)
    if not response.has_several_samples:
        return sums
    return sums._replace(of_samples=of_every_emitter(of_one_emitter, replace(response, power=2))[:2])


def of_one_emitter(response: ImpulseResponse) -> TapSums | BurstSums:
    response = response.ready()
    if not response.link.structure.is_steady:
        return frame_sums(response, response.hop.molecules if len(response.hop.molecules) > 1 else None)
    stream = stream_of(response)
    isi = stream.q.at[stream.ahead].set(0)
    isi_sum, squared = sum_over_slots(isi) + stream.rest, sum_over_slots(isi * isi) + stream.rest_squared
    own, isi_sum, squared = jax.tree.map(lambda x: x[None, None], (stream.q[stream.ahead], isi_sum, squared))
    return TapSums(own, isi_sum, squared, stream.status)
