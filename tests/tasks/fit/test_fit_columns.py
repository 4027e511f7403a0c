"""What each column of a fit's data means, and what the user is told of the rest."""

import re
import warnings

import numpy as np
import pandas as pd
import paper
import pytest
from studies import build_study
from traces import carried

import jaxmc
from jaxmc import InputError, InputWarning

LINE, FREE = {"channel": "anchored", "distance": "10 cm"}, ["flow", "diff_molecule"]
TIME = np.linspace(0.2, 16, 80)
CURVE = carried(TIME, 0.1, 0.02, 1e-4)
NOISE = 0.01 * np.random.default_rng(0).normal(size=(2, 80))
TRACE = pd.DataFrame({"time": TIME, "signal": CURVE + NOISE[0]})


def study(data, fixed=LINE, **section):
    return {"fixed": fixed, "fit": {"data": data, "free": FREE} | section}


def points(data, **section):
    return build_study(study(data, **section)).task.traces.points


def saved(frame, form, folder):
    if form == "frame":
        return frame
    getattr(frame, f"to_{form}")(folder / f"trace.{form}", index=False)
    return folder / f"trace.{form}"


@pytest.mark.parametrize("form", ["frame", "parquet", "csv"])
@pytest.mark.parametrize("dtype", ["int64", "uint16", "float32", "Int32", "Float32", "object", "str"])
def test_a_columns_storage_type_does_not_change_its_meaning(form, dtype, tmp_path):
    counts = pd.Series((100 * CURVE).astype(int)).astype(dtype)
    data = saved(pd.DataFrame({"time": TIME, "counts": counts, "reference": CURVE}), form, tmp_path)
    with pytest.raises(InputError, match="could be 'counts' or 'reference'"):
        points(data)
    with pytest.warns(InputWarning, match="does not use the data's column 'reference'"):
        np.testing.assert_array_equal(points(data, signal="counts").signal, (100 * CURVE).astype(int))


def test_a_start_gain_and_baseline_hold_for_their_rows():
    runs = pd.concat(
        pd.DataFrame(
            {"time": TIME + start, "Start (ms)": 1e3 * start, "gain": gain, "baseline (V)": base}
        ).assign(**{"Sensor (V)": base + gain * CURVE + noise})
        for start, gain, base, noise in zip((5, -2), (1, 3), (0.5, 7), NOISE, strict=True)
    )
    found = paper.sweep(**study(runs))
    assert found.flow[0] == pytest.approx(0.02, rel=2e-3) and found.converged[0]
    assert found.rms[0] == pytest.approx(NOISE.std(), rel=0.02)
    above, below = jaxmc.plot(found).axes
    assert [round(line.get_ydata().max()) for line in above.lines] == [1, 1, 3, 3]
    assert max(np.abs(line.get_ydata()).max() for line in below.lines) < 0.04


def test_your_own_header_can_be_mapped_to_the_start():
    data = {"file": TRACE.assign(time=TIME + 60, t0=1), "columns": {"t0": "start (min)"}}
    np.testing.assert_allclose(points(data).time, TIME)


@pytest.mark.parametrize(
    ("column", "section", "why"),
    [
        ({"gain": 2}, {"free": [*FREE, "gain"]}, "gain is free"),
        ({"start": 2}, {"start": 0}, r"\[fit\] sets start"),
        ({"start": "noon"}, {}, "row 0"),
    ],
)
def test_one_that_cannot_hold_is_named(column, section, why):
    with pytest.warns(InputWarning, match=f"has no effect on the fitted curve, because.*{why}"):
        found = points(TRACE.assign(**column), **section)
    assert (found.time == TIME).all() and not found.varying


@pytest.mark.parametrize("header", ["d (cm)", "Tube length (cm)"])
def test_dropped_numbers_are_named(header):
    with pytest.warns(InputWarning, match=f"does not use the data's column {re.escape(repr(header))}"):
        points(TRACE.assign(**{header: 10}), fixed={"channel": "anchored"})


def test_a_fit_must_be_given_what_its_curve_depends_on():
    fit = {"data": TRACE, "free": ["diff_molecule", "gain"]}
    with pytest.raises(InputError, match=r"it lacks distance\. "):
        jaxmc.sweep(fixed={"channel": "anchored"}, fit=fit)
    with pytest.raises(InputError, match=r"it lacks slot_duration\. "):
        jaxmc.sweep(
            fixed={"channel": "anchored"}, fit=fit | {"data": TRACE.assign(distance=0.01), "measures": "tap"}
        )


def test_labels_are_dropped_in_silence():
    data = {"file": TRACE.assign(kelvin=293, run=1, who="A"), "labels": ["kelvin"]}
    assert len(points(data).time) == 80


@pytest.mark.parametrize("order", [1, -1])
def test_stacked_runs_are_refused_but_shuffled_rows_are_not(order):
    stacked = pd.concat([TRACE[::order].assign(run=1), TRACE[::order].assign(run=2)], ignore_index=True)
    with pytest.raises(InputError, match=r'time starts again at row 80 .*by = "run"'):
        points(stacked)
    assert points(stacked, by="run").sizes.tolist() == [80, 80]
    assert points(stacked.sample(frac=1, random_state=0)).sizes.tolist() == [160]


def test_a_row_of_means_is_left_out(tmp_path):
    rows = TRACE.assign(note="")
    pd.concat([rows, TRACE.mean().to_frame().T.assign(note="Mean")]).to_csv(tmp_path / "a.csv", index=False)
    with warnings.catch_warnings(record=True, action="always") as said:
        assert points(tmp_path / "a.csv").sizes.tolist() == [80]
    assert "left out of a.csv, as a summary: row 82, labelled 'Mean'" in str(said[0].message)


@pytest.mark.parametrize(("units", "factor"), [("s,V", 1), ("ms,mV", 1e-3), ("[min],a.u.", 60)])
def test_a_row_of_units(units, factor, tmp_path):
    (tmp_path / "a.csv").write_text(f"time,Sensor\n{units}\n{TRACE.to_csv(index=False, header=False)}")
    found = points(tmp_path / "a.csv")
    np.testing.assert_allclose([found.time, found.signal], [factor * TIME, TRACE.signal])
