"""Binomial and Poisson counts behind the interface of a count model."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.loops import in_lanes, on_a_cpu
from ....numerics.special import at_least, epsilon
from ....parameters.values import PerSlot
from ...batch import Batch, per_symbol
from ...channels.arrivals import ages, by_lag, mean_arrivals, walk_of
from ...topology.hops import distinct_hops, hop_of_kind
from ...topology.rates import Rates, stakes
from ...topology.ties import Separation
from ..counter import Arrivals, Counter, Counts, Decision, Listening, Moments
from .bursts import BinomialBurst, Burst, PoissonBurst
from .contours.contour import Count, precision
from .contours.fixed_nodes import FixedNodes
from .contours.law import Law, Traffic
from .contours.moving_nodes import MovingNodes, Wandering
from .contours.search import at_threshold, best_threshold
from .contours.window import Choice, Stakes
from .separations import blurred

Found = TypeVar("Found")


class Taps(NamedTuple):
    # `[hops, lag, emission, points]`, with one emission if they are all alike. Moving nodes have none.
    q: Array | None


class _Noise(NamedTuple):
    """What a receiver counts beside the bursts."""

    background: Array  # the mean of a Poisson count
    mean: Array  # and a Gaussian, whose variance grows with the mean count
    variance: Array
    counting_error: Array | None

    @property
    def least_variance(self) -> Array:
        counting = 0 if self.counting_error is None else self.counting_error * self.mean
        return self.background + self.variance + counting


class _Lanes(NamedTuple):
    """All that differs from link to link, with points on the last axis."""

    traffic: Traffic
    channel: Array | Wandering  # the taps between fixed nodes
    noise: _Noise
    weights: Array  # B and A, `[rows, hypothesis, points]`
    wanted: Array
    threshold: Array | None = None


@dataclass
class ExactCounts(Counts):
    burst: Burst
    lanes: _Lanes
    uniform: Array
    least_error: Array  # what the upstream node's errors cost already, `[rows, points]`

    def _law(self, lanes: _Lanes) -> Law:
        common = (self.burst, lanes.traffic, self.uniform, len(lanes.wanted))
        if not isinstance(lanes.channel, Wandering):
            return FixedNodes(*common, lanes.channel)
        return MovingNodes(*common, lanes.channel, lanes.noise.least_variance)

    def _map(self, solve: Callable[[Count, _Lanes], Found], threshold: Array | None = None) -> Found:
        """A few links at a time: each takes as many steps as the hardest, and their tables stay in cache."""
        rows = len(self.lanes.wanted)
        if isinstance(self.lanes.channel, Wandering):
            width = 1 if on_a_cpu() else 64
        else:
            width = (
                (32 if rows <= 4 else 16 if rows <= 32 else 1) if on_a_cpu() else max(1, (1 << 14) // rows)
            )

        def some(lanes: _Lanes) -> Found:
            law, noise, variance = self._law(lanes), lanes.noise, jnp.zeros_like(lanes.weights)
            if noise.counting_error is not None:
                mean = at_least(law.mean(lanes.wanted.any(1)) + noise.mean, 0)
                variance = noise.variance + noise.counting_error * mean
            return solve(Count(law, variance, noise.counting_error is not None, jnp.array(True)), lanes)

        return in_lanes(some, self.lanes._replace(threshold=threshold), width, self._effort())

    def _effort(self) -> Array:
        """About the width of the last slot's law, which sets how many frequencies it needs."""
        traffic, channel = self.lanes.traffic, self.lanes.channel
        if isinstance(channel, Wandering):
            return channel.mean[-1, 1]
        means = traffic.size[0] * channel[:, 0]
        return means[1:].sum(0) + 7 * jnp.sqrt(means.sum(0) + traffic.background)

    def _by_slot(self, by_row: Array) -> Array:
        return jnp.broadcast_to(by_row, self.lanes.traffic.size.shape)

    def _decision(self, choice: Choice, threshold: Array) -> Decision:
        accuracy = precision(choice.cost)
        error = choice.cost + self.least_error
        trusted = choice.doubt <= accuracy.tolerated * error + accuracy.floor
        sound = jnp.where(trusted | ~self.lanes.wanted, 1, jnp.nan).astype(error.dtype)
        above, below = (
            jnp.where(self.lanes.wanted[:, None], tail, 0.5) * sound[:, None] for tail in choice[3:]
        )
        rates = Rates(*map(self._by_slot, (above[:, 1], below[:, 1], above[:, 0], below[:, 0])))
        threshold = self._by_slot(threshold)
        # The rates may step wherever the threshold moves by about a count.
        return Decision(threshold, rates, jnp.isinf(threshold), jnp.clip(threshold, -1e9, 1e9))

    def separation(self) -> Separation | None:
        traffic, channel, noise = self.lanes[:3]
        if not isinstance(channel, Wandering):
            return None
        return blurred(channel.walk, traffic.size, noise.least_variance)

    def is_whole(self) -> Array:
        noise = self.lanes.noise
        return (noise.variance == 0) & (True if noise.counting_error is None else noise.counting_error == 0)

    def half_way(self, threshold: Array) -> Array:
        offset = self.lanes.noise.mean
        return jnp.where(
            self.is_whole(), jnp.floor(self._without_offset(threshold)) + 0.5 + offset, threshold
        )

    def _without_offset(self, threshold: Array) -> Array:
        """A whole count plus the noise's mean must not round to just below that count."""
        molecules = threshold - self.lanes.noise.mean
        slip = jax.lax.stop_gradient(jnp.round(molecules) - molecules)
        return molecules + jnp.where(jnp.abs(slip) <= 2 * epsilon(slip) * self.lanes.noise.mean, slip, 0)

    def moments(self) -> Moments:
        def both(count: Count, lanes: _Lanes) -> tuple[Array, Array]:
            law, wanted = count.law, lanes.wanted.any(1)
            return law.mean(wanted) + lanes.noise.mean, law.derivative(2, wanted) + count.variance

        means, variances = self._map(both)
        return Moments(*(self._by_slot(jnp.maximum(x[:, h], 0)) for x in (means, variances) for h in (0, 1)))

    def _best(self, pooled: bool) -> Decision:
        choice = self._map(lambda count, lanes: best_threshold(count, Stakes(lanes.weights, pooled)))
        return self._decision(choice, choice.threshold + self.lanes.noise.mean)

    def best(self) -> Decision:
        return self._best(pooled=False)

    def best_fixed(self) -> Decision:
        return self._best(pooled=True)

    def at(self, threshold: Array) -> Decision:
        def solve(count: Count, lanes: _Lanes) -> Choice:
            assert lanes.threshold is not None
            means = count.law.mean(lanes.wanted.any(1))
            return at_threshold(count, Stakes(lanes.weights, False), lanes.threshold, means, lanes.wanted)

        by_row = self._by_slot(self._without_offset(threshold))[-len(self.lanes.wanted) :]
        return self._decision(self._map(solve, by_row), threshold)


