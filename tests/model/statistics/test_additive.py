"""A sensor's statistics, against every pattern of symbols."""

import numpy as np
import paper
import pytest
from networks import SPHERE, assert_gradients_agree, assert_simulation_agrees, patterns, taps
from paper import Link
from scipy import optimize, special, stats
from studies import build_study

import jaxmc
from jaxmc import InputError

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
SENSOR = SPHERE | {"topology": "direct", "statistics": "additive", "molecules": 2.5, "noise_mean": 0.4}


def least_error(laws, deviation, beta, fused=lambda tail: tail):
    """Over slots that share a threshold. Each law is the ISI's values, their weights and the own burst's."""

    def log_error(threshold):
        def tail(gaps):
            return fused(special.ndtr(gaps / deviation))

        each = (
            w @ ((1 - beta) * tail(x - threshold) + beta * tail(threshold - x - own)) for x, w, own in laws
        )
        return np.log(sum(each) / len(laws) + 1e-300)

    trials = np.linspace(-2 * deviation, laws[-1][0].max() + laws[-1][2] + 2 * deviation, 300)
    errors = np.array(list(map(log_error, trials)))
    near = (trials[n] + np.array([-1, 1]) * (trials[1] - trials[0]) for n in np.argsort(errors)[:3])
    return np.exp(
        min(optimize.minimize_scalar(log_error, bounds=b, options={"xatol": 1e-10}).fun for b in near)
    )


def law(adds, beta, own):
    every, weights = patterns([beta] * len(adds))
    return every @ adds, weights, own


@pytest.mark.parametrize("slots", [7, pytest.param(17, marks=slow)])
def test_random_links_against_every_pattern(slots):
    rng, count = np.random.default_rng(slots), 30 if slots < 10 else 6
    links = {"distance": rng.uniform(2e-6, 9e-6, count), "beta": rng.uniform(0.3, 0.7, count)}
    links["noise_var"] = np.exp(rng.uniform(np.log(2e-4), np.log(0.03), count))
    fixed = {name: value for name, value in SENSOR.items() if name != "distance"}
    found = paper.sweep(fixed=fixed | {"slots": slots, "average": "last"}, paired=links)
    for row in found.itertuples():
        own, *isi = 2.5 * taps(np.arange(slots), row.distance)
        expected = least_error([law(isi, row.beta, own)], row.noise_var**0.5, row.beta)
        assert row.p_error == pytest.approx(expected, rel=1e-8 if slots < 10 else 1e-5, abs=1e-200)


@slow
def test_the_unit_changes_no_rate():
    scales = np.array([1, 1e-9, 3.7e11])
    fixed = {name: value for name, value in SENSOR.items() if name not in ("molecules", "noise_mean")}
    paired = {"molecules": 2.5 * scales, "noise_mean": 0.4 * scales, "noise_var": 0.01 * scales**2}
    found = paper.sweep(fixed=fixed | {"detector": "fixed", "slots": 5}, paired=paired)
    q = 2.5 * taps(np.arange(5))
    expected = least_error([law(q[1 : slot + 1], 0.5, q[0]) for slot in range(5)], 0.1, 0.5)
    np.testing.assert_allclose(found.p_error, expected, rtol=1e-8)
    np.testing.assert_allclose(found.threshold_opt / scales, found.threshold_opt[0], rtol=1e-8)


@slow
@pytest.mark.parametrize("detector", ["feedback", "sequence"])
def test_the_unit_changes_no_decision(detector):
    def link(scale):
        sizes = {"molecules": 2.5 * scale, "noise_mean": 400 * scale, "noise_var": 0.04 * scale**2}
        return Link(**SENSOR | sizes, detector=detector, average="steady", channel_memory=8)

    sent = np.random.default_rng(0).integers(2, size=3000)
    counts = jaxmc.transmit(link(1), sent)
    decided = [jaxmc.detect(link(scale), scale * counts) for scale in (1, 1e-12, 1e9)]
    assert 0.005 < np.mean(decided[0] != sent) < 0.1 and (decided[0] == np.array(decided)).all()


def test_with_no_noise_an_open_eye_never_errs_and_a_closed_one_errs_by_its_patterns():
    fixed = {"topology": "direct", "statistics": "additive", "noise_var": 0, "slots": 3, "average": "last"}
    details = jaxmc.slot_details(Link(**fixed, channel={"taps": [0.5, 0.4, 0.2]}, molecules=1, noise_mean=0))
    assert (details.p_miss + details.p_false_alarm).tolist() == pytest.approx([0, 0, 0.25], abs=1e-12)
    assert details.threshold[:2].tolist() == pytest.approx([0.25, 0.45])


@slow
def test_votes_are_fused_for_each_pattern():
    fixed = SENSOR | {"topology": "fusion", "slots": 5, "average": "last", "noise_var": 0.04}
    q = 2.5 * taps(np.arange(5))
    expected = least_error([law(q[1:], 0.5, q[0])], 0.2, 0.5, lambda tail: stats.binom.sf(1, 3, tail))
    assert paper.sweep(fixed=fixed).p_error[0] == pytest.approx(expected, rel=1e-8)


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"topology": "amplify", "amplification": 1.5, "noise_mean": 0},
        {"modulation": "csk", "alphabet": 4, "detector": "known", "detector_memory": 1, "noise_var": 0.005},
        {"modulation": "mosk", "average": "steady", "noise_var": 0.1},
    ],
    ids=["amplify", "csk", "mosk"],
)
def test_formulas_agree_with_simulation(changes):
    fixed = SENSOR | {"noise_var": 0.04} | changes
    assert_simulation_agrees(paper.sweep(fixed=fixed, simulate={"trials": 50_000}).iloc[0])


@slow
def test_gradients():
    fixed = SENSOR | {"interferers": 2, "interferer_distance": 2e-5, "slots": 6}
    assert_gradients_agree(fixed, {"noise_var": 0.02, "distance": 4e-6}, "rate")


def test_particles_are_refused():
    with pytest.raises(InputError, match="counts no molecules"):
        build_study({"fixed": SENSOR, "simulate": {"level": "particles"}})
