"""A receiver that takes its thresholds from another link."""

import numpy as np
import paper
import pytest
from networks import SPHERE, assert_simulation_agrees
from paper import Link
from scipy import stats
from studies import TEXTBOOK, build_study

import jaxmc
from jaxmc import InputError, PerSlot

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
TRUE, NEARER = SPHERE | {"slots": 4, "molecules": 150}, {"distance": 3e-6}


@slow
@pytest.mark.parametrize(
    ("fixed", "assumed"),
    [
        ({"topology": "chain", "relays": 2, "molecules": 40}, NEARER),
        ({"topology": "direct", "statistics": "poisson"}, {"statistics": "gaussian"}),
        ({"topology": "fusion", "interferers": 1}, {"interferers": 0}),
    ],
    ids=["chain", "statistics", "interferers"],
)
def test_results_are_the_true_links_at_the_assumed_ones_thresholds(fixed, assumed):
    link = Link(**TRUE | fixed)
    given = link.replace(threshold=PerSlot(jaxmc.slot_details(link.replace(**assumed)).threshold))
    found = paper.sweep(fixed=TRUE | fixed, assumed=assumed)
    np.testing.assert_allclose(found.iloc[0], jaxmc.evaluate(given), rtol=1e-9)
    assert found.attrs["assumed"] == assumed


@slow
def test_each_known_pattern_has_its_own_assumed_threshold():
    fixed = {"topology": "direct", "statistics": "poisson", "channel": {"taps": [0.3, 0.2]}, "noise_mean": 3}
    fixed |= {"average": "last", "detector": "known"}
    found = paper.sweep(fixed=fixed, assumed={"molecules": 90}, simulate={"trials": 40_000}).iloc[0]
    counts, errors = np.arange(100), []
    for before in (0, 1):

        def error(size, silence):
            return (stats.poisson.sf(counts, silence) + stats.poisson.cdf(counts, silence + 0.3 * size)) / 2

        errors.append(error(60, 3 + 12 * before)[error(90, 3 + 18 * before).argmin()])
    assert found.p_error == pytest.approx(np.mean(errors), rel=1e-9)
    assert_simulation_agrees(found)


@slow
def test_formulas_and_gradients_see_the_assumed_values():
    fixed = {name: value for name, value in TRUE.items() if name != "distance"} | {"topology": "direct"}
    study = {"derived": {"distance": "gap * 1e-6"}, "assumed": {"gap": 3}}
    found = paper.sweep(
        fixed=fixed | {"gap": 4}, gradients={"of": "p_error", "wrt": ["gap", "molecules"]}, **study
    )
    steps = 1 + 1e-5 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    link = Link(**fixed | {"distance": 4e-6 * steps[0], "molecules": 150 * steps[1]})
    expected = -np.diff(jaxmc.evaluate(link, assumed=NEARER).p_error)[::2] / 2e-5 / np.array([4, 150])
    np.testing.assert_allclose(found.filter(like="d_p_error").iloc[0], expected, rtol=1e-6)


@slow
def test_a_sequence_detector_goes_by_the_assumed_taps():
    fixed = TRUE | {"topology": "direct", "statistics": "poisson", "detector": "sequence", "molecules": 80}
    found = paper.sweep(fixed=fixed, assumed={"distance": 2e-6}, simulate={"trials": 5000}).iloc[0]
    link, sent = Link(**fixed), np.random.default_rng(0).integers(2, size=(5000, 4))
    counts = jaxmc.transmit(link, sent)
    misled, told = (
        np.mean(jaxmc.detect(link, counts, assumed=x) != sent) for x in ({"distance": 2e-6}, None)
    )
    assert misled == pytest.approx(found.sim_p_error, abs=0.006) and misled > 2 * told


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"task": "capacity"}, "does not work with .assumed."),
        ({"task": "response"}, "has no detector"),
        ({"assumed": {"slots": 3}}, "cannot be wrong about slots"),
        ({"assumed": {"distance": [1e-6, 2e-6]}}, "must be one value"),
        ({"assumed": {"relay_pf": 1}}, r"\[assumed\]: relay_pf = 1 is above"),
        ({"assumed": {"decay_rate": 1}}, "does not model decay"),
        ({"fixed": {"modulation": "mosk"}}, "has no threshold"),
    ],
)
def test_refusals(study, message):
    with pytest.raises(InputError, match=message):
        build_study({"assumed": NEARER} | study)


def test_an_assumption_that_changes_nothing_is_refused():
    for study in ({"assumed": {"reactivity": 1}}, {"assumed": NEARER, "fixed": {"threshold": 20}}):
        with pytest.raises(InputError, match="has no effect"):
            build_study(study)


def test_a_join_says_what_each_receiver_assumed():
    found = [paper.sweep(fixed={"molecules": 40}, **more) for more in ({}, {"assumed": {"molecules": 60}})]
    axes = jaxmc.plot(found, "assumed_molecules", "p_error").axes[0]
    assert axes.lines[0].get_xdata().tolist() == [40, 60]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "true", "assumed", "more"),
    [
        ("receivers", 2, 8, {"topology": "parallel", "ring_radius": 2e-5, "channel_memory": 2}),
        ("interferers", 0, 2, {"interferer_distance": 8e-6, "channel_memory": 2}),
        ("channel_memory", 1, 40, {}),
    ],
)
def test_a_size_that_is_assumed_through_a_formula(name, true, assumed, more):
    link = TEXTBOOK | {"statistics": "poisson", "molecules": 300, "slot_duration": 1, **more}
    direct = jaxmc.sweep(fixed=link | {name: true}, assumed={name: assumed}).p_error[0]
    derived = jaxmc.sweep(fixed=link | {"n": true}, derived={name: "round(n)"}, assumed={"n": assumed})
    assert derived.p_error[0] == pytest.approx(direct, rel=1e-6)
