"""Binomial counts in an endless stream, with a Poisson count of stray molecules or none."""

import convolution
import networks
import numpy as np
import pytest
from scipy import special

import jaxmc
from jaxmc import InputError, Link

slow = pytest.mark.slow
LINK = networks.SPHERE | {"receiver_radius": 5e-6}
BUSY = LINK | {"molecules": 60, "noise_mean": 4, "channel_memory": 5}


def by_convolution(taps, link):
    """Of the symbol that has all these taps before it."""
    bursts = [(link["molecules"], tap, link["beta"]) for tap in taps]
    slot = convolution.Slot("binomial", bursts, link["noise_mean"], None, link.get("counting_error", 0))
    threshold = convolution.best_threshold([slot], [(link["beta"], 1 - link["beta"])])
    return link["beta"] * slot.tail(1, threshold, -1) + (1 - link["beta"]) * slot.tail(0, threshold, 1)


@pytest.mark.parametrize("counted", [False, pytest.param(True, marks=slow)], ids=["whole", "counting error"])
def test_random_streams_against_convolution(counted):
    links = convolution.random_links(60, seed=3, most=300).drop(columns=["flow", "noise_var"])
    links = links if counted else links.drop(columns="counting_error")
    fixed = {name: value for name, value in LINK.items() if name != "distance"} | {"channel_memory": 6}
    expected = [
        by_convolution(networks.taps(np.arange(7), link["distance"]), link)
        for link in links.to_dict("records")
    ]
    np.testing.assert_allclose(jaxmc.sweep(cases=links, fixed=fixed).p_error, expected, rtol=1e-6)
    assert min(expected) < 1e-20 and max(expected) > 0.2


def test_a_whole_stream_against_convolution():
    link = LINK | {"molecules": 300, "noise_mean": 3, "beta": 0.5}
    taps = networks.taps(np.arange(1500))
    rest = 0.5 * 300 * (5 / 9 - taps.sum())  # far bursts add a molecule so rarely that their count is Poisson
    expected = by_convolution(taps, link | {"noise_mean": 3 + rest})
    assert jaxmc.sweep(fixed=link).p_error[0] == pytest.approx(expected, rel=1e-3)


def test_under_gaussian_statistics_stray_molecules_have_the_variance_of_their_mean():
    link = Link(**BUSY, statistics="gaussian")
    assert jaxmc.evaluate(link).p_error == pytest.approx(
        jaxmc.evaluate(link.replace(noise_var=4)).p_error, rel=1e-12
    )


@slow
def test_between_moving_nodes_stray_molecules_and_a_counting_error_add_up():
    """With next to no motion, the answer is that of fixed nodes."""
    fixed = {"channel": "mobile", "distance": 1e-6, "diff_molecule": 5e-10, "slot_duration": 0.01, "slots": 3}
    fixed |= {"molecules": 80, "beta": 0.5}
    found = jaxmc.sweep(
        fixed=fixed | {"average": "last", "diff_source": 1e-22},
        grid={"noise_mean": [0, 3, 30], "counting_error": [0, 0.1, 1]},
    )
    taps = np.diff(special.erfc(1e-6 / np.sqrt(2e-9 * np.maximum(0.01 * np.arange(4), 1e-300))))
    expected = [by_convolution(taps, fixed | row) for row in found.to_dict("records")]
    np.testing.assert_allclose(found.p_error, expected, rtol=1e-3)


@slow
@pytest.mark.parametrize(
    "scheme",
    [
        {
            "topology": "last_hop",
            "relay_pd": 0.97,
            "relay_pf": 0.02,
            "interferers": 1,
            "interferer_distance": 2e-5,
        },
        {"topology": "fusion", "receivers": 3, "ring_radius": np.inf, "molecules": 25},
        {"modulation": "csk", "alphabet": 4, "detector": "known", "detector_memory": 2, "molecules": 300},
        {"modulation": "mosk", "molecules": 30},
    ],
    ids=lambda scheme: next(iter(scheme.values())),
)
def test_formulas_agree_with_the_simulator(scheme):
    networks.assert_simulation_agrees(jaxmc.sweep(fixed=BUSY | scheme, simulate={"trials": 100_000}).iloc[0])


@slow
def test_a_network_with_no_formula_is_simulated_at_trained_thresholds():
    """Gaussian thresholds err far more often here."""
    link = LINK | {
        "topology": "amplify",
        "distance": 8e-6,
        "slot_duration": 2,
        "molecules": 24,
        "channel_memory": 1,
    }
    link |= {"amplification": 4, "slots": 2}
    with pytest.raises(InputError, match=r"poisson.*simulate"):
        jaxmc.sweep(fixed=link)
    link, symbols = Link(**link), np.random.default_rng(0).integers(0, 2, (200_000, 2))
    counts = jaxmc.transmit(link, symbols)
    least = np.min([((counts > threshold) != symbols).mean(0) for threshold in np.arange(40) + 0.5], 0).mean()
    assert (jaxmc.detect(link, counts) != symbols).mean() < 1.1 * least
    assert (jaxmc.detect(link, counts, assumed={"statistics": "gaussian"}) != symbols).mean() > 1.5 * least


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"slots": 20},
        *(
            pytest.param(more, marks=pytest.mark.slow)
            for more in (
                {
                    "slots": 20,
                    "topology": "fusion",
                    "receivers": 2,
                    "ring_radius": np.inf,
                    "channel_memory": 3,
                },
                {"slots": 20, "topology": "amplify", "amplification": 0},
                {"slots": 20, "modulation": "csk", "alphabet": 4},
            )
        ),
    ],
    ids=str,
)
def test_transmit_counts_the_stray_molecules(changes):
    link = Link(**LINK | {"molecules": 60, "noise_mean": 7} | changes)
    counts = np.asarray(jaxmc.transmit(link, np.zeros((500, 20), int)))
    assert counts.mean() == pytest.approx(7, abs=0.12) and counts.var() == pytest.approx(7, abs=0.45)
