"""What both exact solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.special import epsilon
from ...channels.mobility import Mobility
from ...core.results import Decision, Moments
from ...core.thresholds import Thresholds
from ...core.transitions import Rates
from ...signal.impulse_response import Arrivals, ImpulseResponse
from ...signal.received import ReceivedSignal, SlotSignal
from ...signal.sums import frame_sums
from ..distribution import CountDistribution
from ..receiver import Receiver
from ..smooth import SmoothCounts
from ..solver import CountSolver

RIPPLE = 1.3**2  # noise with less variance leaves the steps between whole counts visible


class Moving(NamedTuple):
    """The impulse response between moving nodes, where bursts are independent only given their path."""

    mobility: Mobility
    earlier: Array  # how many symbols interfere
    mean: Array  # of the molecules, `[rows, hypothesis, points]`; the paper's formula has that right
    status: Array

    @property
    def is_stationary(self) -> bool:
        return True


def on_off(signal: ReceivedSignal) -> tuple[Array, Array]:
    """The size of the wanted emitter's burst and the probability that it is sent, `[slots, points]`."""
    shape = signal.slots, signal.bursts.shape[-1]
    return jnp.broadcast_to(signal.bursts[0, :, 0, 1], shape), jnp.broadcast_to(
        signal.probabilities[0, :, 1], shape
    )


def neighbours(by_symbol: Array) -> Array:
    """`[rows, hypothesis, ...]`, with a row for each two neighbouring symbols."""
    return jnp.stack([by_symbol[:-1], by_symbol[1:]], 1)


def noise_of_neighbours(slot: SlotSignal) -> Array | None:
    """Its variance. That of two kinds of molecule adds up in their difference."""
    noise = slot.noise_variance()
    return None if noise is None else neighbours(noise.sum(0))


def is_uniform(receiver: Receiver) -> Array | bool:
    """Whether each slot's law is that of the slot before, with one more earlier burst from each emitter."""
    return receiver.signal.response.is_stationary and receiver.has_like_symbols


class ExactSolver(CountSolver):
    has_fixed_loops = False

    def arrivals(self, response: ImpulseResponse) -> Arrivals:
        return () if response.link.structure.channel_model.shares_separation else super().arrivals(response)

    def signal(self, receiver: Receiver[ImpulseResponse]) -> ReceivedSignal[Any]:
        signal, link = receiver.signal, receiver.signal.response.link
        if not link.structure.channel_model.shares_separation:
            return super().signal(receiver)
        signal = signal.without_interferers()  # a hop that hears any has no formula
        size, probability = on_off(signal)
        sums = frame_sums(signal.response, size * probability)
        mean = jnp.stack([sums.isi_sum[0], sums.isi_sum[0] + size * sums.own[0]], 1)[-receiver.rows :]
        earlier = jnp.full_like(link.beta, link.slots) if link.channel_memory is None else link.channel_memory
        return signal.with_response(Moving(signal.response.mobility(), earlier, mean, sums.status))


@dataclass
class ExactCounts(CountDistribution):
    offset: Array | float  # the noise's mean, which the solvers' own thresholds leave out
    whole: Array

    def is_whole(self) -> Array:
        return self.whole

    def smoothed(self, weights: Array, wanted: Thresholds) -> CountDistribution:
        return SmoothCounts(self, weights, wanted)

    def half_way(self, threshold: Array) -> Array:
        return jnp.where(
            self.whole, jnp.floor(self._without_offset(threshold)) + 0.5 + self.offset, threshold
        )

    def at_root(
        self, condition: Callable[[Array], Array], search: Callable[[], tuple[Array, Decision]], like: Array
    ) -> Decision:
        """Forward mode goes through the search, so the rates need not be compiled a second time."""
        decision = search()[1]
        threshold = self.half_way(decision.threshold)
        return decision._replace(threshold=threshold, jumps=threshold)

    def _without_offset(self, threshold: Array) -> Array:
        """A whole count plus the noise's mean must not round to just below that count."""
        molecules = threshold - self.offset
        slip = lax.stop_gradient(jnp.round(molecules) - molecules)
        return molecules + jnp.where(jnp.abs(slip) <= 2 * epsilon(slip) * self.offset, slip, 0)

    def _around(self, most: Array, variance: Array, guess: Array) -> tuple[Array, Array, Array]:
        """A `bracket`, for molecules of this mean at most, in noise of this variance."""
        reach = 40 * jnp.sqrt(most + variance) + 200
        return self.offset - reach, self.offset + guess, self.offset + most + reach

    def _moments(self, mean: Array, variance: Array) -> Moments:
        """From `[rows, hypothesis, points]`."""
        return Moments(*(jnp.maximum(x[:, h], 0) for x in (mean + self.offset, variance) for h in (0, 1)))

    @staticmethod
    def _decision(threshold: Array, above: Array, below: Array, status: Array) -> Decision:
        """From the tails, `[rows, hypothesis, points]`."""
        threshold = jnp.broadcast_to(jnp.atleast_2d(threshold)[-len(above) :], above[:, 0].shape)
        rates = Rates(above[:, 1], below[:, 1], above[:, 0], below[:, 0])
        # The rates may step wherever the threshold moves by about a count.
        return Decision(threshold, rates, jnp.isinf(threshold), jnp.clip(threshold, -1e9, 1e9), status)


def counts_are_whole(signal: ReceivedSignal) -> Array:
    noise = signal.noise
    return jnp.array(True) if noise is None else noise.is_absent
