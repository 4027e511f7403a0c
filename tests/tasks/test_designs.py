"""Designs for a formula, and designs that must serve several links. Each is held to a dense search."""

import numpy as np
import paper
import pytest
from paper import Link
from studies import build_study

import jaxmc
from jaxmc import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
SPHERE = {"topology": "direct", "channel": "sphere", "diff_molecule": 8e-11, "slot_duration": 3.0, "slots": 4}
FEWEST = {"minimize": "molecules", "free": {"molecules": [10, 1e5]}, "subject_to": {"p_error": {"max": 1e-3}}}


def dense(fixed, free, over, **more):
    """`[over, free]`, for each column."""
    return jaxmc.to_xarray(paper.sweep(fixed=fixed, grid=over | free, **more))


@pytest.mark.parametrize("statistics", ["gaussian", pytest.param("poisson", marks=slow)])
def test_the_fewest_molecules_for_an_uncertain_distance(statistics):
    fixed, derived = SPHERE | {"statistics": statistics}, {"distance": "4e-6 * (1 + spread * side)"}
    study = {"fixed": fixed, "grid": {"spread": [0, 0.2, 0.999]}, "derived": derived}
    limits = {"p_error": {"max": 1e-3}, "molecules * tap": {"max": 90}}
    with pytest.warns(InputWarning, match="1 of 3 rows have no design"):
        found = paper.sweep(**study, optimize=FEWEST | {"subject_to": limits, "over": {"side": [-1, 0, 1]}})
    errors = dense(fixed, {"molecules": np.geomspace(40, 200, 1000)}, {"distance": [4e-6, 4.8e-6]}).p_error
    expected = errors.molecules[(errors <= 1e-3).argmax("molecules")]
    np.testing.assert_allclose(found.molecules_opt[:2], expected, rtol=2e-3)
    assert found.converged.tolist() == found.feasible.tolist() == [True, True, False]
    assert found.p_error[1] == pytest.approx(1e-3, rel=1e-5) and "distance" not in found


@slow
@pytest.mark.parametrize("combine", ["worst", "mean"])
def test_one_threshold_for_three_distances(combine):
    """The worst error rate has its least at a corner, where the near link and the far one cross."""
    over, fixed = {"distance": [3e-6, 4e-6, 5e-6]}, SPHERE | {"molecules": 100}
    best = jaxmc.optimize(
        Link(**fixed), minimize="2 * p_error", free={"threshold": [10, 80]}, over=over, combine=combine
    )
    every = dense(fixed, {"threshold": best.threshold_opt + np.linspace(-9, 9, 1801)}, over)
    errors = every.p_error.mean("distance") if combine == "mean" else every.p_error.max("distance")
    assert best.converged and int(errors.argmin("threshold")) == 900
    there = every.isel(threshold=900)
    rate, miss = (
        (there.rate.mean(), there.p_miss.mean())
        if combine == "mean"
        else (there.rate.min(), there.p_miss.max())
    )
    np.testing.assert_allclose([best.objective, best.rate, best.p_miss], [2 * errors[900], rate, miss], 1e-9)


@slow
def test_a_formula_of_a_variable_that_changes_sign_and_a_limit_of_zero():
    design = {"maximize": "rate - price * molecules", "free": {"molecules": [1, 1e4]}}
    design["subject_to"] = {"molecules - 20 * noise_mean": {"max": 0}}
    found = paper.sweep(grid={"price": [1e-3, 1e-6]}, optimize=design)
    np.testing.assert_allclose(found.molecules_opt, [110.8, 200], rtol=5e-4)
    assert found.objective[0] == pytest.approx(0.6534, abs=5e-5) and found.converged.all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"minimize": "p_eror"}, "did you mean 'p_error'"),
        ({"minimize": "molecules / sample_time"}, "sample_time is not set"),
        ({"minimize": "molecules * channel"}, "channel is a choice"),
        ({"over": {"molecules": [1, 2]}}, "both free and in over"),
        ({"over": {"slots": [1, 2]}}, "slots is no real number"),
        ({"over": {"diff_molecule": [1e-10]}}, "diff_molecule is given twice"),
        ({"over": {"distance": [-1e-6]}}, "must be above 0"),
        ({"over": {"beta": np.linspace(0, 1, 1001)}}, "up to 1,000 combinations"),
        ({"over": {"beta": [0.4]}, "combine": "best"}, "unknown combine"),
    ],
)
def test_bad_designs(changes, message):
    with pytest.raises(InputError, match=message):
        build_study({"fixed": SPHERE, "optimize": FEWEST | changes})
