"""Binomial and Poisson counts between fixed nodes, against tables, convolution and enumeration."""

import itertools

import convolution
import jax
import numpy as np
import pandas as pd
import paper
import pytest
import scipy_model
from paper import Link
from scipy import special, stats
from scipy_model import DATA, RATES, reference

import jaxmc
from jaxmc import InputError, PerSlot

SHORT = {"topology": "direct", "channel": "anchored", "slots": 5}
SPHERE = {
    "topology": "direct",
    "channel": "sphere",
    "distance": 5e-6,
    "diff_molecule": 8e-11,
    "slot_duration": 1.0,
}


def taps(link):
    p = scipy_model.DEFAULTS | link
    return np.maximum(scipy_model.arrivals(p, p["distance"], 0, 0), 0)


def assert_as_convolution(links, fixed, found):
    with jax.enable_x64(True):  # SciPy's differences of the distribution lose the smallest taps
        geometry = {name: links[name].to_numpy() for name in ("distance", "flow")}
        tables = np.asarray(jaxmc.arrival_probabilities(Link(**SHORT, **geometry)))
    expected = [
        convolution.error_rate(q, link | fixed)
        for q, link in zip(tables, links.to_dict("records"), strict=True)
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-60)


@pytest.mark.slow
@pytest.mark.parametrize("statistics", ["poisson", "binomial"])
@pytest.mark.parametrize("detector", ["per_slot", "fixed"])
def test_reference_table(statistics, detector):
    table = reference("exact").query("statistics == @statistics and detector == @detector")
    found = paper.sweep(cases=paper.as_cases(table.drop(columns=[*RATES, "rate"])))
    np.testing.assert_allclose(found.p_error, table.p_error, rtol=1e-8)
    np.testing.assert_allclose(found[[*RATES, "rate"]], table[[*RATES, "rate"]], rtol=1e-4)


@pytest.mark.parametrize(
    ("study", "column", "expected"),
    [
        ("many_molecules", "p_error", [9.358114e-13]),
        ("nano_poisson", "p_error", [0.0508471826]),
        ("nano_poisson", "threshold_opt", [54.5]),
        ("simulated_taps", "p_error", [4.348175027e-12]),
        ("steady_gaussian", "p_error", [0.002296352553]),
        ("taps_against_flow", "tap", [0.5944106413, 0.3598651769, 0.0410161913]),
    ],
)
def test_researchers_studies(study, column, expected, tmp_path):
    found = jaxmc.load(paper.run(DATA / "studies" / f"{study}.toml", tmp_path / "out", plot=None))
    np.testing.assert_allclose(
        (found[found.flow == 1] if "flow" in found else found)[column], expected, rtol=1e-7
    )


@pytest.mark.parametrize("statistics", ["poisson", pytest.param("binomial", marks=pytest.mark.slow)])
def test_random_links_against_convolution(statistics):
    links, fixed = convolution.random_links(250, seed=0, most=150), SHORT | {"statistics": statistics}
    found = paper.sweep(cases=paper.as_cases(links), fixed=fixed).p_error
    assert_as_convolution(links, fixed, found)
    assert found[found > 0].min() < 1e-40 and found.max() > 0.3


@pytest.mark.slow
def test_narrow_noise_puts_the_best_threshold_just_above_a_count():
    chosen = {(400, 0, 200): [29, 69, 190, 311], (1500, 8, 100): [1144, 1237], (1500, 7, 60): [167, 1317]}
    links = pd.concat(convolution.random_links(*draw).iloc[rows] for draw, rows in chosen.items())
    fixed = SHORT | {"statistics": "binomial"}
    assert_as_convolution(links, fixed, paper.sweep(cases=links, fixed=fixed).p_error)


