"""Gaussian statistics of the count in each slot, Eqs. (5)-(8)."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.special import share_of
from ...core.results import Decision, Moments
from ...core.transitions import Rates
from ...signal.impulse_response import Arrivals, ImpulseResponse
from ...signal.received import ReceivedSignal, SlotSignal
from ...signal.sums import BurstSums, TapSums, sums_of
from ..distribution import CountDistribution
from ..receiver import Receiver
from ..slot_by_slot import ByPattern
from ..solver import CountSolver
from .amplified import amplified_normals
from .detector import Normals, fixed_threshold, likelihood_ratio_test


@dataclass
class GaussianCounts(CountDistribution):
    normals: Normals
    beta: Array
    assumed: Rates

    def moments(self) -> Moments:
        return Moments(self.normals.mean0, self.normals.mean1, self.normals.var0, self.normals.var1)

    def at(self, threshold: Array) -> Decision:
        return fixed_threshold(self.normals, threshold)

    def best(self) -> Decision:
        return likelihood_ratio_test(self.normals, self.beta, self.assumed)


def normals_from_sums(signal: ReceivedSignal[TapSums | BurstSums]) -> tuple[Normals, Array]:
    """Under on-off keying with one prior for all slots; and the symbols' share of the variance."""
    size, sent, noise = signal.bursts[:, :, 0, 1], signal.probabilities[:, :, 1], signal.noise
    assert noise is not None
    sums = signal.response.for_bursts(size)
    own, isi_sum, bursts_squared = sums.own, sums.isi_sum, sums.bursts_squared
    own_squared, isi_squared = sums.squared_probabilities
    if signal.emitters > 1:  # the others' bursts in the slot itself are ISI too
        q = own.at[0].set(0)
        isi_sum, isi_squared = isi_sum + size * q, isi_squared + size * own_squared.at[0].set(0)
        bursts_squared += (size * q) ** 2
    mean0 = signal.over_emitters(sent * isi_sum) + noise.mean
    of_symbols = sent * (1 - sent) * bursts_squared
    var0 = signal.over_emitters(sent * (isi_sum - isi_squared) + of_symbols) + noise.variance
    spread = 1 + noise.counting_error - (own if sums.of_samples is None else share_of(own_squared, own))[0]
    return Normals(
        mean0, var0 + noise.counting_error * mean0, size[0] * own[0], spread
    ), signal.over_emitters(of_symbols)


@dataclass(frozen=True)
class GaussianSolver(CountSolver):
    is_smooth = True

    def in_slot(self, slot: SlotSignal, beta: Array, assumed: Rates) -> ByPattern:
        isi, own, noise, noise_variance = slot.isi(), slot.own, slot.signal.noise, slot.noise_variance()
        assert noise is not None and noise_variance is not None
        mean, variance = (x[:, None] for x in slot.moments(isi))
        counted = own.sizes * own.tap  # `[kinds, symbols, points]`
        means, variances = mean + counted + noise.mean, variance + counted * own.dispersion + noise_variance

        def of_sizes(taps: Array, sizes: Array) -> CountDistribution:
            mean0 = means[0, :-1] + (sizes * taps).sum(0)
            known = jax.vmap(slot.burst, (None, 0))(0, jnp.arange(len(taps)) + 1)
            var0 = variances[0, :-1] + (sizes * taps * known.dispersion).sum(0)
            steps, spread = jnp.diff(own.sizes[0], axis=0) * own.tap, noise.counting_error + own.dispersion
            return GaussianCounts(Normals(mean0, var0, steps, spread), beta, assumed)

        def of_two_kinds(_: Array, __: Array) -> CountDistribution:
            # A burst of one kind is no burst of the other, which adds to the variance of their difference.
            sent = isi.probabilities * jnp.stack([isi.sizes[:, 0, 0], isi.sizes[:, 1, 1]], 1)
            both = variances[:, :1].sum(0) + 2 * (sent[:, 0] * sent[:, 1] * isi.tap**2).sum(0)
            gap, step = means[1, :1] - means[0, :1], counted[0, :1] + counted[1, 1:]
            difference = Normals(gap, both, step, 0 * step).as_counted()
            is_a_tie = difference.is_dead & (difference.var0 == 0)  # which is drawn by lot
            return GaussianCounts(difference._replace(var0=difference.var0 + is_a_tie), beta, assumed)

        return of_sizes if len(counted) == 1 else of_two_kinds

    def distribution(self, receiver: Receiver) -> CountDistribution:
        if not receiver.is_plain:
            return super().distribution(receiver)
        signal = receiver.signal
        normals = amplified_normals(signal, receiver.rows) if signal.relay else normals_from_sums(signal)[0]
        return GaussianCounts(normals, receiver.beta, receiver.assumed)

    def arrivals(self, response: ImpulseResponse) -> Arrivals:
        return sums_of(response) if response.link.structure.is_on_off else super().arrivals(response)

    def signal(self, receiver: Receiver[ImpulseResponse]) -> ReceivedSignal[Any]:
        signal = receiver.signal
        return (
            signal.with_response(sums_of(signal.response))
            if receiver.is_plain and not signal.relay
            else super().signal(receiver)
        )
