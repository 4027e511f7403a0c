"""Designs where counts are whole, against scans; and the smooth curve through the scallops."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from studies import TEXTBOOK, build_study

import jaxmc
from jaxmc import InputError
from jaxmc.engine.plan import Plan

slow = pytest.mark.slow
LINK = {"channel": "sphere", "receiver_radius": 5e-6, "diff_molecule": 79.4e-12, "statistics": "poisson"}
LINK |= {"slots": 10, "average": "last"}
WINDOW, RELIABLE = {"counting_window": "share * slot_duration"}, {"p_error": {"max": 1e-3}}
SHORTEST = {"minimize": "slot_duration", "subject_to": RELIABLE}
SLOT_AND_SHARE = {"slot_duration": (0.2, 20, 500), "share": (0.3, 1, 8)}
PROBLEMS = {
    "one value": ({"statistics": "binomial"}, WINDOW, {"minimize": "p_error"}, {"share": (0.02, 1, 1000)}),
    "two": ({}, WINDOW, SHORTEST, SLOT_AND_SHARE),
    "on a jump": (
        {"statistics": "binomial"},
        {},
        {"maximize": "throughput", "subject_to": {"p_error": {"max": 0.05}}},
        {"slot_duration": (0.02, 2, 250), "beta": (0.2, 0.7, 16)},
    ),
    "three": (
        {},
        WINDOW,
        {"minimize": "slot_duration * molecules", "subject_to": RELIABLE},
        {"slot_duration": (0.2, 5, 14), "share": (0.4, 1, 4), "molecules": (20, 600, 90)},
    ),
    "a frame, over two distances": (
        {"slots": 3, "average": "frame"},
        WINDOW | {"distance": "nominal * side"},
        SHORTEST | {"over": {"side": [0.9, 1.1]}},
        SLOT_AND_SHARE,
    ),
}


@slow
@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_scan_beats_a_design(name):
    (fixed, derived, aim, free), rng = PROBLEMS[name], np.random.default_rng(3)
    ranges = {
        "distance": (2e-6, 7e-6),
        "molecules": (40, 400),
        "noise_mean": (0.1, 5),
        "slot_duration": (0.3, 3),
    }
    cases = pd.DataFrame(
        {key: np.exp(rng.uniform(*np.log(x), 16)) for key, x in ranges.items() if key not in free}
    )
    cases = cases.rename(columns={"distance": "nominal"} if "over" in aim else {})
    study = {"cases": cases, "derived": derived or None, "fixed": LINK | fixed}
    found = jaxmc.sweep(**study, optimize=aim | {"free": {key: x[:2] for key, x in free.items()}})
    # The farthest link is the worst.
    study["fixed"] = study["fixed"] | ({"side": 1.1} if "over" in aim else {})
    grid = {key: np.geomspace(*x) for key, x in free.items()}
    scan = jaxmc.sweep(
        **study, grid=grid, reduce={"by": "cases"} | {k: x for k, x in aim.items() if k != "over"}
    )
    column = "objective" if "objective" in scan else aim.get("minimize", "throughput")
    loss = (found[column] / scan[column] - 1) * (1 if "minimize" in aim else -1)
    assert loss.count() >= 14 and loss.max() < 1e-3 and found.converged[loss.notna()].all()
    # Its results are the true curve's.
    chosen = cases.assign(**{key: found[f"{key}_opt"] for key in free})
    np.testing.assert_allclose(jaxmc.sweep(**study | {"cases": chosen}).p_error, found.p_error, rtol=1e-6)


@slow
def test_the_shortest_slot_of_one_link():
    """A scan in steps of 0.1 ms and 0.005 gives 1.3317 s and 0.605."""
    free = {"slot_duration": [0.2, 20], "share": [0.3, 1]}
    cases = pd.DataFrame({"distance": [4.6e-6] * 16, "molecules": 60, "noise_mean": 1})
    found = jaxmc.sweep(cases=cases, derived=WINDOW, fixed=LINK, optimize=SHORTEST | {"free": free})
    assert found.slot_duration_opt[0] == pytest.approx(1.3316, abs=1e-4)
    assert found.share_opt[0] == pytest.approx(0.60, abs=0.01)


def test_the_smooth_curve_touches_each_scallop_and_has_no_kink():
    """With no ISI and Poisson counts, the true curve has a closed form."""
    sizes = np.linspace(20, 40, 801)
    link = jaxmc.Link(
        channel={"taps": [0.5]}, statistics="poisson", slot_duration=1, noise_mean=2, molecules=sizes
    )
    counts = np.arange(40)[:, None]
    true = ((stats.poisson.sf(counts, 2) + stats.poisson.cdf(counts, 2 + sizes / 2)) / 2).min(0)
    smooth = jaxmc.evaluate(link, smooth=True).p_error
    gaps = 1 - smooth / true
    touches = [x for x in range(1, 800) if gaps[x - 1] > gaps[x] <= gaps[x + 1]]
    assert gaps.min() > -1e-12 and gaps.max() > 0.05 and len(touches) >= 2 and gaps[touches].max() < 2e-5
    assert np.abs(np.diff(np.log(smooth), 2)).max() < 0.01 * np.abs(np.diff(np.log(true), 2)).max()


@slow
def test_smooth_slopes_follow_the_trend_of_binomial_counts():
    fixed = {name: value for name, value in TEXTBOOK.items() if name != "molecules"}
    sizes, section = np.arange(490, 510.1, 0.5), {"of": "p_error", "wrt": "molecules"}
    true, smooth = (
        jaxmc.sweep(fixed=fixed, grid={"molecules": sizes}, gradients=section | {"smooth": x})
        for x in (False, True)
    )
    trend = np.polyfit(sizes, np.log(true.p_error), 1)[0]
    assert np.ptp(true.d_p_error_d_molecules / true.p_error / trend) > 1
    np.testing.assert_allclose(smooth.d_p_error_d_molecules / smooth.p_error, trend, rtol=0.04)
    np.testing.assert_allclose(
        smooth.d_p_error_d_molecules[1:-1], np.gradient(smooth.p_error, 0.5)[1:-1], rtol=2e-3
    )


@slow
@pytest.mark.parametrize(
    "more",
    [
        {"detector": "fixed", "slots": 3},
        {"modulation": "csk", "alphabet": 4},
        {"topology": "chain", "slots": 2},
    ],
    ids=["fixed", "csk", "chain"],
)
def test_other_schemes_are_smoothed_too(more):
    link = jaxmc.Link(**TEXTBOOK | more | {"molecules": np.linspace(100, 130, 31), "statistics": "poisson"})
    true, smooth = (np.log(jaxmc.evaluate(link, smooth=x).p_error) for x in (False, True))
    assert (
        (smooth < true + 1e-3).all()
        and (true - smooth).min() < 0.01
        and np.abs(np.diff(smooth, 2)).max() < np.abs(np.diff(true, 2)).max() / 4
    )


def test_what_has_no_scallops_is_left_alone_and_what_cannot_be_smoothed_is_refused():
    link = jaxmc.Link(preset="paper")
    assert jaxmc.evaluate(link, smooth=True) == jaxmc.evaluate(link)
    with pytest.raises(InputError, match="no smooth curve: target_pf"):
        jaxmc.evaluate(jaxmc.Link(**TEXTBOOK, target_pf=0.1), smooth=True)
    with pytest.raises(InputError, match="must be true or false"):
        build_study({"gradients": {"of": "rate", "wrt": "beta", "smooth": "yes"}})
    limited = {"subject_to": {"p_error": {"max": 0.1}}}
    with pytest.raises(InputError, match="cannot judge limits"):
        build_study({"gradients": {"of": "rate", "wrt": "beta", "smooth": True}, "reduce": limited})


def test_log_p_error_stands_beside_the_tuple():
    found = jaxmc.evaluate(jaxmc.Link(preset="paper"))
    assert len(found) == 6 and found.log_p_error == pytest.approx(np.log(found.p_error), rel=1e-14)
    assert pickle.loads(pickle.dumps(found)).log_p_error == found.log_p_error
    assert jax.tree.map(lambda x: 2 * x, found).log_p_error == 2 * found.log_p_error
    with jax.enable_x64(False):
        assert found._replace(p_error=np.float64(1e-100)).log_p_error == pytest.approx(-230.2585093)


@slow
def test_log_p_error_has_its_digits_and_its_slope_in_float32():
    def exact(size):
        count = np.floor(optimize.brentq(lambda k: k * np.log1p(size / 400) - size / 10, 0, size))
        return np.logaddexp(
            stats.poisson.logsf(count, 40), stats.poisson.logcdf(count, 40 + size / 10)
        ) - np.log(2)

    link = jaxmc.Link(
        channel={"taps": [0.1]}, statistics="poisson", slot_duration=1, noise_mean=40, molecules=1.0
    )
    both = jax.jit(
        jax.vmap(jax.value_and_grad(lambda x: jaxmc.evaluate(link.replace(molecules=x)).log_p_error))
    )
    sizes = [300.0, 6000.0, 13_000.0]
    values, slopes = both(np.float32(sizes))
    assert values.dtype == np.float32 and values[-1] < -400
    np.testing.assert_allclose(values, [exact(x) for x in sizes], rtol=1e-5)
    np.testing.assert_allclose(slopes, [(exact(x + 0.01) - exact(x - 0.01)) / 0.02 for x in sizes], rtol=1e-3)


@pytest.mark.parametrize(
    "grid",
    [{"average": ["last", "frame"]}, {"detector": ["per_slot", "fixed"]}, {"topology": ["direct", "chain"]}],
)
def test_rows_with_other_kinds_of_threshold_are_searched_apart(grid):
    fixed = {
        name: x for name, x in (TEXTBOOK | LINK).items() if name not in (*grid, "slots", "slot_duration")
    }
    design = SHORTEST | {"free": {"slot_duration": [0.1, 5]}}
    study = build_study({"fixed": fixed, "grid": grid | {"slots": [5, 6]}, "optimize": design})
    assert [shape.padded for shape in set(Plan(study).shapes.values())] == [("slots",)] * 2
