"""Gaussian statistics of the count in each slot, Eqs. (5)-(8)."""

from typing import NamedTuple

import jax
from jax import Array

from ...batch import Batch, per_symbol
from ...topology.hops import hop_of_kind
from .sums import Sums


class Normals(NamedTuple):
    """`[slots, points]`. A burst adds `signal` to the mean and `signal * spread` to the variance."""

    mean0: Array
    var0: Array
    signal: Array
    spread: Array

    @property
    def mean1(self) -> Array:
        return self.mean0 + self.signal

    @property
    def var1(self) -> Array:
        return self.var0 + self.signal * self.spread


def count_statistics(link: Batch, arrivals: Sums, kind: int | Array) -> Normals:
    """The counts at the receiver of one of the link's distinct hops."""
    now, late, late_squared, burst_squared, _ = jax.tree.map(lambda sums: sums[kind], arrivals)
    burst = per_symbol(hop_of_kind(link, kind).molecules)
    if burst_squared is None:
        late, late_squared, burst_squared = burst * late, burst * late_squared, burst * burst * late_squared
    beta = link.beta
    mean0 = beta * late + link.noise_mean
    var0 = (
        beta * (late - late_squared)
        + beta * (1 - beta) * burst_squared
        + link.noise_var
        + link.counting_error * mean0
    )
    return Normals(mean0, var0, burst * now, 1 + link.counting_error - now)
