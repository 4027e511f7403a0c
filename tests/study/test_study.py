"""Studies: row order, axes, sampling, and the errors and warnings that come before any work."""

import itertools

import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc
from studies import KEYS, build_study

from jaxmc import InputError, InputWarning
from jaxmc.link.parameters import PARAMETERS
from jaxmc.parameters.values import number
from jaxmc.study import building, sampling
from jaxmc.tasks import TASKS


def table(**study):
    rows = build_study(study).rows
    return pd.DataFrame(rows.readable(rows.columns(0, rows.count)))


def test_rows_are_the_product_with_the_last_grid_axis_fastest():
    frame = paper.sweep(
        grid={"Q1": [30, 60], "tau": ["1 ms", "2 ms", "3 ms"]},
        paired={"relay_pd": [0.8, 0.9], "relay_pf": [0.2, 0.1]},
        sample={"points": 2, "ranges": {"noise_var": [1, 2]}},
        cases=pd.DataFrame({"id": ["a", "b"], "distance": [1e-6, 2e-6]}),
        fixed={"noise_mean": 3},
    )
    inputs = ["id", "distance", "noise_var", "relay_pd", "relay_pf", "molecules", "slot_duration"]
    assert list(frame) == [*inputs, "p_detect", "p_miss", "p_false_alarm", "p_error", "rate", "throughput"]
    expected = itertools.product("ab", frame.noise_var.unique(), [0.8, 0.9], [30, 60], [0.001, 0.002, 0.003])
    assert list(
        frame[["id", "noise_var", "relay_pd", "molecules", "slot_duration"]].itertuples(False, None)
    ) == list(expected)
    assert frame.attrs["fixed"]["noise_mean"] == 3 and frame.attrs["fixed"]["slots"] == 10


@given(st.lists(st.integers(1, 6), min_size=1, max_size=4), st.data())
def test_any_run_of_rows_comes_from_its_numbers(sizes, data):
    grid = {
        name: list(range(1, size + 1))
        for name, size in zip(["molecules", "noise_var", "noise_mean", "first_slot"], sizes, strict=False)
    }
    rows, everything = build_study({"grid": grid}).rows, np.array(list(itertools.product(*grid.values())))
    start = data.draw(st.integers(0, rows.count - 1))
    stop = data.draw(st.integers(start + 1, rows.count))
    assert (np.column_stack(list(rows.columns(start, stop).values())) == everything[start:stop]).all()
    assert (rows.setting_numbers(list(grid), start, stop) == np.arange(start, stop)).all()


def test_the_end_of_a_huge_grid_is_reached_at_once():
    axis = {"from": 1, "to": 2, "points": 10**9}
    rows = build_study({"grid": {"molecules": axis, "noise_var": axis}}).rows
    last = rows.columns(rows.count - 2, rows.count)
    assert (
        rows.count == 10**18
        and last["molecules"].tolist() == [2, 2]
        and last["noise_var"][0] == pytest.approx(2 - 1e-9, abs=1e-15)
    )


@pytest.mark.parametrize(
    ("name", "spec", "expected"),
    [
        ("noise_var", {"from": 1, "to": 1000, "points": 4, "scale": "log"}, [1, 10, 100, 1000]),
        ("beta", {"from": 0, "to": 0.4, "step": 0.1}, [0, 0.1, 0.2, 0.3, 0.4]),
        ("distance", {"from": "3 um", "to": "1 um", "step": "-1 um"}, [3e-6, 2e-6, 1e-6]),
        ("slots", {"from": 1, "to": 1000, "points": 4, "scale": "log"}, [1, 10, 100, 1000]),
        ("topology", ["Chain", "last hop"], ["chain", "last_hop"]),
        ("molecules", [5, {"per_slot": [1] * 10}], ["5.0", str([1.0] * 10)]),
    ],
)
def test_axes(name, spec, expected):
    assert table(grid={name: spec})[name].tolist() == expected


