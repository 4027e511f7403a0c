"""What a figure leaves out, marks and cuts off."""

import numpy as np
import pandas as pd
import paper
import pytest

import jaxmc
from jaxmc import InputError


def designs(rows=4):
    frame = pd.DataFrame(
        {"distance": np.repeat(np.arange(1, 6) * 1e-6, rows), "molecules": [*range(rows)] * 5}
    )
    frame = frame.assign(slot_duration_opt=np.linspace(1, 2, len(frame)), feasible=True, converged=True)
    frame.loc[frame.distance == 4e-6, ["feasible", "converged"]] = False
    frame.loc[1, "converged"] = False
    return frame


def test_a_map_leaves_infeasible_designs_blank_and_marks_unsettled_ones():
    axes = jaxmc.plot(designs(), "distance", "molecules", z="slot_duration_opt").axes[0]
    assert axes.collections[0].get_array().mask.tolist() == [[False, False, False, True, False]] * 4
    assert axes.lines[0].get_xydata().tolist() == [[1, 1]]
    assert axes.get_legend().get_texts()[0].get_text() == "Not converged"


def test_lines_break_at_infeasible_designs():
    *lines, marks = jaxmc.plot(designs(), "distance", "slot_duration_opt").axes[0].lines
    assert [np.isnan(line.get_ydata()).tolist() for line in lines] == [[False, False, False, True, False]] * 4
    assert marks.get_xdata().tolist() == [1]
    with pytest.raises(InputError, match="no row meets the limits"):
        jaxmc.plot(designs().assign(feasible=False), "distance", "slot_duration_opt")
    assert np.isfinite(jaxmc.plot(designs(), "distance", "feasible").axes[0].lines[0].get_ydata()).all()


def test_a_thinned_line_keeps_its_gap_and_a_lone_point_is_seen():
    frame = pd.DataFrame({"molecules": np.arange(50_000), "rate": np.linspace(0, 1, 50_000)})
    frame.loc[[20_001, 20_003], "rate"] = np.nan
    (line,) = jaxmc.plot(frame, "molecules", "rate").axes[0].lines
    assert line.get_xdata()[np.isnan(line.get_ydata())].tolist() == [20_001, 20_003]
    assert line.get_xdata()[line.get_markevery()].tolist() == [20_002]


def errors(*values):
    return pd.DataFrame(
        {"distance": np.arange(1, len(values) + 1) * 1e-6, "p_error": values, "p_detect": 0.9}
    )


@pytest.mark.parametrize("y", ["p_error", ["p_detect", "p_error"]])
def test_error_rates_get_a_log_axis_with_a_floor(y):
    axes = jaxmc.plot(errors(1e-184, 1e-6, 0.1), "distance", y).axes[0]
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] == 1e-12 and 0.1 < axes.get_ylim()[1] <= 1
    assert jaxmc.plot(errors(0.01, 0.15), "distance", y).axes[0].get_yscale() == "log"


def test_there_is_no_floor_above_every_curve_and_no_log_axis_within_a_decade():
    assert jaxmc.plot(errors(1e-80, 1e-30), "distance", "p_error").axes[0].get_ylim()[0] < 1e-80
    assert jaxmc.plot(errors(0.02, 0.15), "distance", "p_error").axes[0].get_yscale() == "linear"


def test_limits_are_in_si_or_have_a_unit(command, tmp_path):
    frame = errors(1e-184, 1e-6, 0.1)
    axes = jaxmc.plot(frame, "distance", "p_error", xlim=[1.5e-6, "2500 nm"], ylim=[1e-30, None]).axes[0]
    assert axes.get_xlim() == pytest.approx((1.5, 2.5)) and axes.get_ylim() == pytest.approx(
        (1e-30, 0.3), rel=1e-9, abs=0
    )
    for limits, message in (([0, 1], "above 0"), (1, r"must be \[low, high\]"), (["1 s", 1], "ylim")):
        with pytest.raises(InputError, match=message):
            jaxmc.plot(frame, "distance", "p_error", ylim=limits)
    plot = {"x": "distance", "y": "rate", "xlim": ["auto", "9 um"]}
    out = paper.run({"grid": {"distance": [1e-6, 2e-6]}, "plot": plot}, tmp_path / "out.csv")
    assert jaxmc.plot(out).axes[0].get_xlim()[1] == pytest.approx(9)
    assert command("plot", out, "--xlim", "0,5um", "--ylim", "0,auto")[0] == 0
    assert command("plot", out, "--xlim", "5um")[0] == 2


@pytest.mark.parametrize(
    ("channel", "column", "words"),
    [("sphere", "density", "hitting rate"), ("passive", "response", "observation")],
)
def test_an_impulse_response_is_called_that(channel, column, words):
    frame = pd.DataFrame({"time": [1.0, 2.0], column: [0.1, 0.2]})
    frame.attrs = {"fixed": {"channel": channel}, "parameters": ["time"]}
    assert jaxmc.plot(frame, "time", column).axes[0].get_ylabel().startswith(f"Impulse response: {words}")


