"""The duct: its table, both textbook limits, and particles between its walls."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from networks import assert_gradients_agree
from paper import Link
from particles import assert_particles_give_the_taps
from scipy import special
from scipy_model import reference

import jaxmc
from jaxmc.model.channels.duct import mixture, tabulating

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
DUCT = {"channel": "duct", "distance": 2e-4, "flow": 1e-3, "duct_radius": 1e-5, "receiver_length": 2e-5}
RELEASES = ("uniform", "axis")


def response(times, **changes):
    return paper.sweep(task="response", fixed=DUCT | changes, grid={"time": times}).response.to_numpy()


def test_the_reference_table():
    table = reference("duct")
    found = paper.sweep(task="response", fixed={"channel": "duct"}, cases=table.drop(columns="response"))
    peaks = table.groupby("distance").response.transform("max")
    assert (abs(found.response - table.response) / peaks).max() < 2e-4


@slow
@pytest.mark.parametrize("release", RELEASES)
def test_the_table_against_the_code_that_makes_it(release):
    for theta in (3e-7, 4e-3, 0.02, 0.03, 0.11, 0.7, 40, 1e5):
        x = tabulating.places(theta**0.5, release)[::3]
        fitted = mixture.mixture_at(jnp.array(theta**0.5), mixture.table_of(release), release != "axis")
        exact = tabulating.density(theta, release, x)
        np.testing.assert_allclose(
            tabulating.density_of(fitted, release != "axis", x), exact, 0, 4e-4 * exact.max()
        )


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("flow", [0.01, 0, -1e-6])
def test_the_limit_of_dispersion(release, flow):
    distance, diffusion = (0.09, 5e-10) if flow > 0 else (2e-5, 5e-10)
    times = np.linspace(8.8, 9.2, 200) if flow > 0 else np.geomspace(0.01, 100, 200)
    spread = np.sqrt(2 * diffusion * (1 + (flow * 2e-7 / diffusion) ** 2 / 48) * times)
    expected = np.diff(special.ndtr((distance + np.array([[0], [2e-5]]) - flow * times) / spread), axis=0)[0]
    found = response(times, release=release, flow=flow, distance=distance, duct_radius=2e-7)
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.max())


@slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_stream_counts_the_whole_tail(precision):
    fixed = DUCT | {"topology": "direct", "slot_duration": 0.3, "molecules": 500}
    grid = {"diff_molecule": [1e-13, 1e-11, 5e-10]}
    found = paper.sweep(fixed=fixed | {"average": "steady"}, grid=grid, precision=precision)
    long_frame = paper.sweep(fixed=fixed | {"average": "last", "slots": 3000}, grid=grid)
    np.testing.assert_allclose(found.p_error, long_frame.p_error, rtol=1e-4)
    with pytest.raises(jaxmc.InputError, match="do not add up to a limit"):
        paper.sweep(fixed=fixed | {"average": "steady", "flow": 0}, grid=grid, precision=precision)


def test_the_limit_of_pure_flow():
    times = np.linspace(0.0501, 2, 200)
    expected = np.clip(2e-3 * times - 2e-4, 0, 2e-5) / (2e-3 * times)
    np.testing.assert_allclose(response(times, diff_molecule=1e-17), expected, atol=1e-4 * expected.max())
    on_the_axis = response(np.linspace(0.0905, 0.1205, 31), diff_molecule=1e-17, release="axis")
    np.testing.assert_allclose(on_the_axis, np.repeat([0, 1, 0], [10, 10, 11]), atol=1e-4)


@slow
@pytest.mark.parametrize("release", RELEASES)
def test_particles_between_the_walls(release):
    times = {"slots": 4, "slot_duration": 0.05, "sample_time": 0.02, "receiver_delay": 0.12}
    assert_particles_give_the_taps(Link(**DUCT, **times, release=release, diff_molecule=1e-10, decay_rate=1))


@slow
def test_every_parameter_has_a_derivative():
    values = {name: value for name, value in DUCT.items() if name != "channel"}
    values |= {"diff_molecule": 1e-10, "decay_rate": 1.0, "time": 0.15}
    found = paper.sweep(
        task="response", fixed=values | {"channel": "duct"}, gradients={"of": "response", "wrt": list(values)}
    )
    for name, value in values.items():
        ends = [values | {name: value * (1 + step)} for step in (1e-5, -1e-5)]
        high, low = paper.sweep(task="response", fixed={"channel": "duct"}, cases=pd.DataFrame(ends)).response
        assert found[f"d_response_d_{name}"][0] == pytest.approx((high - low) / 2e-5 / value, rel=1e-5)


@slow
def test_the_best_sample_is_found_on_a_narrow_peak_and_moves_with_it():
    fixed = DUCT | {"release": "axis", "diff_molecule": 1e-13, "receiver_length": 1e-7, "slot_duration": 3.0}
    peak = response(
        np.linspace(0.0995, 0.1005, 256), **{n: v for n, v in fixed.items() if "slot" not in n}
    ).max()
    assert jaxmc.arrival_probabilities(Link(**fixed))[0, 0] == pytest.approx(peak, rel=1e-3)
    assert_gradients_agree(fixed | {"topology": "direct"}, {"flow": 1e-3}, "p_error")


@slow
def test_a_stream_reaches_the_end_of_the_long_tail():
    fixed = DUCT | {"topology": "direct", "diff_molecule": 1e-20, "slot_duration": 0.2, "sample_time": 0.11}
    stream = jaxmc.slot_details(Link(**fixed, average="steady"))
    frame = jaxmc.slot_details(Link(**fixed, slots=10_000))
    assert frame.mean0[-1] - 10 > 1.1 * (frame.mean0[200] - 10)
    np.testing.assert_allclose(np.array(stream[:4])[:, 0], np.array(frame[:4])[:, -1], rtol=2e-4)


@slow
def test_a_fit_finds_the_flow_and_the_diffusion():
    times = np.linspace(0.05, 0.6, 200)
    signal = 3 * response(times, diff_molecule=1e-10) + np.random.default_rng(0).normal(0, 0.002, 200)
    fixed = {name: value for name, value in DUCT.items() if name != "flow"}
    fit = {"data": pd.DataFrame({"time": times, "signal": signal}), "free": ["flow", "diff_molecule", "gain"]}
    found = paper.sweep(fixed=fixed, fit=fit).iloc[0]
    assert found.converged and [found.flow, found.diff_molecule, found.gain] == pytest.approx(
        [1e-3, 1e-10, 3], 0.03
    )


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_pure_flow(precision):
    tube = {
        "channel": "duct",
        "duct_radius": 1e-3,
        "distance": 0.05,
        "receiver_length": 0.01,
        "flow": 0.01,
        "diff_molecule": 0,
    }
    times = np.array([0.1, 2.4, 2.6, 2.9, 3.1, 10, 1e3])
    found = jaxmc.sweep(
        task="response", fixed=tube, grid={"release": ["uniform", "axis"], "time": times}, precision=precision
    )
    front = 0.02 * times
    expected = [*np.clip(front - 0.05, 0, 0.01) / front, *((front > 0.05) & (front < 0.06))]
    np.testing.assert_allclose(found.response, expected, atol=1e-6)
    with pytest.raises(jaxmc.InputError, match="Only a duct"):
        jaxmc.Link(preset="paper", diff_molecule=0)


@pytest.mark.slow
def test_pure_flow_meets_its_particles():
    tube = {
        "channel": "duct",
        "duct_radius": 1e-3,
        "distance": 0.05,
        "receiver_length": 0.01,
        "flow": 0.01,
        "diff_molecule": 0,
    }
    link = tube | {"slot_duration": 4, "molecules": 40, "slots": 4, "noise_mean": 1}
    row = jaxmc.sweep(fixed=link, simulate={"level": "particles", "trials": 3000}).iloc[0]
    assert abs(row.sim_p_error - row.p_error) < row.sim_p_error_high - row.sim_p_error_low < 0.3 * row.p_error
