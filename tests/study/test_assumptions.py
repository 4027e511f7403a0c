"""A study says what it assumed, once, and names the setting that mends it."""

import warnings

import pandas as pd
import pytest
from studies import build_study

import jaxmc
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
        ({"noise_mean": 0, "noise_var": 0}, "set counting_error = 0"),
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
    for action, more in ((jaxmc.sweep, {"keep": "p_error"}), (jaxmc.run, {"out": tmp_path / "out"})):
        (warning,) = said(action, fixed=TUBE, grid=grid, **more)
        assert (
            "peaks 0.798 s after release" in warning
            and "receiver_delay" in warning
            and "slot_duration" in warning
        )
    near = {name: value for name, value in TUBE.items() if name != "distance"}
    assert said(jaxmc.sweep, fixed=near, grid={"distance": ["20 um", "800 um"]}) == []
    assert said(jaxmc.sweep, fixed=near | {"distance": "20 um", "molecules": 1e-3}) == []


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("equalisation", "lists the parameters"),
        ("delay", "'receiver_delay'"),
        ("radius", "'receiver_radius' or 'duct_radius'"),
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


def test_parameters_with_no_effect_share_a_warning():
    fixed = {"molecules": 5, "noise_var": 1, "beta": 0.4, "statistics": "poisson", "flow": 0}
    (warning,) = said(build_study, task="response", fixed=fixed)
    assert all(name in warning for name in fixed)


@pytest.mark.parametrize(
    ("flag", "read"),
    [
        ("tau=1,3,5ms", "1 s, 3 s, 0.005 s"),
        ("noise_mean=0,10,20dB", "0, 10, 100"),
        ("flow=0,1mm/s", None),
        ("tau=1ms,3ms", None),
        ("tau=1,3s", None),
    ],
)
def test_a_list_with_one_unit_shows_how_it_was_read(command, flag, read):
    status, _, err = command("run", "--set", flag, "--dry-run")
    assert status == 0 and (f"is read as {read}:" in err if read else "is read as" not in err)