@pytest.mark.parametrize(
    "changes",
    [
        {"molecules": 60, "distance": 4e-6, "slot_duration": 1.4, "decay_rate": 16.7, "noise_var": 0.03},
        {"molecules": 3000, "distance": 2e-6, "noise_var": 10, "counting_error": 1},
        {"molecules": 108, "distance": 7.768e-6, "slot_duration": 0.01177, "beta": 0.84, "noise_mean": 0}
        | {"noise_var": 1.1e-5, "counting_error": 0.071},
        {"molecules": 6, "distance": 7.08e-6, "slot_duration": 1.452, "beta": 0.766, "noise_var": 1.24},
    ],
    ids=["just under a count", "far under the least burst", "barely better than a guess", "just under 0"],
)
@pytest.mark.slow
def test_where_the_best_threshold_may_lie(changes):
    link = SPHERE | {"statistics": "binomial", "slots": 6, "diff_molecule": 5e-10, "slot_duration": 0.01}
    link |= {"beta": 0.37, "noise_mean": 0.5, "decay_rate": 0, "counting_error": 0} | changes
    expected = convolution.error_rate(taps(link), link)
    assert paper.sweep(fixed=link).p_error[0] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.slow
def test_given_thresholds_and_false_alarm_targets():
    links, fixed = convolution.random_links(200, seed=2, most=200), SHORT | {"statistics": "binomial"}
    shares = np.random.default_rng(0).uniform(-0.05, 1.1, len(links))
    given = links.assign(threshold=np.round(4 * (links.molecules * shares + links.noise_mean)) / 4)
    assert_as_convolution(given, fixed, paper.sweep(cases=given, fixed=fixed).p_error)

    found = paper.sweep(cases=links[:40], fixed=fixed | {"target_pf": 1e-3})
    smooth = (found.noise_var > 1e-2).to_numpy()
    np.testing.assert_allclose(found.p_false_alarm[smooth], 1e-3, rtol=1e-7)
    # With whole counts it is the lowest threshold that meets the target.
    whole = links[:40].query("noise_var == 0 and counting_error == 0")
    for row, link in whole.iterrows():
        tried = paper.sweep(
            cases=pd.DataFrame([link] * 200).assign(threshold=np.arange(200) + 0.5 + link.noise_mean),
            fixed=fixed,
        )
        assert found.p_false_alarm[row] == pytest.approx(
            tried.p_false_alarm[tried.p_false_alarm <= 1e-3].max(), rel=1e-9
        )
    assert len(whole) > 3


@pytest.mark.slow
def test_a_million_molecules_against_every_pattern():
    durations = np.array([0.05, 0.2, 0.40, 0.42, 0.425, 0.43, 0.44, 0.46, 1.0])
    link = SPHERE | {
        "statistics": "poisson",
        "slots": 8,
        "molecules": 1e6,
        "average": "last",
        "noise_mean": 0,
    }
    fixed = {name: value for name, value in link.items() if name != "slot_duration"} | {"detector": "fixed"}
    found = paper.sweep(fixed=fixed, grid={"slot_duration": durations})
    for duration, threshold, error in zip(durations, found.threshold_opt, found.p_error, strict=True):
        q = taps(link | {"slot_duration": duration})[0]
        silent = 1e6 * np.array(list(itertools.product([0, 1], repeat=7))) @ q[1:]

        def errors(counts, silent=silent, q=q):
            counts = np.asarray(counts)[..., None]
            return (special.pdtrc(counts, silent) + special.pdtr(counts, silent + 1e6 * q[0])).mean(-1) / 2

        assert error == pytest.approx(errors(int(threshold)), rel=1e-6, abs=1e-300)
        assert error <= errors(np.arange(0, 400_000, 150)).min() * (1 + 1e-6) + 1e-300
    assert found.p_error.max() > 0.1 and found.p_error.min() < 1e-40


