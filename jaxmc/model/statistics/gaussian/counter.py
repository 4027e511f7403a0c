"""The Gaussian model behind the interface of a count model."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ....numerics.loops import sum_over_slots
from ...batch import Batch, per_symbol
from ...hops import distinct_hops
from ...rates import Rates
from ..counter import Arrivals, Counter, Counts, Decision, Moments
from .counts import Normals, count_statistics
from .detector import fixed_threshold, likelihood_ratio_test
from .sums import Sums, arrival_sums


@dataclass
class GaussianCounts(Counts):
    link: Batch
    normals: Normals
    upstream: Rates

    def moments(self) -> Moments:
        return Moments(self.normals.mean0, self.normals.mean1, self.normals.var0, self.normals.var1)

    def best(self) -> Decision:
        return likelihood_ratio_test(self.normals, self.link.beta, self.upstream)

    def at(self, threshold: Array) -> Decision:
        return fixed_threshold(self.normals, threshold)


class GaussianCounter(Counter):
    def arrivals(self, link: Batch) -> Sums:
        return arrival_sums(link)

    def counts(self, link: Batch, arrivals: Arrivals, kind: int | Array, upstream: Rates) -> Counts:
        assert isinstance(arrivals, Sums)
        return GaussianCounts(link, count_statistics(link, arrivals, kind), upstream)

    def is_sound(self, link: Batch, arrivals: Arrivals) -> Array:
        assert isinstance(arrivals, Sums)
        total = sum_over_slots((arrivals.now + arrivals.late).reshape(-1, arrivals.now.shape[-1]))
        largest = sum(per_symbol(hop.molecules).max(0) ** 2 for hop in distinct_hops(link)) * link.slots
        return jnp.isfinite(total + 1e3 * (largest + link.noise_mean + link.noise_var))
