"""A study says what it assumed, once, and names the setting that mends it."""

import warnings

import numpy as np
import pandas as pd
import paper
import pytest
from studies import build_study, open_study

from jaxmc import InputError, InputWarning

SPHERE = {"topology": "direct", "channel": "sphere"}
TUBE = {
    "topology": "direct",
    "channel": "anchored",
    "distance": "800 um",
    "diff_molecule": 7e-10,
    "slot_duration": 0.1,
}


def said(action, **study):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(study) if action is build_study else action(**study)
    return [str(warning.message) for warning in caught if warning.category is InputWarning]


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (
            SPHERE | {"channel_memory": 199},
            "channel_memory = 199 is cut to 9 by a frame of 10 slots; set slots = 200",
        ),
        (
            {"topology": "direct", "channel": {"taps": [0.05] * 12}},
            "has 12 taps, which are cut to a frame of 10",
        ),
    ],
)
def test_one_warning_names_the_mend(fixed, message):
    (warning,) = said(build_study, fixed=fixed, grid={"molecules": [10, 20, 30]})
    assert message in warning


@pytest.mark.parametrize(
    "fixed",
    [
        SPHERE | {"channel_memory": 9},
        SPHERE | {"channel_memory": "inf"},
        SPHERE | {"channel_memory": 199, "average": "steady"},
        {"topology": "direct", "channel": {"taps": [0.05] * 12}, "channel_memory": 4},
        {"topology": "direct", "channel": {"taps": [0.05] * 10 + [0]}},
        {"noise_mean": 0, "noise_var": 0, "counting_error": 1},
        {"noise_mean": 0, "statistics": "poisson"},
        {"noise_var": 0},
    ],
)
def test_an_ordinary_study_stays_quiet(fixed):
    assert said(build_study, fixed=fixed) == []


def test_molecules_that_arrive_slots_later(tmp_path):
    grid = {"molecules": [100, 200]}
    for action, more in ((paper.sweep, {"keep": "p_error"}), (paper.run, {"out": tmp_path / "out"})):
        (warning,) = said(action, fixed=TUBE, grid=grid, **more)
        assert (
            "peaks 0.798 s after release" in warning
            and "receiver_delay" in warning
            and "slot_duration" in warning
        )
    near = {name: value for name, value in TUBE.items() if name != "distance"}
    assert said(paper.sweep, fixed=near, grid={"distance": ["20 um", "800 um"]}) == []
    assert said(paper.sweep, fixed=near | {"distance": "20 um", "molecules": 1e-3}) == []


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("equalisation", "lists the parameters"),
        ("delay", "'receiver_delay'"),
        ("radius", "'receiver_radius' or 'ring_radius' or 'duct_radius'"),
        ("distnace", "'distance'"),
        ("relay", "'relay"),
    ],
)
def test_only_a_near_miss_is_offered(name, hint):
    with pytest.raises(InputError, match=hint):
        build_study({"fixed": {name: 1}})


def test_a_column_that_resembles_nothing_is_a_label():
    (warning,) = said(build_study, cases=pd.DataFrame({"molecules": [30], "delay": [2.5]}))
    assert "only passes through as a label" in warning


@pytest.mark.parametrize(
    ("flag", "read"),
    [
        ("tau=1,3,5ms", [1e-3, 3e-3, 5e-3]),
        ("noise_mean=0,10,20dB", [1, 10, 100]),
        ("flow=0,1mm/s", [0, 1e-3]),
        ("tau=1ms,3s", [1e-3, 3]),
        ("channel_memory=1,inf", [1, np.inf]),
    ],
)
def test_one_unit_serves_a_whole_list(flag, read):
    (column,) = open_study(None, {}, [flag]).rows.columns(0, len(read)).values()
    np.testing.assert_allclose(column, read)


def test_a_bare_number_between_two_units_is_refused():
    with pytest.raises(InputError, match="two units and a bare number"):
        open_study(None, {}, ["tau=1ms,3,5s"])