@pytest.mark.parametrize(
    ("name", "spellings", "expected"),
    [
        (
            "diff_molecule",
            [
                "79.4 um^2/s",
                "79.4 µm²/s",
                "79.4μm2/s",
                "7.94e-7 cm2/s",
                "79.4 um**2 s^-1",
                "7.94×10⁻¹¹ m²·s⁻¹",
                "7.94D-11",
            ],
            7.94e-11,
        ),
        ("slot_duration", ["90 s", "1.5 min", "90000ms", "0.025 hours"], 90),
        ("decay_rate", ["2 1/s", "2/s", "2 Hz", "120 per minute", "0.002 ms^-1"], 2),
        ("flow", ["−1 mm/s", "-1000 micron/second"], -1e-3),
        ("beta", ["30 %", "0.3"], 0.3),
    ],
)
def test_units(name, spellings, expected):
    assert {number(PARAMETERS[name], text) for text in spellings} == {expected}


@pytest.mark.parametrize("method", ["sobol", "latin", "random", "latin, streamed"])
def test_samples_depend_on_the_seed_and_not_on_chunking(method, monkeypatch):
    if method == "latin, streamed":
        monkeypatch.setattr(sampling, "_LARGEST_STORED_HYPERCUBE", 0)
    ranges = {
        "beta": {"from": 0, "to": 1},
        "noise_var": {"from": 1, "to": 100, "scale": "log"},
        "slots": [2, 5],
    }
    settings = {
        "points": 1024 if method == "sobol" else 1000,
        "method": method.split(",")[0],
        "seed": 3,
        "ranges": ranges,
    }
    whole, rows = table(sample=settings), build_study({"sample": settings}).rows
    pieces = [
        pd.DataFrame(rows.columns(a, b)) for a, b in itertools.pairwise([0, 1, 7, 512, 999, len(whole)])
    ]
    assert pd.concat(pieces, ignore_index=True).equals(whole)
    assert not whole.equals(table(sample=settings | {"seed": 4}))
    assert set(whole.slots) == {2, 3, 4, 5} and 8 < whole.noise_var.median() < 12.5
    assert abs(np.corrcoef(whole.beta, np.log(whole.noise_var))[0, 1]) < 0.1
    if method != "random":
        assert sorted((whole.beta * len(whole)).astype(int)) == list(range(len(whole)))
    if method == "sobol":
        assert (whole.beta == qmc.Sobol(3, rng=np.random.default_rng(3)).random(1024)[:, 0]).all()


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"gird": {}}, "did you mean 'grid'"),
        ({"distance": 1e-6}, r"belongs in \[fixed\]"),
        ({"task": "capcity"}, "'capacity'"),
        ({"fixed": {"noise_variance": 1}}, "'noise_var'"),
        ({"fixed": {"distance": "3 ms"}}, "wrong dimension"),
        ({"fixed": {"beta": "3 m"}}, "plain number"),
        ({"fixed": {"distance": "3 blips"}}, "unknown unit"),
        ({"fixed": {"beta": float("nan")}}, "nan is not allowed"),
        ({"fixed": {"molecules": True}}, "not a number"),
        ({"fixed": {"molecules": 10**400}}, "inf"),
        ({"fixed": {"molecules": "1,200"}}, "thousands"),
        ({"fixed": {"distance": "9**9**9**9 m"}}, "cannot read"),
        ({"fixed": {"distance": "1 " + "m*" * 99}}, "too long"),
        ({"fixed": {"distance": "__import__('os')"}}, "not a number"),
        ({"fixed": {"beta": [0.1]}}, r"put it in \[grid\]"),
        ({"fixed": 3}, "expected a table"),
        ({"grid": {"beta": []}}, "empty axis"),
        ({"grid": {"beta": [0.1, False]}}, "not a number"),
        ({"paired": {"beta": [0.1], "molecules": [1, 2]}}, "same length"),
        (
            {"grid": {"noise_var": {"from": 0, "to": 1, "points": 3, "scale": "log"}}},
            "cannot reach or cross 0",
        ),
        ({"grid": {"flow": {"from": -1, "to": 1, "points": 3, "scale": "log"}}}, "cannot reach or cross 0"),
        ({"grid": {"beta": {"from": 0, "to": 1, "points": 10**12}}}, "too large"),
        ({"grid": {"beta": {"from": 0, "to": 1, "step": 1e-300}}}, "the most is"),
        ({"grid": {"beta": {"from": 0, "to": 1, "step": -1}}}, "does not lead"),
        ({"grid": {"beta": {"from": 0, "to": 1, "pionts": 3}}}, "'points'"),
        ({"grid": {"slots": {"from": 1, "to": 2, "points": 3}}}, "whole number"),
        (
            {"grid": {"relay_pd": [0.5, 0.9], "relay_pf": [0.1, 0.6]}},
            "relay_pf = 0.6 is above relay_pd = 0.5",
        ),
        ({"paired": {"relay_pd": [0.5, 0.5], "relay_pf": [0.1, 0.6]}}, "link 2"),
        ({"sample": {"points": 4, "ranges": {"relay_pf": [0, 1]}}}, "above relay_pd"),
        ({"sample": {"points": 1e15, "ranges": {}}}, "too large"),
        ({"fixed": {"tau": 1}, "grid": {"slot_duration": [1]}}, "given twice"),
        ({"fixed": {"threshold": 1}, "grid": {"target_pf": [0.1]}}, "not both"),
        ({"fixed": {"molecules": {"per_slot": [1] * 10}}, "grid": {"slots": [10, 11]}}, "but slots = 11"),
        ({"task": "simulate", "gradients": {}}, "evaluate and capacity"),
        ({"plot": {"x": "beta", "y": "raet"}}, "'rate'"),
        ({"cases": pd.DataFrame({"rate": ["a"], "beta": [0.5]})}, "name of a result"),
        (
            {"grid": {name: {"from": 0, "to": 1, "points": 10**6} for name in ("beta", "molecules")}},
            "use jaxmc.run",
        ),
    ],
)
def test_bad_studies(study, message):
    with pytest.raises(InputError, match=message):
        paper.sweep(**study)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"fixed": {"distance": 5}}, "means 5 m"),
        ({"grid": {"diff_molecule": np.array([79.4])}}, "means 79.4 m²/s"),
        ({"grid": {"beta": {"from": 0, "to": 1, "step": 0.3}}}, "last point is 0.9"),
        ({"plot": {"x": "beta", "y": "rate"}}, "no figure"),
    ],
)
def test_warnings(study, message):
    with pytest.warns(InputWarning, match=message) as caught:
        building.build_study({"preset": "paper"} | study, TASKS)
    assert {warning.filename for warning in caught} == {__file__}


