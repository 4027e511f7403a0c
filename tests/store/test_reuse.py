"""A study that grows, and its results as a labelled array or as cases."""

import json

import numpy as np
import pandas as pd
import paper
import pyarrow.parquet as pq
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmc
from jaxmc import InputError, InputWarning
from jaxmc.engine import compute, plan

NARROW = {"fixed": {"beta": 0.4}, "grid": {"molecules": [30, 60, 90], "noise_var": [1, 10]}}
WIDE = {"grid": {"noise_var": [10, 5, 1], "beta": [0.5, 0.4], "molecules": [90, 45, 30]}}


@pytest.fixture
def computed(monkeypatch, tmp_path):
    """The sizes of the blocks that the model is run on."""
    sizes, original = [], compute.groups
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plan.Plan, "block_rows", lambda *_, **__: 4)
    monkeypatch.setattr(compute, "groups", lambda *given: sizes.append(given[-1]) or original(*given))
    return sizes


def assert_grows(old, new, computed, count, name="old"):
    paper.run(old, name, overwrite=True)
    computed.clear()
    found = jaxmc.load(paper.run(new, "new", reuse=[name], overwrite=True))
    assert sum(computed) == count
    pd.testing.assert_frame_equal(found, paper.sweep(**new), rtol=1e-13)


@pytest.mark.parametrize("name", ["old", "old.csv", "old.parquet"])
def test_axes_gain_and_lose_values_change_order_and_come_from_a_fixed_one(name, computed):
    assert_grows(NARROW, WIDE, computed, 14, name)


def test_any_two_grids(computed):
    axis = st.lists(st.sampled_from([1, 2, 3, 4]), min_size=1, max_size=3)
    grids = st.permutations(["molecules", "noise_var", "channel_memory"]).flatmap(
        lambda names: st.fixed_dictionaries(dict.fromkeys(names, axis))
    )

    @settings(max_examples=12)
    @given(grids, grids)
    def check(old, new):
        shared = np.prod([np.isin(new[name], old[name]).sum() for name in new])
        assert_grows({"grid": old}, {"grid": new}, computed, np.prod(list(map(len, new.values()))) - shared)

    check()


def test_cases_choices_and_samples(computed):
    cases = pd.DataFrame({"id": ["a", "b", "c"], "molecules": [30, 60, 30], "noise_mean": [1, 2, 3]})
    old = {"cases": cases, "grid": {"average": ["frame", "last"]}}
    new = {"fixed": {"average": "last", "molecules": 30}, "grid": {"noise_mean": [3, 2, 1]}}
    assert_grows(old, new, computed, 1)
    assert_grows(new, old, computed, 4)
    few, more = (
        {"sample": {"points": n, "method": "random", "ranges": {"beta": [0.1, 0.9]}}} for n in (6, 9)
    )
    assert_grows(few, more, computed, 3)


@pytest.mark.slow
def test_a_simulation_keeps_its_draws(computed):
    simulated = {"simulate": {"trials": 100}}
    assert_grows(NARROW | simulated, WIDE | simulated, computed, 14)


def test_a_damaged_result_gives_what_it_has_and_the_new_one_resumes(computed, command, tmp_path):
    (paper.run(NARROW, "old") / "part-0000000001.parquet").write_bytes(b"torn")
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}
    flags = (
        "run",
        "--preset",
        paper.PRESET,
        "--set",
        "beta=0.4",
        "--set",
        "molecules=30,90,120",
        "--set",
        "noise_var=1,10",
        "-o",
    )
    assert "--reuse old" in command(*flags, "old")[2]
    assert "2 rows are reused, and 4 are computed" in command(*flags, "new", "--reuse", "old", "--dry-run")[1]
    assert "2 rows are reused, and 4 are computed" in command(*flags, "new", "--reuse", "old")[2]
    whole = jaxmc.load("new")
    (tmp_path / "new" / "part-0000000000.parquet").unlink()
    computed.clear()
    assert command(*flags, "new", "--reuse", "old")[0] == 0 and computed == [2]
    assert jaxmc.load("new").equals(whole) and before == {path: path.read_bytes() for path in before}


def test_what_differs_is_named(computed, tmp_path):
    paper.run(NARROW | {"keep": ["rate"]}, "old")
    for changes, message in (
        ({"precision": "float32"}, "precision .'float64' there"),
        ({"task": "capacity", "grid": {}}, "task"),
        ({"assumed": {"distance": 2e-6}}, "assumed"),
        ({"keep": ["rate", "p_error"]}, "it has no p_error"),
    ):
        with pytest.raises(InputError, match=message):
            paper.run(WIDE | {"keep": ["rate"]} | changes, "new", reuse="old")
    with pytest.raises(InputError, match="is the output too"):
        paper.run(WIDE, "old", reuse="old", overwrite=True)
    with pytest.warns(InputWarning, match="no row of old is reused: its beta is 0.4"):
        paper.run({"keep": ["rate"]}, "other", reuse="old")
    manifest = tmp_path / "old" / "_manifest.json"
    record = json.loads(manifest.read_text())
    manifest.write_text(json.dumps(record | {"versions": {"jaxmc": "0.2.0"}}))
    with pytest.raises(InputError, match=r"the release .it is from jaxmc 0\.2\.0"):
        paper.run(WIDE | {"keep": ["rate"]}, "new", reuse="old")


