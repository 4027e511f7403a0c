"""Gaussian links that few molecules cross, or none: their information, their slopes, and their last bits."""

import jax
import jax.numpy as jnp
import numpy as np
import paper
import pytest
from scipy.special import erfc

import jaxmc
from jaxmc.model.core.transitions import Rates
from jaxmc.model.statistics.gaussian.detector import Normals, fixed_threshold, likelihood_ratio_test

SPHERE = {
    "channel": "sphere",
    "topology": "direct",
    "diff_molecule": 79.4e-12,
    "slot_duration": 3e-3,
    "slots": 4,
}
QUIET = {"noise_mean": 0, "noise_var": 0}
pytestmark = pytest.mark.filterwarnings("ignore:no row carries any information")


def wide_links(count):
    random = np.random.default_rng(41)

    def spread(low, high):
        return 10 ** random.uniform(low, high, count)

    return {
        "distance": spread(-6.5, -4.4),
        "molecules": spread(-3, 7),
        "noise_mean": spread(-12, 3) * random.integers(2, size=count),
        "noise_var": spread(-30, 3) * random.integers(2, size=count),
        "beta": np.where(random.random(count) < 0.3, 0.5, random.uniform(0.02, 0.98, count)),
    }


def test_no_molecule_carries_no_information():
    row = paper.sweep(fixed=SPHERE | QUIET | {"distance": 23e-6}).iloc[0]
    assert row.rate == 0 and row.p_error == 0.5


@pytest.mark.parametrize(
    "receiver",
    [
        {},
        {"threshold": 0},
        *(
            pytest.param(more, marks=pytest.mark.slow)
            for more in (
                {"target_pf": 0.1},
                {"detector": "fixed"},
                {"modulation": "mosk"},
                {"topology": "fusion"},
            )
        ),
    ],
    ids=str,
)
def test_a_vanishing_signal_carries_vanishing_information(receiver):
    links = wide_links(256)
    if "modulation" in receiver:
        del links["beta"]
    found = paper.sweep(fixed=SPHERE | receiver, paired=links)
    arriving = links["molecules"] * erfc(links["distance"] / np.sqrt(4 * 79.4e-12 * 4 * 3e-3))
    faint = arriving < 1e-6
    assert 40 < faint.sum() < 220 and np.isfinite(found.p_error).all()
    # A slot in which nothing arrives tells nothing, so its information is at most about the chance of that.
    assert (found.rate[faint] <= 100 * arriving[faint] + 1e-12).all()


def test_slopes_are_those_of_finite_differences_or_lie_between_them():
    links, step = wide_links(512), 1e-6
    links["distance"][:60], links["molecules"][:60] = np.linspace(8e-6, 30e-6, 60), 200
    for name, value in {"noise_mean": 10, "noise_var": 10, "beta": 0.5}.items():
        links[name][:60] = value
    names = ["beta", "molecules", "distance"]
    found = paper.sweep(fixed=SPHERE, paired=links, gradients={"of": "p_error", "wrt": names})
    assert (found.d_p_error_d_beta.abs() <= 1 + 1e-7).all()
    for name in names:
        below, above = (
            (paper.sweep(fixed=SPHERE, paired=links | {name: links[name] * (1 + h)}).p_error - found.p_error)
            / h
            for h in (-step, step)
        )
        slope, slack = found[f"d_p_error_d_{name}"] * links[name], 1e-6 + 1e-4 * above.abs()
        assert (slope >= np.minimum(below, above) - slack).all(), name
        assert (slope <= np.maximum(below, above) + slack).all(), name


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_nothing_hangs_on_whether_subnormal_numbers_are_flushed(dtype, x64):
    """This CPU may flush them, so the least normal numbers stand in, as a burst's size would make them."""
    random, tiny = np.random.default_rng(0), float(np.finfo(dtype).tiny)
    shape = (3, 1, 4000)
    is_tiny = random.random(shape) < 0.5
    usual = 10 ** random.uniform(-8, 3, shape) * random.integers(2, size=shape)
    beta = jnp.asarray(random.choice([0.3, 0.5, 0.7], shape[2]), dtype)
    one, zero = jnp.ones(shape[1:], dtype), jnp.zeros(shape[1:], dtype)

    @jax.jit
    def rates(values):
        counts = Normals(*values, one)
        best = likelihood_ratio_test(counts, beta, Rates(one, zero, zero, one))
        return jnp.stack([*best.rates, *fixed_threshold(counts, zero).rates])

    kept, flushed = (
        rates(jnp.asarray(np.where(is_tiny, small, usual), dtype))
        for small in (tiny * 10 ** random.uniform(0, 9, shape), 0)
    )
    np.testing.assert_allclose(kept, flushed, atol=1e-6)


@pytest.mark.parametrize("statistics", ["binomial", "poisson"])
@pytest.mark.slow
def test_exact_counts_fade_with_their_signal(statistics):
    """From a tap of 1e-3, through the subnormal numbers, to 0."""
    distances = np.concatenate([np.linspace(2e-6, 20e-6, 16), np.linspace(25.6e-6, 26.8e-6, 48)])
    link = SPHERE | {"receiver_radius": 5e-6, "molecules": 200, "slots": 1, "statistics": statistics}
    found = jaxmc.sweep(fixed=link, grid={"noise_mean": [0, 1], "distance": distances})
    tap = 5e-6 / (5e-6 + found.distance) * erfc(found.distance / np.sqrt(4 * 79.4e-12 * 3e-3))
    assert (tap == 0).any() and (found.rate <= 200 * tap + 1e-14).all()
    assert (abs(found.p_detect - found.p_false_alarm) <= 200 * tap * (1 + 1e-6) + 1e-14).all()
    assert found[tap < 1e-290].groupby("noise_mean").p_detect.agg(np.ptp).max() < 1e-12
