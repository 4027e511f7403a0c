"""Fits: against SciPy on synthetic traces, and never a confident wrong answer."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize
from studies import build_study
from traces import carried, carried_density, random_traces

import jaxmc
from jaxmc import Channel, InputError, InputWarning
from jaxmc.engine.plan import Plan

LINE, FREE = {"channel": "anchored", "distance": "10 cm"}, ["flow", "diff_molecule"]
TIME = np.linspace(0.2, 16, 80)
NOISE = 0.01 * np.random.default_rng(0).normal(size=(4, 80))
TRACE = pd.DataFrame({"time": TIME, "signal": carried(TIME, 0.1, 0.02, 1e-4) + NOISE[0]})
RUNS = pd.concat(
    pd.DataFrame(
        {"run": run, "distance (m)": far, "time": TIME, "signal": carried(TIME, far, 0.02, 1e-4) + noise}
    )[cut:]
    for run, far, noise, cut in zip("abc", (0.1, 0.15, 0.2), NOISE, (0, 7, 20), strict=False)
).reset_index(drop=True)


def fit(data=TRACE, fixed=LINE, **section):
    return paper.sweep(fixed=fixed, fit={"data": data, "free": FREE} | section)


def by_run(data=RUNS, **more):
    return {"fixed": {"channel": "anchored"}, "fit": {"data": data, "free": FREE, "by": "run"}, **more}


def assert_near(row, **truth):
    assert row.converged and all(abs(row[name] - x) < 4 * row[f"{name}_se"] for name, x in truth.items())


def test_values_and_errors_are_scipys():
    found = fit().iloc[0]
    best, covariance = optimize.curve_fit(lambda t, *x: carried(t, 0.1, *x), TIME, TRACE.signal, (0.02, 1e-4))
    np.testing.assert_allclose(found[FREE].astype(float), best, rtol=1e-5)
    np.testing.assert_allclose([found.flow_se, found.diff_molecule_se], np.diag(covariance) ** 0.5, rtol=1e-3)
    assert found.rms == pytest.approx(np.mean((carried(TIME, 0.1, *best) - TRACE.signal) ** 2) ** 0.5)
    assert found.points == 80 and found.converged


@pytest.mark.parametrize(
    "kind",
    [
        "anchored",
        *(
            pytest.param(k, marks=pytest.mark.slow)
            for k in ("anchored density", "sphere", "passive", "mobile")
        ),
    ],
)
def test_random_traces_reach_scipys_residual_and_intervals_cover_the_truth(kind):
    study, truth = random_traces(kind, 200)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        found = paper.sweep(**study)
    assert (found.rms**2 * found.points <= truth.cost * (1 + 1e-6)).mean() >= 0.99
    for name in study["fit"]["free"]:
        assert 0.9 <= ((found[name] - truth[name]).abs() < 1.96 * found[f"{name}_se"]).mean() < 0.995, name


@settings(max_examples=10)
@given(metres=st.floats(-5, 2), seconds=st.floats(-5, 4))
def test_a_change_of_scale_scales_the_answer(metres, seconds):
    length, time = 10**metres, 10**seconds
    found = fit(TRACE.assign(time=TIME * time), LINE | {"distance": f"{0.1 * length!r} m"})
    np.testing.assert_allclose(found[FREE] * time / [length, length**2], fit()[FREE], rtol=1e-6)


@pytest.mark.slow
def test_a_late_pulse_with_a_gain_and_a_baseline():
    def pulsed(t):
        return integrate.quad(carried_density, max(t - 2, 0), max(t, 0), (0.1, 0.02, 1e-4))[0] / 2

    signal = 3 - 7 * np.array([pulsed(t - 1.5) for t in TIME]) + NOISE[1]
    found = fit(
        TRACE.assign(signal=signal),
        LINE | {"pulse_duration": 2},
        measures="density",
        free=[*FREE, "gain", "baseline", "start"],
    )
    assert_near(found.iloc[0], flow=0.02, diff_molecule=1e-4, gain=-7, baseline=3, start=1.5)


def test_groups_of_any_length_are_each_fitted_alone_and_one_fit_can_span_distances():
    found = paper.sweep(**by_run())
    assert list(found) == [
        *("run", "distance", *FREE, "flow_se", "diff_molecule_se", "rms", "points", "converged"),
        "channel",
    ]
    assert found.points.tolist() == [80, 73, 60]
    np.testing.assert_allclose(found[FREE][:1], fit()[FREE], rtol=1e-9)
    together = fit(RUNS.drop(columns="run"), {"channel": "anchored"})
    assert len(together) == 1 and together.flow_se[0] < found.flow_se.min() and "distance" not in together
    assert_near(together.iloc[0], flow=0.02, diff_molecule=1e-4)


def test_a_users_channel():
    channel = Channel(distribution=lambda t, distance, speed=1.0: 1 - jnp.exp(-speed * t / distance))
    data = TRACE.assign(signal=5 * (1 - np.exp(-0.3 * TIME)) + NOISE[2])
    found = fit(data, {"channel": channel, "distance": 1e-4}, free=["speed", "gain"])
    assert_near(found.iloc[0], speed=3e-5, gain=5)
    assert len(jaxmc.plot(found).axes) == 2


def test_a_file_with_its_own_headers_units_and_gaps(tmp_path):
    rows = [f"{t * 1e3:.1f};{y!r};21".replace(".", ",") for t, y in TRACE.to_numpy().tolist()]
    (tmp_path / "t.csv").write_text("\n".join(["Run of June", "t;Current (nA);T", *rows, "17000;;21"]))
    data = {"file": tmp_path / "t.csv", "columns": {"t": "time (ms)"}}
    with pytest.warns(InputWarning, match="row 83 .* has no signal and is skipped"):
        found = fit(data | {"labels": ["T"]}, signal="Current (nA)")
    np.testing.assert_allclose(found[FREE], fit()[FREE], rtol=1e-7)
    with pytest.raises(InputError, match=r"which column is the signal.*'Current \(nA\)' or 'T'"):
        fit(data)


@pytest.mark.slow
def test_values_that_the_data_cannot_tell_apart_are_named():
    with pytest.warns(InputWarning, match="cannot tell distance, flow and diff_molecule apart"):
        found = fit(fixed={"channel": "anchored"}, free=["distance", *FREE]).iloc[0]
    assert not found.converged and found.flow_se == np.inf and found.rms == pytest.approx(fit().rms[0])


def test_a_value_on_a_bound_correlated_residuals_and_pure_noise_are_warned_of():
    with pytest.warns(InputWarning, match="diff_molecule on a bound"):
        assert fit(free={"flow": [], "diff_molecule": [1e-6, "0.93 cm^2/s"]}).diff_molecule[0] == 0.93e-4
    with pytest.warns(InputWarning, match="standard errors are too small"):
        fit(TRACE.assign(signal=TRACE.signal + 0.03 * np.sin(TIME)))
    with pytest.warns(InputWarning, match="no better than a flat line"):
        assert not fit(TRACE.assign(signal=NOISE[3])).converged[0]


@pytest.mark.parametrize(
    ("data", "section", "message"),
    [
        (TRACE[:2], {}, "too few points"),
        (TRACE.rename(columns={"time": "when"}), {}, "no time column"),
        (TRACE.assign(signal=1.0), {}, "flat"),
        (TRACE.assign(time=-TIME), {}, "no point is after the release"),
        (TRACE.assign(signal=[*TRACE.signal[:-1], "overload"]), {}, "row 79.*overload"),
        (TRACE.assign(signal=[*TRACE.signal[:-1], np.inf]), {}, "row 79.*inf"),
        (TRACE.assign(flow=0.02), {}, "flow is free, but"),
        (TRACE, {"free": ["molecules"]}, "molecules cannot be fitted"),
        (TRACE, {"free": ["flwo"]}, "did you mean 'flow'"),
        (TRACE, {"free": []}, "at least one"),
        (TRACE, {"free": {"flow": [0.02, 0.01]}}, "lower bound"),
        (TRACE, {"by": "run"}, "unknown column 'run'"),
        (TRACE, {"measures": "counts"}, "response"),
    ],
)
def test_bad_input_names_its_cause(data, section, message):
    with pytest.raises(InputError, match=message):
        build_study({"fixed": LINE, "fit": {"data": data, "free": FREE} | section})


def test_a_group_that_cannot_be_fitted_stops_the_study_or_is_skipped():
    data = RUNS.assign(signal=RUNS.signal.where(RUNS.run != "b", 0))
    with pytest.raises(InputError, match=r"run = 'b'.*flat"):
        paper.sweep(**by_run(data))
    with pytest.warns(InputWarning, match="1 of 3 rows"):
        found = paper.sweep(**by_run(data, unresolved="skip"))
    assert found.flow.isna().tolist() == [False, True, False] and not found.converged[1]


@pytest.mark.parametrize("name", [None, "fit.csv", "fit.parquet"])
def test_a_result_is_cases_as_it_is(name, tmp_path):
    found, link = paper.sweep(**by_run()), {"channel": "anchored", "topology": "direct", "slot_duration": 9}
    rates = paper.sweep(cases=paper.run(by_run(), tmp_path / name) if name else found, fixed=link)
    alone = paper.sweep(cases=found[["distance", *FREE]].rename(columns={"distance": "d0 (m)"}), fixed=link)
    np.testing.assert_allclose(rates.rate, alone.rate)
    # A CSV spells `converged` in lower case, and the fit's channel gives way to the new one.
    carried_on = found.drop(columns=["converged", "channel"])
    pd.testing.assert_frame_equal(rates[carried_on.columns], carried_on, check_dtype=False)


def test_a_design_on_a_fit_keeps_both_flags():
    design = {"maximize": "throughput", "free": {"slot_duration": [1, 30]}}
    study = {"cases": paper.sweep(**by_run()), "fixed": {"channel": "anchored", "topology": "direct"}}
    assert {"fit_converged", "converged"} <= set(build_study(study | {"optimize": design}).columns)


def test_a_folder_resumes_and_draws_the_data_the_curves_and_the_residuals(tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "block_rows", lambda *_, **__: 2)
    whole = jaxmc.load(out := paper.run(by_run(), tmp_path / "out"))
    (out / "part-0000000001.parquet").unlink()
    pd.testing.assert_frame_equal(jaxmc.load(paper.run(by_run(), out)), whole)
    with pytest.raises(InputError, match="different study"):
        paper.run(by_run(RUNS.assign(signal=RUNS.signal + 1e-9)), out)
    above, below = jaxmc.plot(out).axes
    (dots, curve), expected = above.lines[:2], (0.1, whole.flow[0], whole.diff_molecule[0])
    np.testing.assert_allclose(dots.get_ydata(), TRACE.signal)
    np.testing.assert_allclose(curve.get_ydata(), carried(curve.get_xdata(), *expected), atol=1e-9)
    np.testing.assert_allclose(below.lines[0].get_ydata(), TRACE.signal - carried(TIME, *expected), atol=1e-9)
    assert (out / "_plot.png").exists()


@pytest.mark.slow
def test_a_cluster_gives_the_same_fits_and_draws():
    from distributed import Client, LocalCluster

    simulated = {"simulate": {"trials": 2000}, "grid": {"molecules": [30, 60]}}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        for study in (by_run(), simulated):
            pd.testing.assert_frame_equal(paper.sweep(**study, scheduler=client), paper.sweep(**study))