def test_what_some_point_uses_is_accepted_in_silence():
    study = {
        "paired": {"channel": ["mobile", "anchored"], "decay_rate": [0, 5]},
        "fixed": {"flow": 0, "distance": "5 m"},
    }
    assert len(table(**study)) == 2


WORDS = st.sampled_from(
    [
        *PARAMETERS,
        *KEYS,
        *[
            "from",
            "to",
            "points",
            "step",
            "scale",
            "log",
            "per_slot",
            "ranges",
            "of",
            "wrt",
            "rate",
            "free",
            "maximize",
            "total",
            "x",
            "y",
            "max",
            "subject_to",
        ],
    ]
)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 30) | st.floats() | st.text(max_size=8) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=10,
)


@pytest.mark.filterwarnings("ignore::jaxmc.errors.InputWarning")
@given(st.sampled_from(KEYS), st.dictionaries(WORDS, ANYTHING, max_size=3) | ANYTHING)
def test_any_study_gives_rows_or_an_input_error(key, value):
    try:
        rows = build_study({key: value}).rows
    except InputError as error:
        assert 0 < len(str(error)) < 600
    else:
        assert all(len(column) == 1 for column in rows.columns(0, 1).values())


@given(st.sets(st.sampled_from(["relay_pd", "molecules", "noise_var", "distance"])), st.data())
def test_rows_have_one_number_just_where_they_agree_in_the_parameters(names, data):
    grid = {"molecules": [1, 2], "noise_var": [1, 2, 3], "distance": [1e-6, 2e-6]}
    rows = build_study({"paired": {"relay_pd": [0.8, 0.9], "relay_pf": [0.2, 0.1]}, "grid": grid}).rows
    start = data.draw(st.integers(0, rows.count - 1))
    stop = data.draw(st.integers(start + 1, rows.count))
    whole = pd.DataFrame(rows.columns(0, rows.count)).assign(same=0)
    expected = whole.groupby(["same", *(name for name in whole if name in names)]).ngroup()
    np.testing.assert_array_equal(rows.setting_numbers(names, start, stop), expected[start:stop])
