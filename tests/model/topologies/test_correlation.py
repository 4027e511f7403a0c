"""The correlation that a moving relay makes between two hops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmc.model.core.correlation import passed_on
from jaxmc.model.core.results import HopCorrelation, Relayed, Separation
from jaxmc.model.core.transitions import Rates

pytestmark = pytest.mark.usefixtures("x64")


def rates_of(detect, false_alarm):
    detect, false_alarm = jnp.broadcast_arrays(jnp.asarray(detect, float), jnp.asarray(false_alarm, float))
    return Rates(detect, 1 - detect, false_alarm, 1 - false_alarm)


@jax.jit
def through(hops, separations):
    zero = jnp.zeros_like(hops[0].detect)
    relayed = Relayed(rates_of(1 + zero, zero), HopCorrelation.none(zero))
    for hop, separation in zip(hops, separations, strict=True):
        relayed = passed_on(hop, separation, relayed)
    return relayed.rates


@pytest.mark.parametrize("distance", [0.3, 2.0], ids=["failing together", "failing in turn"])
def test_against_drawn_positions(distance):
    rng, draws = np.random.default_rng(0), 1_000_000
    relay, blurs, ranges, alarms = rng.normal(0, 1.2, draws), (0.5, 0.3), (1.5, 2.2), (0.05, 0.1)
    says, hops, separations = np.array([[True], [False]]), [], []
    for side, blur, reach, alarm in zip((1, -1), blurs, ranges, alarms, strict=True):
        heard = np.abs(distance + side * relay + rng.normal(0, blur, draws)) < reach
        false = rng.random(draws) < alarm
        says = (says & heard) | false
        hops.append(rates_of((heard | false).mean(), alarm))
        separations.append(Separation(distance, np.hypot(1.2, blur), 1.2**2))
    found = through(hops, separations)
    np.testing.assert_allclose([found.detect, found.false_alarm], says.mean(1), atol=1.5e-3)
    assert abs(Rates.after(hops[1], hops[0]).detect - found.detect) > 0.03


def random_chains(seed, relay_share):
    """Four hops, from blind ones to ones that miss once in 1e40."""
    rng, shape = np.random.default_rng(seed), (4, 2000)
    rare = np.exp(-np.exp(rng.uniform(-8, 4.5, (2, *shape))))
    unheard, alarm = np.where(rng.random(rare.shape) < 0.05, rng.integers(0, 2, rare.shape), rare)
    miss = (1 - alarm) * unheard
    hops = [Rates(*map(jnp.asarray, hop)) for hop in zip(1 - miss, miss, alarm, 1 - alarm, strict=True)]
    means = np.exp(rng.uniform(-4, 4, shape))
    return hops, [Separation(mean, 1.0, relay_share * rng.random(2000)) for mean in means]


@pytest.mark.slow
def test_rates_stay_probabilities_and_a_burst_never_lowers_them():
    hops, separations = random_chains(1, 1.0)
    found = through(hops, separations)
    assert all(((rate >= 0) & (rate <= 1 + 1e-12)).all() for rate in found)
    np.testing.assert_allclose([found.detect + found.miss, found.false_alarm + found.reject], 1, atol=1e-12)
    assert (found.detect >= found.false_alarm - 1e-12).all()
    slopes = jax.grad(lambda *chain: through(*chain).miss.sum(), (0, 1))(hops, separations)
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))


def test_relays_at_rest_correlate_nothing():
    hops, separations = random_chains(2, 0.0)
    independent = hops[0]
    for hop in hops[1:]:
        independent = Rates.after(hop, independent)
    np.testing.assert_allclose(through(hops, separations), independent, rtol=1e-13)


def test_derivatives_match_differences():
    def miss(x):
        hops = [rates_of(x[0], x[1]), rates_of(x[2], 0.1)]
        return through(hops, [Separation(x[3], x[4], x[5]), Separation(x[3], 1.1, 0.0)]).miss

    x = np.array([0.7, 0.05, 0.8, 0.9, 1.3, 1.0])
    differences = [(miss(x + step) - miss(x - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(jax.grad(miss)(x), differences, rtol=1e-6)
