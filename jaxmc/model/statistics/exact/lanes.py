"""What both solvers are told of a receiver. *Lanes*, one for each link, are the last axis.

A *row* is a slot whose count is wanted: all of the frame's, or only its last. A *hypothesis* axis of two
holds silence, and then a burst, in the slot itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.special import epsilon
from ...channels.walk import Walk
from ...topology.noise import Noise
from ...topology.rates import Rates
from ...topology.ties import Separation
from ..counter import Counts, Decision, Moments, Receiver
from .bursts import Burst
from .separations import blurred

RIPPLE = 1.3**2  # noise with less variance leaves the steps between whole counts visible


class Traffic(NamedTuple):
    """What a hop's emitter sends, and what reaches its receiver from elsewhere."""

    size: Array  # of each emission's burst, `[slots, lanes]`
    chance: Array  # b, that it is sent
    memory: Array  # the greatest lag that is counted, `[lanes]`
    lead: Array | None  # how many later symbols may interfere; their taps are at negative lags
    background: Array  # the mean of a Poisson count beside the bursts


class Wandering(NamedTuple):
    """The channel between moving nodes."""

    walk: Walk
    mean: Array  # of the molecules, `[rows, hypothesis, lanes]`; the paper's formula has that right


class Lanes(NamedTuple):
    """All that differs from link to link."""

    traffic: Traffic
    channel: Array | Wandering  # between fixed nodes, q as `[lag, emission or 1, lanes]`
    noise: Noise | None
    weights: Array  # B and A, `[rows, hypothesis, lanes]`; 0 in rows that are not wanted
    wanted: Array  # `[rows, lanes]`, as are the next two
    reported: Array
    least_error: Array  # what the upstream node's errors cost already

    @property
    def least_variance(self) -> Array:
        """Of all that is counted beside the bursts."""
        background = self.traffic.background
        return background if self.noise is None else background + self.noise.variance_beside(0 * background)

    @property
    def offset(self) -> Array | float:
        """The solvers' thresholds leave this out."""
        return 0.0 if self.noise is None else self.noise.mean

    def separation(self) -> Separation | None:
        if not isinstance(self.channel, Wandering):
            return None
        return blurred(self.channel.walk, self.traffic.size, self.least_variance)

    def only_reported(self) -> "Lanes":
        return self._replace(wanted=self.reported, weights=jnp.where(self.reported[:, None], self.weights, 0))


@dataclass
class ExactReceiver(Receiver):
    burst: Burst
    lanes: Lanes
    uniform: Array | bool  # all emissions are alike, derivatives included
    slots: int  # of the link. A stream has one, and its traffic is that of a frame with the same last slot
    each_slot: bool  # must keep its own digits, and not only the mean of those reported

    def separation(self) -> Separation | None:
        return self.lanes.separation()


class ExactCounts(ExactReceiver, Counts):
    def bracket(self) -> tuple[Array, Array, Array]:
        traffic, noise = self.lanes.traffic, self.lanes.noise
        most = traffic.size.sum(0) + traffic.background
        reach = 40 * jnp.sqrt(most + (0 if noise is None else noise.variance_beside(most))) + 200
        guess = self.lanes.offset + traffic.background
        return self.lanes.offset - reach, guess, self.lanes.offset + most + reach

    def is_whole(self) -> Array:
        noise = self.lanes.noise
        return jnp.array(True) if noise is None else (noise.variance == 0) & (noise.counting_error == 0)

    def half_way(self, threshold: Array) -> Array:
        between = jnp.floor(self._without_offset(threshold)) + 0.5 + self.lanes.offset
        return jnp.where(self.is_whole(), between, threshold)

    def _without_offset(self, threshold: Array) -> Array:
        """A whole count plus the noise's mean must not round to just below that count."""
        molecules = threshold - self.lanes.offset
        slip = lax.stop_gradient(jnp.round(molecules) - molecules)
        return molecules + jnp.where(jnp.abs(slip) <= 2 * epsilon(slip) * self.lanes.offset, slip, 0)

    def _by_slot(self, by_row: Array) -> Array:
        return jnp.broadcast_to(by_row, (self.slots, self.lanes.wanted.shape[-1]))

    def _by_row(self, threshold: Array) -> Array:
        return self._by_slot(self._without_offset(threshold))[-len(self.lanes.wanted) :]

    def _moments(self, mean: Array, variance: Array) -> Moments:
        """From `[rows, hypothesis, lanes]`."""
        return Moments(*(self._by_slot(jnp.maximum(x[:, h], 0)) for x in (mean, variance) for h in (0, 1)))

    def _decision(self, threshold: Array, above: Array, below: Array) -> Decision:
        """From the tails, `[rows, hypothesis, lanes]`."""
        above, below = (jnp.where(self.lanes.wanted[:, None], tail, 0.5) for tail in (above, below))
        rates = Rates(*map(self._by_slot, (above[:, 1], below[:, 1], above[:, 0], below[:, 0])))
        threshold = self._by_slot(threshold)
        # The rates may step wherever the threshold moves by about a count.
        return Decision(threshold, rates, jnp.isinf(threshold), jnp.clip(threshold, -1e9, 1e9))
