"""Votes under Gaussian statistics. A count is its mean, plus a normal that all share, plus one of its own.

The centre's decision turns on the shared normal and on the *deciding* one of the others: the k-th largest, if
no vote is flipped. The mean is taken over whichever of the two is narrower, so that the rest is smooth in it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.discrete import Tails
from ....numerics.special import NORMAL_PEAK, deviations_to, gaussian, root_or_zero, safe, tails
from ...core.parameters import LinkParameters
from ...core.results import Moments
from ...signal.impulse_response import Arrivals, ImpulseResponse
from ...signal.received import ReceivedSignal
from ...signal.sums import sums_of
from ...statistics.distribution import CountDistribution
from ...statistics.gaussian.solver import normals_from_sums
from ...statistics.receiver import Receiver
from ...statistics.searching import Costs, Fusing, SearchedCounts, bottom
from .votes import Vote, VoteSolver

_SHARED = np.linspace(-14, 14, 48)
_DECIDING, _REACH = 256, 16.0  # nodes, and deviations


class _Law(NamedTuple):
    mean: Array  # these three are `[rows, hypothesis, 1]`
    shared: Array  # deviations
    own: Array
    deciding: Array  # nodes, in deviations below the mean
    weights: Array
    spread: Array  # of those nodes


def _deciding(vote: Vote) -> tuple[Array, Array, Array]:
    def density(z: Array) -> Array:
        return vote.slope(*tails(-z)) * gaussian(z) * NORMAL_PEAK

    coarse, step = jnp.linspace(-_REACH, _REACH, _DECIDING, retstep=True, dtype=vote.flipped.dtype)
    height = jnp.abs(lax.stop_gradient(density(coarse)))
    matters = height >= height.max() * float(jnp.finfo(height.dtype).eps) ** 3
    low, high = (
        jnp.where(matters, coarse, _REACH).min() - step,
        jnp.where(matters, coarse, -_REACH).max() + step,
    )
    nodes, step = jnp.linspace(low, high, _DECIDING, retstep=True)
    weights = density(nodes) * step
    shares = lax.stop_gradient(weights / safe(weights.sum(), weights.sum() != 0))
    return nodes, weights, jnp.sqrt(shares @ (nodes - shares @ nodes) ** 2)


@dataclass
class _GaussianCentre(SearchedCounts):
    law: _Law

    def moments(self) -> Moments:
        mean, variance = self.law.mean, self.law.shared**2 + self.law.own**2
        return Moments(mean[:, 0], mean[:, 1], variance[:, 0], variance[:, 1])

    def _tails(self, vote: Fusing, law: _Law, threshold: Array) -> Tails:
        gap, nodes = threshold[:, None, None] - law.mean, jnp.asarray(_SHARED, law.mean.dtype)
        given_shared = vote.fused(*tails(-deviations_to(law.shared * nodes - gap, law.own)))
        given_deciding = tails(-deviations_to(-gap - law.own * law.deciding, law.shared))
        weights, (ones, zeros) = gaussian(nodes) / gaussian(nodes).sum(), vote.unheeding
        is_wide = (law.shared > law.own * law.spread / 2)[..., 0]
        above, below = (
            jnp.where(is_wide, floor + (second * law.weights).sum(-1), (first * weights).sum(-1))
            for first, second, floor in zip(given_shared, given_deciding, (ones[1], zeros[0]), strict=True)
        )
        return above, below

    def _search(self, costs: Costs, floor: Array) -> tuple[Array, Array, Array]:
        law = lax.stop_gradient(self.law)
        deciding = law.weights @ law.deciding / safe(law.weights.sum(), law.weights.sum() != 0)
        middle = (law.mean - law.own * deciding)[..., 0]
        width = jnp.sqrt(law.shared**2 + (law.own * law.spread) ** 2)[..., 0]
        guess = (middle * width[:, ::-1]).sum(1) / safe(width.sum(1), width.sum(1) > 0)
        guess = jnp.where(width.sum(1) > 0, guess, middle.mean(1))
        # Silence with no noise at all is a step, and the best threshold is on its edge.
        is_smooth = width[:, 0] > 0
        low, high = (
            middle[:, 0] - 9 * width[:, 0],
            jnp.where(is_smooth, middle[:, 1] + 12 * width[:, 1], guess),
        )
        return *bottom(costs, (jnp.where(is_smooth, low, guess), guess, high)), is_smooth


@dataclass(frozen=True)
class GaussianVotes(VoteSolver):
    def arrivals(self, response: ImpulseResponse) -> Arrivals:
        return sums_of(response)

    def signal(self, receiver: Receiver[ImpulseResponse]) -> ReceivedSignal[Any]:
        return receiver.signal.with_response(sums_of(receiver.signal.response))

    def distribution_at(self, link: LinkParameters, receiver: Receiver) -> CountDistribution:
        normals, shared = normals_from_sums(receiver.signal)
        normals = normals.as_counted()
        shared = safe(shared, normals.var0 > 0, 0)
        mean, variance, shared = (
            jnp.stack([receiver.by_row(x) for x in pair], 1)
            for pair in ((normals.mean0, normals.mean1), (normals.var0, normals.var1), (shared, shared))
        )
        vote = Vote.of(link)
        law = _Law(mean, root_or_zero(shared), root_or_zero(variance - shared), *_deciding(vote))
        return _GaussianCentre(receiver, vote, law)
