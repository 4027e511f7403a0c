"""The Gaussian model behind the interface of a count model."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ... import frame
from ...batch import Batch, per_symbol
from ...signalling.hearing import Hearing, Laws, Receiving
from ...topology.hops import distinct_hops
from ..counter import Arrivals, Counter, Counts, Decision, Listening, Moments
from .counts import Normals, count_statistics
from .detector import fixed_threshold, likelihood_ratio_test
from .fixed import best_fixed_threshold
from .sums import Sums, arrival_sums
from .symbols import GaussianLaws


@dataclass
class GaussianCounts(Counts):
    link: Batch
    normals: Normals
    listening: Listening

    def moments(self) -> Moments:
        return Moments(self.normals.mean0, self.normals.mean1, self.normals.var0, self.normals.var1)

    def best(self) -> Decision:
        return likelihood_ratio_test(self.normals, self.link.beta, self.listening.upstream)

    def best_fixed(self) -> Decision:
        reported = frame.reported(self.link)
        threshold = best_fixed_threshold(self.normals, self.link.beta, self.listening.upstream, reported)
        decision = self.at(threshold)
        return decision._replace(jumps=decision.blind.astype(threshold.dtype))

    def at(self, threshold: Array) -> Decision:
        return fixed_threshold(self.normals, threshold)

    def bracket(self) -> tuple[Array, Array, Array]:
        mean0, mean1, _, var1 = self.moments()
        reach = 40 * jnp.sqrt(var1) + 1
        return (mean0 - reach).min(0), frame.mean(self.link, mean0), (mean1 + reach).max(0)


class GaussianCounter(Counter):
    def arrivals(self, link: Batch) -> Sums:
        return arrival_sums(link)

    def receiver(self, link: Batch, arrivals: Arrivals, listening: Listening) -> Counts:
        assert isinstance(arrivals, Sums)
        return GaussianCounts(link, count_statistics(link, arrivals, listening.kind), listening)

    def heard(self, link: Batch, hear: Callable[[Laws, Receiving], Hearing], receiving: Receiving) -> Hearing:
        return hear(GaussianLaws(), receiving)

    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        assert isinstance(arrivals, Sums)
        assert arrivals.total is not None
        total = sum(arrivals.total)
        largest = sum(per_symbol(hop.molecules).max(0) ** 2 for hop in distinct_hops(link)) * link.slots
        return jnp.isfinite(
            total + 1e3 * ((largest + link.noise_mean) * (1 + link.counting_error) + link.noise_var)
        )
