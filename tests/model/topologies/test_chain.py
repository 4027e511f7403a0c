"""Whole chains."""

import numpy as np
import paper
import pytest
import scipy_model
from paper import Link
from scipy_model import RATES, assert_matches, evaluate_all, random_links, reference

import jaxmc
from jaxmc import InputError, PerSlot

CHAIN = {"topology": "chain"}


def test_reference_table():
    table = reference("chain")
    assert_matches(paper.sweep(cases=table.drop(columns=[*RATES, "rate"])), table)


def test_random_chains_against_scipy():
    rng = np.random.default_rng(7)
    links = random_links(80, seed=7).drop(columns=["relay_pd", "relay_pf"])
    links = links.assign(
        distance=links.distance / 4,
        relay_position=rng.uniform(0.1, 0.9, 80),
        source_molecules=rng.uniform(10, 500, 80),
        diff_source=rng.uniform(0, 1e-10, 80),
    )
    assert_matches(
        paper.sweep(cases=links, fixed=CHAIN | {"relays": 3}), evaluate_all(links, **CHAIN, relays=3)
    )


@pytest.mark.slow
def test_one_relay_is_the_last_hop_fed_by_the_first(x64):
    chain = Link(**CHAIN, distance=5e-6, relay_position=0.4, source_molecules=PerSlot(np.arange(50, 150, 10)))
    first = jaxmc.slot_details(chain, hop=0)
    last_hop = Link(distance=3e-6, relay_pd=PerSlot(first.p_detect), relay_pf=PerSlot(first.p_false_alarm))
    np.testing.assert_allclose(jaxmc.evaluate(chain), jaxmc.evaluate(last_hop), rtol=1e-12)


@pytest.mark.slow
def test_any_hop_can_be_shown(x64):
    chain = Link(**CHAIN, relays=3, distance=8e-6, diff_source=3e-11)
    for hop, nodes in {0: (3e-11, 1e-10), 2: (1e-10, 1e-10), -1: (1e-10, 5e-13)}.items():
        q = scipy_model.arrivals(scipy_model.DEFAULTS, 2e-6, *nodes)
        np.testing.assert_allclose(jaxmc.arrival_probabilities(chain, hop=hop), q, rtol=1e-11)
    alone = Link(distance=2e-6, diff_destination=1e-10)
    assert jaxmc.hitting_time_pdf(chain, 0.01, hop=1) == pytest.approx(jaxmc.hitting_time_pdf(alone, 0.01))
    with pytest.raises(InputError, match="hop = 4"):
        jaxmc.slot_details(chain, hop=4)


def test_a_fixed_threshold_acts_on_the_last_hop_only():
    settings = CHAIN | {"threshold": 35}
    assert_matches(paper.sweep(fixed=settings).iloc[0], scipy_model.evaluate(**settings))


@pytest.mark.slow
def test_does_a_relay_help():
    found = paper.sweep(
        task="capacity", fixed=CHAIN, grid={"distance": ["1 um", "10 um"], "relays": [0, 1, 2, 3]}
    )
    assert found.capacity.round(4).tolist() == [
        0.7677,
        0.5342,
        0.3952,
        0.3057,
        0.0114,
        0.1145,
        0.1892,
        0.1973,
    ]


@pytest.mark.slow
def test_a_chain_ruled_by_interference_peaks_at_a_small_beta():
    link = CHAIN | {
        "relays": 2,
        "slot_duration": 0.0027,
        "distance": 7.5e-6,
        "diff_relay": 2.6e-11,
        "molecules": 2500,
    }
    link |= {"diff_destination": 2.8e-11, "diff_molecule": 3.6e-11, "noise_mean": 0.85, "noise_var": 8.9}
    found = paper.sweep(task="capacity", fixed=link, grid={"first_slot": [1] * 2}).iloc[0]
    assert found.beta_opt < 0.06 and found.capacity == pytest.approx(scipy_model.capacity(**link), abs=1e-11)


@pytest.mark.slow
def test_weak_chains_keep_to_the_gap_that_the_manual_states():
    fixed = {"topology": "chain", "relays": 2, "channel": "anchored", "statistics": "binomial", "flow": 0}
    grid = {"molecules": [20, 100, 500], "distance": [3e-6, 6e-6, 12e-6], "slot_duration": [0.003, 0.03]}
    found = paper.sweep(fixed=fixed | {"modulation": "mosk"}, grid=grid, simulate={"trials": 20_000})
    gaps = (found.p_error / found.sim_p_error - 1)[found.sim_p_error > 0.01]
    assert -0.10 < gaps.min() < -0.04 and gaps.max() < 0.07
