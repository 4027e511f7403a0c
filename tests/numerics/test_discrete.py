"""Tails of Poisson and binomial laws, against SciPy's and mpmath's."""

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxmc.numerics.discrete import AtLeast, binomial_tails, poisson_tails

pytestmark = pytest.mark.usefixtures("x64")
DEVIATIONS = np.linspace(-12, 12, 49)
poisson = jax.jit(poisson_tails)
binomial = jax.jit(lambda hits, trials, p: binomial_tails(AtLeast.of(hits, trials), p, 1 - p))


def summed_poisson_tails(count, mean):
    """Beyond counts of 1e5, SciPy's keep only five digits."""
    with mpmath.workdps(30):
        at_count = float(mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1)))
    steps = np.arange(1, 200 + 12 * np.sqrt(count), dtype=np.longdouble)
    if mean < count + 1:
        above = float(at_count * np.cumprod(mean / (count + steps)).sum())
        return above, 1 - above
    below = float(at_count * (1 + np.cumprod(np.maximum(count + 1 - steps, 0) / mean).sum()))
    return 1 - below, below


@settings(max_examples=60)
@given(st.floats(0, 6), st.floats(-30, 30))
def test_poisson_tails_keep_their_digits(decades, shift):
    count = np.floor(10**decades) - 1
    means = np.maximum(count + (DEVIATIONS + shift) * np.sqrt(count + 1), 1e-3)
    expected = stats.poisson.sf(count, means), stats.poisson.cdf(count, means)
    if count > 1e5:
        expected = np.transpose([summed_poisson_tails(count, mean) for mean in means])
    np.testing.assert_allclose(poisson(count, means), expected, rtol=1e-9, atol=1e-280)


@settings(max_examples=60)
@given(st.floats(0, 5), st.floats(0, 1), st.floats(-20, 20))
def test_binomial_tails_keep_their_digits(decades, share, shift):
    trials = np.floor(10**decades)
    hits = max(np.round(share * trials), 1.0)
    spread = np.sqrt(hits * (trials - hits + 1) / trials)
    p = np.clip((hits + (DEVIATIONS + shift) * spread) / trials, 1e-6, 1 - 1e-6)
    expected = stats.binom.sf(hits - 1, trials, p), stats.binom.cdf(hits - 1, trials, p)
    np.testing.assert_allclose(binomial(hits, trials, p), expected, rtol=1e-8, atol=1e-250)


def test_a_mean_that_is_no_number_spoils_no_other():
    above, _ = poisson(np.float64(30), np.array([np.nan, 28.0]))
    assert np.isnan(above[0]) and above[1] == pytest.approx(stats.poisson.sf(30, 28), rel=1e-12)
