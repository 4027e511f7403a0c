"""`keep`: only the results that were asked for."""

import pandas as pd
import paper
import pytest
from studies import build_study

import jaxmc
from jaxmc import InputError, InputWarning

GRID = {"grid": {"molecules": [30, 60]}}


def test_only_the_kept_results_are_computed_and_stored(tmp_path):
    whole, kept = paper.sweep(**GRID), jaxmc.load(paper.run(GRID, tmp_path / "out", keep=["rate", "p_miss"]))
    pd.testing.assert_frame_equal(kept, whole[["molecules", "p_miss", "rate"]], rtol=1e-13)
    with pytest.raises(InputError, match="changed: keep"):
        paper.run(GRID, tmp_path / "out")


def test_keeping_everything_is_the_same_study():
    study = build_study(GRID)
    assert build_study(GRID | {"keep": study.columns}).fingerprint == study.fingerprint


def test_a_per_slot_result_is_kept_by_its_stem():
    design = {"maximize": "rate", "free": {"molecules": {"total": 90}}}
    study = build_study({"fixed": {"slots": 2}, "optimize": design, "keep": "molecules_opt"})
    assert study.columns == ["molecules_opt_0", "molecules_opt_1"]


@pytest.mark.slow
def test_a_warning_does_not_need_its_columns_kept():
    with pytest.warns(InputWarning, match="never sent the symbol"):
        found = paper.sweep(simulate={"trials": 10}, fixed={"beta": 0}, keep="sim_p_error")
    assert list(found) == ["sim_p_error"]


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (["rat"], "did you mean 'rate'"),
        ([], "at least one result"),
        (["molecules"], "at least one"),
        ([3], "unknown result"),
    ],
)
def test_a_bad_list_is_refused(keep, message):
    with pytest.raises(InputError, match=f"keep: .*{message}"):
        build_study(GRID | {"keep": keep})