class _ExactCounter(Counter):
    burst: ClassVar[Burst]

    @abstractmethod
    def _noise(self, link: Batch) -> _Noise: ...

    def arrivals(self, link: Batch) -> Arrivals:
        if link.structure.channel_model.shares_separation:
            return Taps(None)
        emissions = link.slots if ages(link) else 1
        return Taps(jnp.stack([by_lag(link, hop, emissions) for hop in distinct_hops(link)]))

    def counts(self, link: Batch, arrivals: Arrivals, listening: Listening) -> Counts:
        assert isinstance(arrivals, Taps)
        kind, upstream, wanted, only_last = listening
        beta, noise, shape = link.beta, self._noise(link), (link.slots, len(link.beta))
        memory = jnp.full_like(beta, link.slots) if link.channel_memory is None else link.channel_memory
        hop = hop_of_kind(link, kind)
        traffic = Traffic(
            jnp.broadcast_to(per_symbol(hop.molecules), shape),
            jnp.broadcast_to(
                jnp.clip(beta * upstream.detect + (1 - beta) * upstream.false_alarm, 0, 1), shape
            ),
            memory,
            noise.background,
        )
        rows = slice(-1 if only_last else 0, None)
        wanted = jnp.broadcast_to(True if wanted is None else wanted, shape)[rows]
        a, b, least_error = (
            jnp.broadcast_to(x, shape)[rows]
            for x in (*stakes(beta, upstream), beta * upstream.miss + (1 - beta) * upstream.false_alarm)
        )
        weights = jnp.where(wanted[:, None], jnp.stack([b, a], 1), 0)
        by_slot = (link.molecules, link.source_molecules, link.relay_pd, link.relay_pf)
        alike = not any(isinstance(value, PerSlot) for value in by_slot)
        alike &= arrivals.q is None or arrivals.q.shape[2] == 1
        channel: Array | Wandering
        if arrivals.q is None:
            channel = Wandering(
                walk_of(link, hop), mean_arrivals(link, hop, traffic.size, traffic.chance)[rows]
            )
        else:
            channel = arrivals.q[kind]
        lanes = _Lanes(traffic, channel, noise, weights, wanted)
        return ExactCounts(self.burst, lanes, jnp.asarray(alike & (kind == 0)), least_error)

    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        assert isinstance(arrivals, Taps)
        return jnp.isfinite(link.distance if arrivals.q is None else arrivals.q.sum((0, 1, 2)))


class BinomialCounter(_ExactCounter):
    burst = BinomialBurst()

    def _noise(self, link: Batch) -> _Noise:
        return _Noise(jnp.zeros_like(link.beta), link.noise_mean, link.noise_var, link.counting_error)

    def draw_bursts(self, key: Array, sizes: Array) -> Array:
        return jnp.floor(sizes) + (jax.random.uniform(key, sizes.shape, sizes.dtype) < sizes % 1)


class PoissonCounter(_ExactCounter):
    burst = PoissonBurst()

    def _noise(self, link: Batch) -> _Noise:
        return _Noise(link.noise_mean, jnp.zeros_like(link.beta), jnp.zeros_like(link.beta), None)

    def draw_bursts(self, key: Array, sizes: Array) -> Array:
        return jax.random.poisson(key, sizes).astype(sizes.dtype)

    def draw_count(self, link: Batch, key: Array, arrived: Array, mean: Array) -> Array:
        return arrived + jax.random.poisson(key, link.noise_mean, arrived.shape)