@pytest.mark.slow
def test_a_thousand_earlier_symbols_and_a_short_memory():
    link = SPHERE | {
        "statistics": "poisson",
        "slots": 1001,
        "molecules": 900,
        "noise_mean": 1,
        "beta": 0.5,
        "average": "last",
    }
    q = taps(link)
    found = paper.sweep(fixed=link, grid={"channel_memory": [1000, 3]}).p_error
    expected = [convolution.error_rate(q * (np.arange(1001) <= memory), link) for memory in (1000, 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_per_slot_values_in_a_chain_and_their_details(x64):
    sizes = [30.5, 0, 80, 45]
    given = {
        "channel": "sphere",
        "slots": 4,
        "distance": 4e-6,
        "noise_mean": 2,
        "noise_var": 1,
        "counting_error": 0.5,
        "beta": 0.4,
    }
    link = Link(
        **given, topology="chain", statistics="binomial", molecules=PerSlot(sizes), source_molecules=70
    )
    q, settings = taps(given | {"distance": 2e-6}), given | {"statistics": "binomial"}
    relay = convolution.hop(q, 70, settings, np.array([1.0, 0, 0, 1]))[0]
    rates, thresholds = convolution.hop(q, sizes, settings, relay)
    details = jaxmc.slot_details(link)
    np.testing.assert_allclose([details.p_miss, details.p_false_alarm], rates[1:3], rtol=1e-5)
    np.testing.assert_allclose(details.threshold, thresholds, rtol=1e-5)
    sent = 0.4 * relay[0, 0] + 0.6 * relay[2, 0]
    late = sent * 30.5 * q[0, 1]
    assert details.mean0[1] == pytest.approx(2 + late)
    spread = sent * (30 * q[0, 1] * (1 - q[0, 1]) + 0.5 * q[0, 1] * (1 - 0.5 * q[0, 1])) + late**2 * (
        1 / sent - 1
    )
    assert details.var0[1] == pytest.approx(spread + 1 + 0.5 * (2 + late))


@pytest.mark.slow
def test_derivatives_match_differences():
    fixed = SPHERE | {
        "statistics": "binomial",
        "slots": 5,
        "molecules": 80.4,
        "beta": 0.45,
        "noise_var": 3.0,
        "counting_error": 0.5,
    }
    names = ["molecules", "distance", "beta", "noise_var", "counting_error"]
    nudged = [
        {n: fixed[n] for n in names} | {name: fixed[name] * (1 + step)}
        for name in names
        for step in (0, 1e-5, -1e-5)
    ]
    rest = {name: value for name, value in fixed.items() if name not in names}
    found = paper.sweep(
        cases=pd.DataFrame(nudged), fixed=rest, gradients={"of": ["p_miss", "rate"], "wrt": names}
    )
    for (row, name), metric in itertools.product(enumerate(names), ("p_miss", "rate")):
        difference = (found[metric][3 * row + 1] - found[metric][3 * row + 2]) / (2e-5 * fixed[name])
        assert found[f"d_{metric}_d_{name}"][0] == pytest.approx(difference, rel=1e-5), (metric, name)


@pytest.mark.slow
def test_reverse_mode_under_vmap_in_float32():
    link = Link(**SPHERE, statistics="poisson", slots=4, molecules=[60, 200], threshold=25.5)
    errors, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda link: jaxmc.evaluate(link).p_error)))(link)
    settings = SPHERE | {
        "statistics": "poisson",
        "slots": 4,
        "threshold": 25.5,
        "noise_mean": 10,
        "beta": 0.5,
    }
    for size, error, slope in zip((60, 200), errors, slopes.molecules, strict=True):
        below, here, above = (
            convolution.error_rate(taps(settings), settings | {"molecules": size + d})
            for d in (-1e-3, 0, 1e-3)
        )
        assert (float(error), float(slope)) == pytest.approx((here, (above - below) / 2e-3), rel=1e-3)
    assert errors.dtype == np.float32


