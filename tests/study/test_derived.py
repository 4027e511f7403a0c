"""Formulas in `[derived]`."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import build_study, study_in

import jaxmc
from jaxmc import InputError

SPHERE = {"topology": "direct", "channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11}
BUDGET = {"molecules": "budget * slot_duration"}


def test_an_axis_of_signal_to_noise():
    found = paper.sweep(**study_in("snr_axis"))
    assert found.snr[3] == pytest.approx(1000)
    assert found.molecules[3] == pytest.approx(1748.875468, rel=1e-9)
    assert found.p_error[3] == pytest.approx(0.0508471826, rel=1e-8)
    axes = jaxmc.plot(found, "snr", "p_error").axes[0]
    assert axes.get_xlabel() == "snr (dB)"
    np.testing.assert_allclose(axes.lines[0].get_xdata(), [0, 10, 20, 30, 40], atol=1e-12)


@given(x=st.floats(0.1, 50), y=st.floats(0.1, 3))
def test_formulas_are_worked_out_in_any_order(x, y):
    derived = {
        "noise_var": "max(noise_mean, 2, y) ** 2 / pi + abs(-log10(x))",
        "noise_mean": "round(sqrt(x) * exp(-y) + min(x, log(1 + y)))",
    }
    columns = build_study({"grid": {"x": [x]}, "fixed": {"y": y}, "derived": derived}).rows.columns(0, 1)
    mean = round(x**0.5 * np.exp(-y) + min(x, np.log(1 + y)))
    assert columns["noise_mean"][0] == mean
    assert columns["noise_var"][0] == pytest.approx(max(mean, 2, y) ** 2 / np.pi + abs(np.log10(x)))


def test_a_derived_value_acts_as_if_it_were_given():
    derived = paper.sweep(fixed={"budget": 4000}, grid={"slot_duration": [0.01, 0.02]}, derived=BUDGET)
    given = paper.sweep(paired={"slot_duration": [0.01, 0.02], "molecules": [40, 80]})
    np.testing.assert_array_equal(derived[given.columns], given)


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"molecules": "__import__('os').getcwd()"}, "molecules"),
        ({"molecules": "distance.real"}, "molecules"),
        ({"molecules": "[1][0]"}, "molecules"),
        ({"molecules": "1 +"}, "molecules"),
        ({"molecules": "sin(1)"}, "molecules.*sin"),
        ({"molecules": "(" * 300 + "1" + ")" * 300}, "molecules"),
        ({"molecules": "1" + "+1" * 5000}, "molecules"),
        ({"molecules": "9 ** 9 ** 9 ** 9"}, "molecules"),
        ({"molecules": "2 * budgit"}, "molecules.*budgit"),
        ({"molecules": "noise_mean", "noise_mean": "molecules"}, "circle"),
        ({"slot_duration": "tap"}, "circle"),
        ({"molecules": "15 - noise_var"}, r"molecules.*row 1"),
        ({"molecules": "sqrt(15 - noise_var)"}, r"molecules.*row 1"),
        ({"noise_var": "1"}, "given twice"),
        ({"channel": "1"}, "channel"),
    ],
)
def test_a_bad_formula_names_its_entry(derived, message):
    with pytest.raises(InputError, match=message):
        build_study({"grid": {"noise_var": [10, 20]}, "derived": derived})


def test_a_variable_that_no_formula_uses_is_unknown():
    with pytest.raises(InputError, match="unknown parameter 'snr'"):
        build_study({"fixed": {"snr": 3, "budget": 1}, "derived": BUDGET})


def test_gradients_see_through_formulas():
    fixed, derived = SPHERE | {"slot_duration": 0.2}, {"molecules": "budget * slot_duration / tap"}
    wrt = {"of": "p_error", "wrt": ["budget", "distance"]}
    slopes = paper.sweep(fixed=fixed | {"budget": 200}, derived=derived, gradients=wrt)
    del fixed["distance"]
    steps = {"budget": [200.001, 199.999, 200, 200], "distance": [5e-6, 5e-6, 5.0001e-6, 4.9999e-6]}
    near = paper.sweep(fixed=fixed, paired=steps, derived=derived).p_error
    assert slopes.d_p_error_d_budget[0] == pytest.approx((near[0] - near[1]) / 0.002, rel=1e-6)
    assert slopes.d_p_error_d_distance[0] == pytest.approx((near[2] - near[3]) / 2e-10, rel=1e-6)


@pytest.mark.slow
def test_the_best_slot_under_a_budget():
    study = {"fixed": SPHERE | {"budget": 2000, "average": "steady"}, "derived": BUDGET}
    best = paper.sweep(**study, optimize={"maximize": "throughput", "free": {"slot_duration": [0.02, 2]}})
    scanned = paper.sweep(**study, grid={"slot_duration": np.geomspace(0.02, 2, 2000)})
    assert best.throughput[0] == pytest.approx(scanned.throughput.max(), rel=1e-5)
    assert best.molecules[0] == pytest.approx(2000 * best.slot_duration_opt[0])


def test_formulas_are_in_the_fingerprint():
    one, other = (
        build_study({"derived": {"molecules": text}}) for text in ("2 * noise_mean", "3 * noise_mean")
    )
    assert one.fingerprint != other.fingerprint


def test_set_replaces_a_formula(run_paper):
    Path("s.toml").write_text('[grid]\nnoise_mean = [5, 10]\n[derived]\nmolecules = "4 * noise_mean"\n')
    assert run_paper("s.toml", "--set", "molecules=30", "-o", "a.csv")[0] == 0
    assert run_paper("s.toml", "--set", "molecules=3 * noise_mean", "-o", "b.csv")[0] == 0
    assert jaxmc.load("b.csv").molecules.tolist() == [15, 30]
    assert jaxmc.load("a.csv").p_error[1] == pytest.approx(jaxmc.load("b.csv").p_error[1], rel=1e-12)


@pytest.mark.parametrize(("symbol", "meant"), [("V", "flow"), ("K", "slots"), ("tau", "slot_duration")])
def test_a_symbol_in_a_formula_is_refused_with_the_name_to_write(symbol, meant):
    design = {"maximize": f"rate / {symbol}", "free": {"beta": [0.1, 0.9]}}
    for study in ({"derived": {"molecules": f"6 * {symbol}"}}, {"optimize": design}):
        with pytest.raises(InputError, match=f"{symbol} is the symbol of {meant}.*write {meant}"):
            build_study(study | {"fixed": {symbol: 3}})


def test_a_column_that_a_formula_names_still_sets_its_parameter():
    found = paper.sweep(cases=pd.DataFrame({"tau_ms": [5, 20]}), derived={"molecules": "6*tau_ms"})
    plain = paper.sweep(paired={"slot_duration": [0.005, 0.02], "molecules": [30, 120]})
    pd.testing.assert_frame_equal(found[plain.columns], plain, check_dtype=False)


@pytest.mark.parametrize("more", [{}, {"gradients": {"of": "rate", "wrt": ["molecules"]}}])
def test_formulas_are_in_si_whatever_unit_a_channel_wants(more):
    def drift(t, distance, speed=100.0):
        return 1 - jnp.exp(-t * speed * 1e-6 / distance)

    fixed = {"channel": jaxmc.Channel(distribution=drift, units={"speed": "um/s"}), "topology": "direct"}
    plain = paper.sweep(fixed=fixed | {"slot_duration": 0.02}, **more)
    found = paper.sweep(fixed=fixed, derived={"slot_duration": "2*distance/speed"}, **more)
    assert found.slot_duration[0] == pytest.approx(0.02)
    back = paper.sweep(fixed=fixed | {"tau": 0.02}, derived={"speed": "2*distance/slot_duration"}, **more)
    assert [found.p_error[0], back.p_error[0]] == pytest.approx([plain.p_error[0]] * 2)


@pytest.mark.parametrize(
    "given",
    [
        {"fixed": {"snr_db": "13 dB"}},
        {"grid": {"snr_db": {"from": "0 dB", "to": "13 dB", "points": 2}}},
        {"cases": pd.DataFrame({"snr_db": ["13 dB"]})},
        {"cases": pd.DataFrame({"snr_db (dB)": [13]})},
    ],
)
def test_decibels_converted_twice_are_refused(given):
    derived = {"molecules": "10**(snr_db/10)"}
    with pytest.raises(InputError, match=r"snr_db is given in dB.*converts it again"):
        build_study(given | {"derived": derived})
    rows = build_study({"fixed": {"snr_db": 13}, "derived": derived}).rows
    assert rows.columns(0, 1)["molecules"] == pytest.approx(19.9526231)


def test_isi_sum_is_the_sum_of_the_taps_behind_the_last_symbol(x64):
    fixed, grid = {"topology": "direct", "channel": "sphere"}, {"channel_memory": [2, np.inf]}
    grid |= {"average": ["frame", "steady"], "slots": [4, 9]}
    found = paper.sweep(task="evaluate", fixed=fixed, grid=grid, derived={"threshold": "100 * isi_sum"})
    q = np.cumsum(jaxmc.arrival_probabilities(paper.Link(**fixed))[0])
    expected = np.array([*[q[2]] * 4, q[3], q[8], 5 / 6, 5 / 6]) - q[0]
    np.testing.assert_allclose(found.threshold, 100 * expected, rtol=1e-6)


def test_a_ratio_may_go_back_to_decibels_and_be_converted_then():
    derived = {"level": "10 * log10(snr) + 10", "molecules": "10**(level/10)"}
    rows = build_study({"fixed": {"snr": "13 dB"}, "derived": derived}).rows
    assert rows.columns(0, 1)["molecules"] == pytest.approx(199.526231)
