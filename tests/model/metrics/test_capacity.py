"""The search over β."""

import jax
import numpy as np
import pandas as pd
import paper
import pytest
import scipy_model
from paper import Link
from scipy_model import random_links, reference

import jaxmc

# Links whose rate has twin peaks, or whose best β is far from 0.5 because interference dominates.
AWKWARD = pd.DataFrame(
    [
        (0.0012, 9.8e-6, 1.3e-12, 1.2e-10, 3.9e-9, 110, 0.11, 0.21, 0.9995, 0.0005),
        (0.11, 1.3e-5, 8.6e-13, 1.4e-13, 3.2e-11, 990, 0.11, 0.45, 0.92, 0.00057),
        (0.0047, 3.6e-6, 3.2e-13, 2.6e-11, 1.9e-11, 110, 0.031, 0.031, 0.8, 0.00011),
        (0.0013, 1.9e-6, 2.6e-14, 2.1e-11, 4.6e-11, 28, 0.019, 0.013, 0.9995, 0.00017),
    ],
    columns=random_links(1, 0).columns.drop("beta"),
)


def expected(links, **fixed):
    return [scipy_model.capacity(**link, **fixed) for link in links.to_dict("records")]


def test_reference_table():
    table = reference("capacity")
    found = paper.sweep(task="capacity", cases=table.drop(columns=["capacity", "beta_opt"]))
    np.testing.assert_allclose(found.capacity, table.capacity, rtol=0, atol=1e-12)
    np.testing.assert_allclose(found.beta_opt, table.beta_opt, rtol=0, atol=2e-6)
    assert (found.rate == found.capacity).all()


def test_random_and_awkward_links_against_scipy():
    links = pd.concat([AWKWARD, random_links(120, seed=4).drop(columns="beta")])
    found = paper.sweep(task="capacity", cases=links)
    np.testing.assert_allclose(found.capacity, expected(links), rtol=0, atol=1e-11)
    assert found.beta_opt[2] < 0.05


@pytest.mark.slow
def test_a_wide_batch_finds_the_same_peaks():
    """Wide batches take a shortcut on plain links."""
    links = random_links(20_000, seed=5).drop(columns="beta")
    wide = paper.sweep(task="capacity", cases=links)
    narrow = pd.concat(
        [paper.sweep(task="capacity", cases=half) for half in (links[:10_000], links[10_000:])]
    )
    np.testing.assert_allclose(wide.capacity, narrow.capacity, rtol=0, atol=1e-13)
    strong = wide.capacity.to_numpy() > 0.01
    np.testing.assert_allclose(wide.beta_opt[strong], narrow.beta_opt[strong], rtol=0, atol=1e-7)


@pytest.mark.filterwarnings("ignore:no row carries any information")
@pytest.mark.parametrize("distance", [15e-6, 20e-6, 24e-6])
def test_the_narrow_peak_of_a_weak_link(distance):
    found = paper.sweep(task="capacity", fixed={"distance": distance}).iloc[0]
    assert found.capacity == pytest.approx(scipy_model.capacity(distance=distance), rel=1e-4, abs=0)
    assert 0 < abs(found.beta_opt - 0.5) < 0.01


def test_a_dead_link_has_no_capacity():
    found = paper.sweep(task="capacity", paired={"molecules": [0, 60], "relay_pf": [0.01, 0.99]})
    assert found.capacity.tolist() == [0, 0] and found.beta_opt.tolist() == [0.5, 0.5]


@pytest.mark.slow
def test_with_a_fixed_threshold():
    links = (
        random_links(30, seed=6)
        .drop(columns="beta")
        .assign(threshold=lambda f: f.noise_mean + 0.2 * f.molecules)
    )
    np.testing.assert_allclose(
        paper.sweep(task="capacity", cases=links).capacity, expected(links), rtol=0, atol=1e-11
    )


@pytest.mark.slow
def test_one_link_at_the_default_precision():
    found = jax.jit(jaxmc.capacity)(Link())
    assert found.capacity.dtype == np.float32
    assert found.capacity == pytest.approx(0.6567235814, abs=1e-6) and found.beta_opt == pytest.approx(
        0.464353, abs=1e-4
    )