@pytest.mark.slow
def test_derivatives_on_random_links_from_noiseless_to_nearly_flawless():
    links = convolution.random_links(300, seed=4, most=5000)
    links["molecules"] += 0.25  # a whole number is a corner
    links = pd.concat([links.assign(molecules=links.molecules * (1 + step)) for step in (0, 1e-7, -1e-7)])
    found = paper.sweep(
        cases=links, fixed=SHORT | {"statistics": "binomial"}, gradients={"of": "p_error", "wrt": "molecules"}
    )
    error, above, below = found.p_error.to_numpy().reshape(3, -1)
    slope = (found.d_p_error_d_molecules * found.molecules)[:300]
    close = np.abs((above - below) / 2e-7 - slope) <= 2e-3 * np.abs(slope) + 1e-4 * error
    assert close[error > 1e-40].all() and (error < 1e-160).any()


@pytest.mark.slow
def test_capacity_against_a_dense_search():
    links, fixed = (
        convolution.random_links(250, seed=0, most=150).drop(columns=["beta", "noise_var", "counting_error"])[
            :60
        ],
        SHORT | {"statistics": "poisson"},
    )
    found = paper.sweep(task="capacity", cases=links, fixed=fixed)
    dense = paper.sweep(cases=links, fixed=fixed, grid={"beta": np.linspace(0.002, 0.998, 1993)}).rate
    assert (found.capacity >= dense.to_numpy().reshape(60, -1).max(1) - 1e-5).all()
    again = paper.sweep(cases=links.assign(beta=found.beta_opt), fixed=fixed).rate
    np.testing.assert_allclose(found.capacity, again, rtol=1e-8, atol=1e-12)


@pytest.mark.slow
def test_the_best_burst_for_a_given_threshold():
    fixed = SPHERE | {"statistics": "poisson", "slots": 4, "average": "last", "threshold": 60.5}
    best = paper.sweep(fixed=fixed, optimize={"minimize": "p_error", "free": {"molecules": [50, 1000]}}).iloc[
        0
    ]
    settings = fixed | {"noise_mean": 10, "beta": 0.5}
    errors = [
        convolution.error_rate(taps(fixed), settings | {"molecules": best.molecules_opt * f})
        for f in (0.999, 1, 1.001)
    ]
    assert (
        best.converged and best.p_error == pytest.approx(errors[1], rel=1e-8) and errors[1] < min(errors[::2])
    )


@pytest.mark.parametrize(("statistics", "level"), [("poisson", "particles"), ("binomial", "counts")])
@pytest.mark.slow
def test_the_simulators_follow_the_statistics(statistics, level):
    fixed = SPHERE | {
        "statistics": statistics,
        "slots": 4,
        "molecules": 12.5,
        "noise_mean": 0.3,
        "noise_var": 0,
        "counting_error": 0,
        "threshold": 2.5,
        "channel_memory": 1,
        "average": "last",
    }
    found = paper.sweep(fixed=fixed, simulate={"level": level, "trials": 40_000, "steps": 1}).iloc[0]
    assert abs(found.sim_p_error - found.p_error) < found.sim_p_error_high - found.sim_p_error_low < 0.01


def test_beyond_the_limits_comes_a_refusal():
    with pytest.raises(InputError, match=r"molecules = 1e\+09 is beyond poisson statistics"):
        paper.sweep(fixed={"statistics": "poisson"}, grid={"molecules": [1, 1e9]})
    with pytest.raises(InputError, match="beyond binomial statistics"):
        jaxmc.evaluate(Link(statistics="binomial", molecules=1e9))


@pytest.mark.slow
def test_a_single_poisson_symbol_in_closed_form():
    links = pd.DataFrame({"molecules": [1, 30, 300, 3000]})
    found = paper.sweep(
        cases=links, fixed=SHORT | {"statistics": "poisson", "channel_memory": 0, "noise_mean": 0, "flow": 0}
    )
    mean = links.molecules * taps({"channel": "anchored", "flow": 0})[0, 0]
    np.testing.assert_allclose(found.p_error, stats.poisson.pmf(0, mean) / 2, rtol=1e-8, atol=1e-300)
