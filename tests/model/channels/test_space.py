"""Nodes that move in space."""

import numpy as np
import paper
import pytest
from networks import assert_matches_the_table, assert_simulation_agrees
from paper import Link
from particles import assert_particles_give_the_taps
from scipy import special, stats
from studies import build_study

import jaxmc
from jaxmc import InputError

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
SPACE = {"topology": "direct", "channel": "mobile_passive", "distance": 4e-6, "diff_molecule": 1e-10}
SPACE |= {"slots": 6, "slot_duration": 0.4, "sample_time": 0.1, "molecules": 300, "noise_mean": 2}
MOVING = {"diff_source": 1e-12, "diff_destination": 2e-12}


def inside(centre, variance):
    return stats.ncx2.cdf(25e-12 / variance, 3, centre**2 / variance)


def test_the_taps_are_means_over_both_paths():
    found = jaxmc.arrival_probabilities(Link(**SPACE | MOVING, decay_rate=0.5, first_slot=3))
    age, t = 0.4 * np.arange(3, 9)[:, None], 0.1 + 0.4 * np.arange(6)
    np.testing.assert_allclose(found, inside(9e-6, 6e-12 * age + 2.04e-10 * t) * np.exp(-0.5 * t), rtol=1e-9)


@slow
def test_the_reference_table():
    assert_matches_the_table("space", 2e-5)


def last_error(emitter, receiver, first_slot, molecules, sample_time):
    """Of two symbols: each pair of distances has a Poisson count. The second is by plain quadrature too."""
    normal, weights = np.polynomial.hermite_e.hermegauss(12)
    across, more = np.polynomial.laguerre.laggauss(8)
    spread = np.sqrt(0.8 * emitter * first_slot + 2 * receiver * (0.4 * (first_slot + 1) + sample_time))
    first = np.linspace(max(9e-6 - 8 * spread, 0), 9e-6 + 8 * spread, 1500)
    weight = first * -np.diff(stats.norm.pdf(first, [[9e-6], [-9e-6]], spread), axis=0)[0]
    step = np.sqrt(0.8 * emitter)
    second = np.sqrt((first[:, None, None] + step * normal[:, None]) ** 2 + 2 * step**2 * across)
    isi = molecules * inside(first, 2e-10 * (0.4 + sample_time))[:, None, None]
    own, weights = (
        molecules * inside(second, 2e-10 * sample_time),
        weight[:, None, None] * weights[:, None] * more,
    )

    def below(count, means):
        return (
            sum((special.pdtr(count, 2 + means + sent * isi) * weights).sum() for sent in (0, 1))
            / 2
            / weights.sum()
        )

    return min((1 - below(count, 0 * own) + below(count, own)) / 2 for count in range(2, 40))


@slow
def test_any_mix_of_mobilities_against_quadrature():
    names = "diff_source", "diff_destination", "first_slot", "molecules", "sample_time"
    rows = [(0, 5e-12, 1, 300, 0.1), (3e-14, 1e-11, 1, 300, 0.1), (2e-13, 1e-11, 4, 200, 0.01)]
    rows += [(1e-12, 1e-13, 0, 300, 0.1), (0, 1e-12, 0, 300, 0.1)]
    fixed = {name: value for name, value in SPACE.items() if name not in names}
    fixed |= {"statistics": "poisson", "slots": 2, "average": "last"}
    found = paper.sweep(fixed=fixed, paired=dict(zip(names, zip(*rows, strict=True), strict=True)))
    np.testing.assert_allclose(found.p_error, [last_error(*row) for row in rows], rtol=2e-4)


def test_particles_follow_both_nodes():
    assert_particles_give_the_taps(
        Link(**SPACE | {"diff_source": 2e-11, "diff_destination": 1e-11}), emission=2
    )


@slow
@pytest.mark.parametrize("level", ["counts", "particles"])
def test_binomial_counts_agree_with_simulation_and_at_rest_with_passive(level):
    fixed = SPACE | {"statistics": "binomial", "molecules": 100, "noise_var": 1, "counting_error": 0}
    paired = {name: [value, 0] for name, value in MOVING.items()}
    found = paper.sweep(fixed=fixed, paired=paired, simulate={"level": level, "trials": 10_000})
    assert_simulation_agrees(found.iloc[0])
    still = paper.sweep(fixed=fixed | {"channel": "passive", "flow": 0})
    assert found.p_error[1] == pytest.approx(still.p_error[0], rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"average": "steady"}, "drift apart"),
        ({"statistics": "poisson", "receiver_delay": 0.1}, "between moving nodes"),
        ({"statistics": "poisson", "samples": 2, "sample_spacing": 0.29}, "several samples .*; simulate it"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        build_study({"fixed": SPACE | changes})


def test_the_default_sample_is_not_at_once_when_the_nodes_may_overlap():
    link = {"topology": "direct", "channel": "mobile_passive", "receiver_radius": 1e-6, "distance": 2e-6}
    link |= {"diff_source": 1e-11, "diff_destination": 0, "first_slot": 20, "slots": 1, "molecules": 5000}
    at_rest = 9e-12 / (6 * 5e-10)  # the peak of a small receiver
    tap = jaxmc.arrival_probabilities(paper.Link(**link))[0, 0]
    early, late = jaxmc.arrival_probabilities(paper.Link(**link, sample_time=at_rest * np.array([0.5, 1])))[
        :, 0, 0
    ]
    assert late < tap < early