@pytest.mark.parametrize("style", ["default", "classic", None])
def test_no_named_style_brings_type_3_fonts(style, tmp_path):
    jaxmc.plot(errors(0.1, 0.2), "distance", "p_error", style=style, file=tmp_path / "figure.pdf")
    drawn = (tmp_path / "figure.pdf").read_bytes()
    assert b"Type3" not in drawn and b"FontFile2" in drawn


def test_an_error_rate_does_not_cut_off_a_throughput_beside_it():
    frame = errors(1e-6, 1e-3, 0.1).assign(throughput=[30, 20, 5])
    axes = jaxmc.plot(frame, "distance", ["p_error", "throughput"]).axes[0]
    assert axes.get_ylim()[1] > 30 and axes.get_ylabel() == "Error probability,\nThroughput (bit/s)"


def test_a_design_for_each_slot_is_blank_if_it_is_infeasible():
    frame = pd.DataFrame({"distance": [1e-6, 2e-6], "molecules_opt_0": [5, 6], "molecules_opt_1": [7, 8]})
    lines = jaxmc.plot(frame.assign(feasible=[True, False]), "slot", "molecules_opt").axes[0].lines
    assert [np.isnan(line.get_ydata()).all() for line in lines] == [False, True]


def test_a_design_stays_infeasible_beside_a_result_that_had_no_limits():
    plain, designed = errors(0.1, 0.2), errors(0.01, 0.02).assign(feasible=[True, False])
    lines = jaxmc.plot([plain, designed], "distance", "p_error").axes[0].lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], [[0.1, 0.2], [0.01, np.nan]])


def test_designs_that_did_not_keep_their_flag_are_drawn_with_a_warning():
    frame = designs().drop(columns="feasible")
    frame.attrs = {"optimize": {"subject_to": [{"metric": "p_error", "max": 0.1}]}}
    with pytest.warns(jaxmc.InputWarning, match="designs that break a limit"):
        jaxmc.plot(frame, "distance", "slot_duration_opt")


def test_lines_with_limits_of_their_own_do_not_become_a_map():
    assert jaxmc.plot(designs(13), "distance", "slot_duration_opt").axes[0].collections
    axes = jaxmc.plot(designs(13), "distance", "slot_duration_opt", ylim=[1, 1.5]).axes[0]
    assert not axes.collections and axes.get_ylim() == (1, 1.5)


def test_a_colour_bar_shows_that_some_error_rates_lie_below_it():
    frame = designs(2).assign(p_error=[0, *np.geomspace(1e-8, 0.1, 9)], feasible=True)
    axes = jaxmc.plot(frame, "distance", "molecules", z="p_error").axes[0]
    assert axes.collections[0].colorbar.extend == "min"


def test_limits_that_would_mislead_are_refused():
    with pytest.raises(InputError, match="give both ends"):
        jaxmc.plot(errors(1e-184, 1e-6, 0.1), "distance", "p_error", ylim=["auto", 1e-15])
    frame = pd.DataFrame({"molecules": [1, 10, 100], "rate": [0.1, 0.2, 0.3]})
    frame.attrs = {"decibels": ["molecules"]}
    assert jaxmc.plot(frame, "molecules", "rate", xlim=["0 dB", "10 dB"]).axes[0].get_xlim() == (0, 10)
    with pytest.raises(InputError, match="in decibels"):
        jaxmc.plot(frame, "molecules", "rate", xlim=[1, 10])


@pytest.mark.parametrize(
    ("column", "study", "label"),
    [
        ("p_error", {"gradients": {"smooth": True}}, "Smoothed error probability"),
        ("objective", {"optimize": {"maximize": "rate / molecules"}}, "rate / molecules"),
        ("d_p_error_d_distance", {}, "∂(error probability) / ∂(distance) (per m)"),
    ],
)
def test_a_label_says_what_is_drawn(column, study, label):
    frame = pd.DataFrame({"molecules": [1, 2], column: [0.1, 0.2]})
    frame.attrs = study
    assert jaxmc.plot(frame, "molecules", column).axes[0].get_ylabel() == label


def test_a_studys_limits_may_be_in_decibels(tmp_path):
    study = {"grid": {"snr": ["0 dB", "10 dB"]}, "derived": {"molecules": "30 * snr"}}
    out = paper.run(
        study | {"plot": {"x": "snr", "y": "rate", "xlim": ["0 dB", "20 dB"]}}, tmp_path / "a.csv"
    )
    assert jaxmc.plot(out).axes[0].get_xlim() == (0, 20)
