"""Delays, pulses and endless streams."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper import Link
from scipy import integrate, special, stats
from studies import build_study, study_in

import jaxmc
from jaxmc import Channel, InputError
from jaxmc.engine.plan import Plan

DATA = Path(__file__).parents[2] / "data"
SPHERE = {"topology": "direct", "channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11}
SPHERE |= {"slot_duration": 0.2, "molecules": 300.0}
TUBE = {"topology": "direct", "channel": "anchored", "distance": 8e-4, "flow": 1e-3, "diff_molecule": 7e-10}
TUBE |= {"slot_duration": 0.1, "molecules": 100.0, "noise_mean": 1.0, "statistics": "poisson"}


def absorbed(t):
    """The share that SPHERE has absorbed."""
    return 0.5 * special.erfc(5e-6 / np.sqrt(4 * 8e-11 * np.maximum(t, 1e-300)))


def pulsed(t, pulse):
    return integrate.quad(absorbed, max(t - pulse, 0), max(t, 0), epsabs=0, epsrel=1e-13)[0] / pulse


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
@pytest.mark.parametrize("channel", ["sphere", "anchored", "passive"])
def test_the_reference_table(channel):
    table = pd.read_csv(DATA / "timing.csv").query("channel == @channel")
    found = paper.sweep(cases=paper.as_cases(table.drop(columns=["p_error", "rate"])))
    np.testing.assert_allclose(found.p_error, table.p_error, rtol=1e-6)
    np.testing.assert_allclose(found.rate, table.rate, rtol=1e-4)


@pytest.mark.slow
def test_a_tube_and_a_long_memory():
    assert paper.sweep(**study_in("tube")).p_error[0] == pytest.approx(2.462141e-9, rel=1e-6, abs=0)
    fixed = study_in("long_memory")["fixed"]
    found = paper.sweep(fixed=fixed, grid={"channel_memory": [fixed.pop("channel_memory"), "inf"]})
    assert found.p_error[0] == pytest.approx(0.0205332549, rel=1e-8)
    assert found.p_error[1] == pytest.approx(0.02123, abs=5e-6)


@settings(max_examples=12)
@given(delay=st.floats(0, 0.7), pulse=st.floats(1e-6, 0.9))
def test_taps_are_differences_of_the_mean_response(delay, pulse):
    with jax.enable_x64(True):
        link = Link(**SPHERE, slots=4, receiver_delay=delay + 1e-9, pulse_duration=pulse)
        edges = [pulsed(delay + 1e-9 + 0.2 * m, pulse) for m in range(5)]
        np.testing.assert_allclose(jaxmc.arrival_probabilities(link)[0], np.diff(edges), rtol=1e-8)


def test_later_symbols_interfere_until_the_frame_ends(x64):
    details = jaxmc.slot_details(Link(**SPHERE, slots=5, receiver_delay=0.5, noise_mean=0))
    lags = np.arange(5)[:, None] - np.arange(5)
    taps = absorbed(0.5 + 0.2 * (lags + 1)) - absorbed(0.5 + 0.2 * lags)
    np.testing.assert_allclose(details.mean0, 150 * np.where(lags == 0, 0, taps).sum(1), rtol=1e-12)


@pytest.mark.slow
def test_a_delayed_stream_against_every_pattern():
    edges = absorbed(0.3 + 0.2 * np.arange(-2, 5))
    means = 300 * np.diff(edges)  # of lags -2 to 3
    patterns = (np.arange(32)[:, None] >> np.arange(5) & 1) @ np.delete(means, 2) + 10
    counts = np.arange(400)[:, None]
    misses = stats.poisson.cdf(counts, patterns + means[2]).mean(1)
    expected = (0.5 * (stats.poisson.sf(counts, patterns).mean(1) + misses)).min()
    fixed = SPHERE | {
        "statistics": "poisson",
        "average": "steady",
        "channel_memory": 3,
        "receiver_delay": 0.3,
    }
    assert paper.sweep(fixed=fixed).p_error[0] == pytest.approx(expected, rel=1e-9)


def test_an_endless_stream_is_the_limit_of_long_ones():
    taps = np.diff(absorbed(0.2 * np.arange(2_000_001)))
    late, squares = 0.5 - taps[0], (taps[1:] ** 2).sum()
    mean = 150 * late + 10
    variance = 150 * (late - squares) + 300**2 * squares / 4 + 10 + mean
    with jax.enable_x64(True):
        details = jaxmc.slot_details(Link(**SPHERE, average="steady"))
    assert details.mean0[-1] == pytest.approx(mean, rel=1e-6)
    assert details.var0[-1] == pytest.approx(variance, rel=1e-6)


@pytest.mark.slow
def test_timing_acts_on_taps_and_on_a_users_channel_as_on_a_built_in_one():
    def distribution(t, distance, diff_molecule):
        return 0.5 * jax.scipy.special.erfc(distance / jnp.sqrt(4 * diff_molecule * t))

    timing = {"receiver_delay": 0.25, "pulse_duration": 0.3}
    found = paper.sweep(
        fixed={k: v for k, v in SPHERE.items() if k != "channel"} | timing,
        grid={"channel": ["sphere", Channel(distribution=distribution)]},
    )
    assert found.p_error[1] == pytest.approx(found.p_error[0], rel=1e-8)
    with jax.enable_x64(True):
        late = Link(channel=Channel(taps=[0, 0, 0.4, 0.1]), slots=3, slot_duration=1.0, receiver_delay=2.0)
        np.testing.assert_allclose(jaxmc.arrival_probabilities(late)[0], [0.4, 0.1, 0], atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("statistics", ["gaussian", "poisson"])
def test_gradients_in_the_delay_and_the_pulse(statistics):
    names, fixed = ["receiver_delay", "pulse_duration"], SPHERE | {"statistics": statistics, "slots": 6}
    point = np.array([0.07, 0.12])
    slopes = paper.sweep(
        fixed=fixed | dict(zip(names, point, strict=True)), gradients={"of": "p_error", "wrt": names}
    )
    near = pd.DataFrame(point + 1e-7 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), columns=names)
    differences = -np.diff(paper.sweep(fixed=fixed, cases=near).p_error.to_numpy().reshape(2, 2))[:, 0] / 2e-7
    np.testing.assert_allclose([slopes[f"d_p_error_d_{name}"][0] for name in names], differences, rtol=1e-5)


@pytest.mark.slow
def test_the_best_delay_for_the_tube():
    fixed = TUBE | {"average": "steady"}
    best = paper.sweep(fixed=fixed, optimize={"minimize": "p_error", "free": {"receiver_delay": [0, 2]}})
    scanned = paper.sweep(fixed=fixed, grid={"receiver_delay": np.linspace(0.7, 0.8, 201)})
    assert best.p_error[0] <= scanned.p_error.min() * (1 + 1e-6)
    assert best.receiver_delay_opt[0] == pytest.approx(
        scanned.receiver_delay[scanned.p_error.idxmin()], abs=2e-3
    )


@pytest.mark.parametrize("grid", [{"receiver_delay": [0, 0.1, 3]}, {"channel_memory": [0, 5, 90, "inf"]}])
def test_a_sweep_of_the_delay_or_the_memory_has_one_kernel(grid):
    study = build_study({"fixed": SPHERE | {"average": "steady"}, "grid": grid})
    assert len(set(Plan(study).shapes.values())) == 1


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"average": "steady"}, "no steady state"),
        (SPHERE | {"average": "steady", "slots": 2, "molecules": {"per_slot": [1, 2]}}, "needs a frame"),
        ({"statistics": "poisson", "receiver_delay": 0.01}, "receiver_delay between moving nodes"),
        ({"pulse_duration": -1}, "at least 0"),
    ],
)
def test_refusals(fixed, message):
    with pytest.raises(InputError, match=message):
        build_study({"fixed": fixed})
