"""What figures show."""

import numpy as np
import pandas as pd
import paper
import pytest
from scipy.stats import qmc

import jaxmc
from jaxmc import InputError, InputWarning

NOISE = {"from": 1, "to": 50, "points": 30, "scale": "log"}


def test_other_parameters_become_lines_with_units_and_the_studys_scale():
    frame = paper.sweep(
        paired={"relay_pd": [0.9, 1], "relay_pf": [0.1, 0]},
        grid={"distance": ["1 um", "2 um", "3 um"], "noise_var": NOISE},
    )
    (axes,) = jaxmc.plot(frame, "noise_var", "throughput").axes
    assert len(axes.lines) == 6 and (axes.get_xscale(), axes.get_ylabel()) == ("log", "Throughput (bit/s)")
    np.testing.assert_array_equal(axes.lines[5].get_xydata(), frame[["noise_var", "throughput"]][-30:])
    assert {"Distance (µm)", "3", "0.9, 0.1"} <= {text.get_text() for text in axes.get_legend().get_texts()}
    (axes,) = jaxmc.plot(frame, "d0", ["p_miss", "p_error"], where={"noise_var": 1, "relay_pd": 1}).axes
    assert len(axes.lines) == 2 and axes.get_xlabel() == "Distance (µm)"
    np.testing.assert_allclose(axes.lines[0].get_xdata(), [1, 2, 3])


def test_two_axes_make_a_heat_map():
    frame = paper.sweep(grid={"molecules": range(10, 210, 10), "noise_var": NOISE})
    for figure in (
        jaxmc.plot(frame, "noise_var", "rate"),
        jaxmc.plot(frame, "noise_var", "molecules", z="rate"),
    ):
        axes, bar = figure.axes
        np.testing.assert_array_equal(axes.collections[0].get_array(), frame.rate.to_numpy().reshape(20, 30))
        assert bar.get_ylabel() == "Rate (bit/slot)"


def test_hundreds_of_lines_say_what_to_fix():
    frame = paper.sweep(grid={"molecules": range(20), "noise_mean": range(10), "beta": [0.4, 0.5]})
    with pytest.raises(InputError, match=r"200 lines; fix some of molecules \(20 values\), noise_mean"):
        jaxmc.plot(frame, "beta", "rate")


def test_a_sample_is_a_cloud_of_points():
    frame = paper.sweep(sample={"points": 256, "ranges": {"beta": [0, 1], "molecules": [1, 99]}})
    (line,) = jaxmc.plot(frame, "beta", "rate").axes[0].lines
    assert line.get_linestyle() == "None" and len(line.get_xdata()) == 256


def test_a_large_sample_is_thinned_evenly():
    frame = pd.DataFrame(qmc.Sobol(2, rng=0).random(1 << 20)[:790_000], columns=["beta", "relay_pd"])
    dots = jaxmc.plot(frame.assign(rate=frame.relay_pd), "beta", "rate").axes[0].lines[0].get_xydata()
    assert len(dots) == 50_000 and np.histogram2d(*dots.T, bins=8, range=[(0, 1)] * 2)[0].min() > 600


def test_millions_of_rows_are_thinned_without_losing_a_spike():
    frame = pd.DataFrame({"beta": np.linspace(0, 1, 2_000_000), "rate": 0.1})
    frame.loc[1_234_567, "rate"] = 0.9
    (line,) = jaxmc.plot(frame, "beta", "rate").axes[0].lines
    assert len(line.get_xdata()) < 5000 and line.get_ydata().max() == 0.9


def test_simulated_points_carry_error_bars():
    frame = pd.DataFrame(
        {
            "beta": [0.4, 0.5],
            "p_error": 0.1,
            "sim_p_error": 0.2,
            "sim_p_error_low": 0.15,
            "sim_p_error_high": 0.3,
        }
    )
    (bars,) = jaxmc.plot(frame, "beta", "sim_p_error").axes[0].containers
    np.testing.assert_allclose(bars[2][0].get_segments()[0], [[0.4, 0.15], [0.4, 0.3]])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_formats_and_labels_that_stay_text(tmp_path, suffix, start):
    labels = ["$x", r"$\nonsense{$", "_hidden", "<b>&"]
    frame = paper.sweep(cases=pd.DataFrame({"note": labels}), grid={"molecules": [30, 60]})
    jaxmc.plot(frame, "note", "rate", file=tmp_path / f"by_label.{suffix}")
    jaxmc.plot(frame, "molecules", "rate", title="$5 or $6", file=(path := tmp_path / f"a.{suffix}"))
    assert path.read_bytes().startswith(start)
    if suffix == "svg":
        assert all(f">{text}<" in path.read_text() for text in (*labels[:3], "&lt;b&gt;&amp;", "$5 or $6"))


def test_a_users_own_picture_is_not_replaced(tmp_path):
    (tmp_path / "out.png").write_text("mine")
    with pytest.warns(InputWarning, match="did not draw it"):
        paper.run(grid={"beta": [0.4, 0.5]}, plot={"x": "beta", "y": "rate"}, out=tmp_path / "out.csv")
    assert (tmp_path / "out.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": "raet"}, "'rate'"),
        ({"x": "tau"}, "does not vary"),
        ({"file": "a.bmp"}, ".png"),
        ({"where": {"beta": 0.9}}, "no row"),
        ({"y": None}, "say what"),
    ],
)
def test_bad_plots(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxmc.plot(pd.DataFrame({"beta": [0.1, 0.2], "rate": 0.1}), **{"x": "beta", "y": "rate"} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_simulated_points_beside_formulas_on_another_grid(stored, tmp_path):
    fixed = {"topology": "direct", "channel": "anchored", "statistics": "poisson"}
    studies = [
        {"fixed": fixed, "grid": {"molecules": range(5, 60)}},
        {"fixed": fixed, "grid": {"molecules": [7.5, 12, 20]}, "simulate": {"trials": 2000}},
    ]
    frames = [paper.sweep(**study) for study in studies]
    results = [paper.run(study, tmp_path / str(n)) for n, study in enumerate(studies)] if stored else frames
    (axes,) = jaxmc.plot(results, "molecules", "p_error").axes
    (points,) = axes.containers
    np.testing.assert_allclose(points[0].get_xydata(), frames[1][["molecules", "sim_p_error"]])
    np.testing.assert_allclose(axes.lines[0].get_xydata(), frames[0][["molecules", "p_error"]])
    assert all(text.get_text() for text in axes.get_legend().get_texts())