def test_a_result_folder_is_cases_unless_it_is_incomplete(computed):
    out = paper.run(NARROW | {"keep": ["rate"]}, "old")
    study = {"cases": out, "fixed": {"beta": 0.4}}
    again = paper.sweep(**study)
    np.testing.assert_array_equal(again.p_error, paper.sweep(**NARROW).p_error)
    np.testing.assert_array_equal(again.evaluate_rate, jaxmc.load(out).rate)
    (out / "part-0000000001.parquet").unlink()
    with pytest.raises(InputError, match="incomplete"):
        paper.sweep(**study)


def test_a_labelled_array_has_a_dimension_for_each_axis_and_goes_to_netcdf(tmp_path):
    study = {"cases": pd.DataFrame({"id": ["a", "b"], "distance": [1e-6, 1e-6]})}
    study["paired"] = [{"relay_pd": [0.9, 1], "relay_pf": [0.1, 0]}, {"beta": [0.3, 0.4, 0.5]}]
    study |= {
        "grid": {"noise_var": [10, 1], "average": ["last", "frame"]},
        "derived": {"molecules": "100 * beta"},
    }
    frame = jaxmc.load(out := paper.run(study, tmp_path / "out"))
    found = jaxmc.to_xarray(out)
    assert dict(found.sizes) == {"cases": 2, "paired": 2, "paired_2": 3, "noise_var": 2, "average": 2}
    assert found.rate.dims == tuple(found.sizes) and found.relay_pf.dims == ("paired",)
    assert (found.throughput.units, found.distance.units, found.slot_duration) == ("bit/s", "m", 0.01)
    np.testing.assert_array_equal(found.rate.values.ravel(), frame.rate)
    found.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), found)

    some = jaxmc.to_xarray(frame[frame.rate > frame.rate.min()].sort_values("rate"))
    assert some.rate.isnull().sum() == 2 and some.rate.sel(noise_var=1).max() == found.rate.max()
    with pytest.raises(InputError, match="lack the column noise_var"):
        jaxmc.to_xarray(frame.drop(columns="noise_var").iloc[1:])


def test_a_column_that_has_become_a_label_is_no_longer_the_parameter(computed):
    table = pd.DataFrame({"noise_var": [1, 100, 10]})
    assert_grows({"cases": table[:2]}, {"cases": {"file": table, "labels": ["noise_var"]}}, computed, 3)
    assert_grows({"cases": table}, {"cases": {"file": table, "labels": ["noise_var"]}}, computed, 0)
    assert_grows({"cases": {"file": table, "labels": ["noise_var"]}}, {"cases": table}, computed, 2)


def test_a_size_that_only_other_channels_use_does_not_matter(computed):
    both = {"fixed": {"receiver_radius": 2e-6, "flow": 0}, "grid": {"channel": ["anchored", "sphere"]}}
    jaxmc.run({"preset": "paper", "fixed": {"channel": "anchored", "flow": 0}}, "old")
    computed.clear()
    found = jaxmc.load(jaxmc.run(both | {"preset": "paper"}, "new", reuse="old"))
    assert sum(computed) == 1
    pd.testing.assert_frame_equal(found, paper.sweep(**both), rtol=1e-13)


def test_rows_that_were_moved_are_matched_by_their_links_or_refused(computed):
    study = {"grid": {"molecules": [30, 60, 90], "noise_var": [1, 10, 100]}}
    table, fresh, refused = pq.read_table(paper.run(study, "old.parquet")), paper.sweep(**study), 0
    random = np.random.default_rng(0)
    orders = [
        np.argsort(fresh.p_error),
        *(random.permutation(9)[:n] for n in (9, 9, 5, 2)),
        range(8, -1, -1),
        [0, 1, 2, 6, 7, 8],
    ]
    for order in orders:
        pq.write_table(table.take(list(order)), "moved.parquet")
        try:
            found = jaxmc.load(paper.run(study, "new", reuse="moved.parquet", overwrite=True))
        except InputError as error:
            refused += "has been sorted or edited" in str(error)
        else:
            pd.testing.assert_frame_equal(found, fresh, rtol=1e-13)
    assert 3 <= refused <= 5


def test_any_label_can_be_saved_as_netcdf(tmp_path):
    labels = {
        "mg/L": [1, 2],
        "mg_per_L": [3, 4],
        "#": [5, 6],
        "-x": ["a", "b"],
        "浓度": [0.5, 1.5],
        "id": [2**40, 1],
    }
    labels |= {"run": [2**62 + 1, 1], "date": pd.to_datetime(["2021-05-14", "2021-05-15"])}
    table = pd.DataFrame({"molecules": [30, 60], **labels})
    jaxmc.to_xarray(paper.sweep(cases={"file": table, "labels": list(labels)})).to_netcdf(tmp_path / "a.nc")
    saved = {x.long_name: x.to_series().tolist() for x in xr.load_dataset(tmp_path / "a.nc").coords.values()}
    saved["run"] = list(map(int, saved["run"]))
    assert {name: saved[name] for name in labels} == table[list(labels)].to_dict("list")
