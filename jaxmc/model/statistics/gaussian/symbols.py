"""Gaussian laws for any scheme."""

import jax.numpy as jnp
from jax import Array

from ...signalling.hearing import ByPattern, Laws, Tails
from ...signalling.signal import Scene
from ...topology.rates import Rates
from .counts import Normals
from .detector import fixed_threshold, likelihood_ratio_test


def _moments(scene: Scene, taps: Array) -> tuple[Array, Array]:
    """Given the slot's own symbol, with these of the others: `[kinds, symbols, points]`."""
    (mean, variance), own, noise = scene.others(taps), scene.own * scene.own_tap, scene.noise_variance()
    assert scene.noise is not None and noise is not None
    return mean[:, None] + own + scene.noise.mean, variance[:, None] + own * (1 - scene.own_tap) + noise


def _tails(mean: Array, variance: Array, thresholds: Array) -> Tails:
    rates = fixed_threshold(Normals(mean, variance, 0 * mean, 0 * mean), thresholds[:, None]).rates
    return Tails(thresholds, rates.false_alarm, rates.reject)


class GaussianLaws(Laws):
    def of_sizes(self, scene: Scene, untold: Array, beta: Array, upstream: Rates) -> ByPattern:
        assert scene.noise is not None
        means, variances = (x[0] for x in _moments(scene, untold))
        steps = jnp.diff(scene.own[0], axis=0) * scene.own_tap
        spread = 1 + scene.noise.counting_error - scene.own_tap

        def by_pattern(taps: Array, sizes: Array) -> Tails:
            mean, variance = means + (sizes * taps).sum(0), variances + (sizes * taps * (1 - taps)).sum(0)
            pairs = Normals(mean[:-1], variance[:-1], steps, spread)
            return _tails(mean, variance, jnp.sort(likelihood_ratio_test(pairs, beta, upstream).threshold, 0))

        return by_pattern

    def of_two_kinds(self, scene: Scene) -> Tails:
        mean, variance = _moments(scene, scene.taps)
        # A burst of one kind is no burst of the other, which adds to the variance of their difference.
        sent = scene.chances * jnp.stack([scene.bursts[:, 0, 0], scene.bursts[:, 1, 1]], 1)
        opposed = 2 * (sent[:, 0] * sent[:, 1] * scene.taps**2).sum(0)
        gap, spread = mean[1] - mean[0], variance.sum(0) + opposed
        return _tails(gap, jnp.where((gap == 0) & (spread == 0), 1, spread), jnp.zeros_like(gap[:1]))
