"""The samplers against SciPy's laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxmc
from jaxmc.numerics import samplers
from jaxmc.numerics.randomness import Source, threefry

pytestmark = pytest.mark.usefixtures("x64")
KEY = np.array([2026, 12], np.uint32)
DRAWS = 1 << 20
poisson = jax.jit(lambda key, mean: samplers.poisson(Source(key), mean))
binomial = jax.jit(lambda key, size, p: samplers.binomial(Source(key), size, p))


def fit(draws, law):
    """The p-value of a χ² test, with cells out to where 20 draws are expected in each tail."""
    tail = np.geomspace(20 / len(draws), 0.02, 12)
    edges = np.unique(law.ppf(np.concatenate([tail, np.linspace(0.02, 0.98, 200), 1 - tail])))
    edges = edges[law.sf(edges) * len(draws) > 5]
    expected = len(draws) * np.diff([0, *law.cdf(edges), 1])
    seen = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    return stats.chisquare(seen, expected).pvalue


def test_the_generator_is_threefry():
    counters = np.random.default_rng(0).integers(0, 2**32, (2, 100), np.uint32)
    np.testing.assert_array_equal(threefry(jnp.asarray(KEY), *counters), threefry_2x32(KEY, counters))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("mean", [1e-3, 0.69, 0.71, 4, 9.99, 10, 11.5, 80, 3e3, 1e6])
def test_poisson(mean, dtype):
    draws = np.asarray(poisson(KEY + np.uint32(100 * mean), np.full(DRAWS, mean, dtype)))
    assert fit(draws, stats.poisson(mean)) > 1e-4


@pytest.mark.parametrize(
    ("size", "p"),
    [
        (1, 1e-3),
        (1, 0.5),
        (19, 0.5),
        (20, 0.5),
        (300, 0.002),
        (300, 0.03),
        (300, 0.04),
        (60, 0.9),
        (500, 0.7),
        (1e8, 1e-7),
        (1e8, 0.01),
    ],
)
def test_binomial(size, p):
    draws = np.asarray(binomial(KEY + np.uint32(size), np.full(DRAWS, float(size)), np.array([p])))
    assert fit(draws, stats.binom(int(size), p)) > 1e-4


def test_the_binomial_hat_lies_above_the_law():
    rng = np.random.default_rng(0)
    size = np.floor(np.exp(rng.uniform(np.log(21), np.log(1e6), (2000, 1))))
    p = np.exp(rng.uniform(np.log(10.001 / size), np.log(0.5)))
    hat, u = samplers._binomial_hat(size, p), np.linspace(-0.499, 0.499, 2001)
    edge = 0.5 - np.abs(u)
    count = np.floor((2 * hat.a / edge + hat.b) * u + hat.c)
    chance, height = jax.jit(hat.law)(count)
    accepted = chance * (hat.a + hat.b * edge**2) / (height * edge**2)
    assert accepted.max() <= 1 and accepted.mean(1).min() > 0.65


def test_a_part_of_an_array_is_drawn_as_in_the_whole():
    size, p = jnp.resize(jnp.array([0.0, 5, 500]), 900), jnp.array([0.2])
    whole = samplers.binomial(Source(jnp.asarray(KEY)), size, p)
    part = samplers.binomial(Source(jnp.asarray(KEY), skipped=400), size[400:], p)
    np.testing.assert_array_equal(part, whole[400:])


def test_the_fit_would_catch_a_normal_approximation():
    rounded = np.random.default_rng(0).normal(3e3, 3e3**0.5, 16 * DRAWS).round()
    assert fit(rounded, stats.poisson(3e3)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.5, 9.5, 30, 1e6])
def test_far_tails(mean):
    law, rounds = stats.poisson(mean), 100
    low, high = law.ppf(1e-6) - 1, law.isf(1e-6)
    seen = np.zeros(2)
    for number in range(rounds):
        draws = np.asarray(poisson(KEY + np.array([0, number], np.uint32), np.full(DRAWS, float(mean))))
        seen += (draws <= low).sum(), (draws > high).sum()
    expected = rounds * DRAWS * np.array([law.cdf(low), law.sf(high)])
    assert (np.abs(seen - expected) <= 4 * np.sqrt(expected)).all()


def test_mixed_means_and_certain_outcomes():
    means = np.resize([0, 2, 50, 1e4], DRAWS).astype(float)
    draws = np.asarray(poisson(KEY, means)).reshape(-1, 4)
    assert not draws[:, 0].any() and all(fit(draws[:, n], stats.poisson(means[n])) > 1e-4 for n in (1, 2, 3))
    assert (binomial(KEY, np.full(DRAWS, 77.0), np.ones(1)) == 77).all()
    assert not binomial(KEY, np.full(DRAWS, 77.0), np.zeros(1)).any()


def test_normal():
    assert stats.kstest(Source(jnp.asarray(KEY)).normal((DRAWS,), float), "norm").pvalue > 1e-3


def test_neighbouring_streams_are_uncorrelated():
    keys = [jnp.asarray(KEY + np.array(step, np.uint32)) for step in ([0, 0], [0, 1], [1, 0])]
    sources = [*map(Source, keys), Source(keys[0], 1), Source(keys[0], 0, 1)]
    draw = jax.jit(lambda source: samplers.poisson(source, jnp.resize(jnp.array([3.0, 3, 40, 40]), DRAWS)))
    draws = np.array([draw(source) for source in sources]) - np.resize([3, 3, 40, 40], DRAWS)
    draws /= np.resize([3, 3, 40, 40], DRAWS) ** 0.5
    shifted = np.concatenate([draws, np.roll(draws, 1, 1), np.roll(draws, 256, 1)])
    assert np.abs(np.corrcoef(shifted) - np.eye(len(shifted))).max() < 4.5 / DRAWS**0.5


@pytest.mark.slow
def test_float32_has_rare_events_at_both_ends():
    """Each is scaled to an expected count of 64."""

    @jax.jit
    def events(key):
        size, source = jnp.full(DRAWS, 19, np.float32), Source(key)
        heads = samplers.binomial(source, size, jnp.float32(0.5)[None])
        noise = samplers.poisson(source.branch(1), size * np.float32(2.0**-19 / 19 / 4))
        rare = source.branch(2).choice((DRAWS,), jnp.array([1, 2.0**-21], np.float32))
        return jnp.stack([(heads == 0).sum() / 4, (heads == 19).sum() / 4, noise.sum(), rare.sum()])

    seen = sum(events(KEY + np.array([0, number], np.uint32)) for number in range(128))
    assert np.abs(seen - 64).max() < 4 * 8


def test_a_draw_may_stand_in_a_program_that_is_differentiated():
    def loss(mean):
        link = jaxmc.Link(preset="paper", topology="direct", statistics="poisson", noise_mean=mean)
        return jaxmc.transmit(link, [1, 0, 1]).sum() + mean**2

    with jax.enable_x64(True):
        assert jax.grad(loss)(5.0) == 10
