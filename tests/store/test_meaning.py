"""Stored results are read back as what they mean."""

import shutil

import pandas as pd
import paper
import pytest

import jaxmc
from jaxmc import InputError, InputWarning

STUDY = {"grid": {"molecules": [30, 60]}}


def test_a_csv_is_read_by_its_header(tmp_path):
    out = paper.run(STUDY, tmp_path / "a.csv")
    expected, table = jaxmc.load(out), pd.read_csv(out, dtype=str)
    table[table.columns[::-1]].to_csv(out, index=False, encoding="utf-8-sig")
    with pytest.warns(InputWarning, match="read by their names"):
        pd.testing.assert_frame_equal(jaxmc.load(out), expected)
        assert jaxmc.load(out, ["p_error"], {"molecules": 30}).p_error[0] == pytest.approx(0.1305940553)


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ({"noise_var": [30, 60]}, "only one of them has the column"),
        ({"molecules": [30, 50]}, "no molecules of 60"),
        ({"molecules": {"from": 70, "to": 90, "points": 2}}, "no molecules of 30"),
    ],
)
def test_another_studys_record_is_refused(other, why, tmp_path):
    out = paper.run(STUDY, tmp_path / "a.csv")
    paper.run({"grid": other}, tmp_path / "b.csv")
    shutil.copy(tmp_path / "b.csv.json", tmp_path / "a.csv.json")
    with pytest.raises(InputError, match=f"does not fit the record.*{why}"):
        jaxmc.load(out)


@pytest.mark.parametrize("name", ["out", "out.csv"])
def test_text_matches_as_text(name, tmp_path):
    cases = pd.DataFrame(
        {"version id": ["1.1", "1.10", "01"], "run": [2**60, 2**60 + 1, 1], "molecules": [1, 2, 3]}
    )
    out = paper.run({"cases": cases}, tmp_path / name)
    for filters, rows in (
        ({"version id": "1.10"}, [2]),
        ({"version id": "1"}, []),
        ({"run": str(2**60 + 1)}, [2]),
        ({"run": 2**60}, [1]),
        ({"run": "1.0"}, [3]),
        ({"molecules": "2"}, [2]),
    ):
        assert jaxmc.load(out, filters=filters).molecules.tolist() == rows, filters


def test_large_ids_stay_exact_in_a_join(tmp_path):
    ids = {"a": [2**60, 2**60 + 1], "b": [0.5, 1.5]}
    outs = [
        paper.run({"cases": pd.DataFrame({"id": ids[n], "molecules": [30, 60]})}, tmp_path / n) for n in ids
    ]
    assert jaxmc.load(outs).id.tolist() == [str(2**60), str(2**60 + 1), "0.5", "1.5"]
    assert jaxmc.load(outs, filters={"id": str(2**60 + 1)}).molecules.tolist() == [60]


@pytest.mark.parametrize("name", ["out", "out.csv"])
def test_the_latest_plot_is_the_one_drawn(name, tmp_path):
    for y in ("rate", "p_error"):
        out = paper.run(STUDY, tmp_path / name, plot={"x": "molecules", "y": y})
    assert jaxmc.plot(out).axes[0].get_ylabel() == "Error probability"


@pytest.mark.slow
def test_the_cache_may_be_under_home_and_jit_may_be_disabled(python, tmp_path):
    script = "import jaxmc; print(jaxmc.sweep(preset='paper').p_error[0])"
    printed = python(
        script, JAXMC_CACHE="~/x", HOME=str(tmp_path), USERPROFILE=str(tmp_path), JAX_DISABLE_JIT="1"
    )
    assert float(printed) == pytest.approx(0.0517811686) and list(tmp_path.glob("x/kernels/*.kernel"))
