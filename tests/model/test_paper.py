"""What Section V of the paper says in words, and where it stops being true."""

import jax
import numpy as np
import paper

from jaxmc.link.link import flattened
from jaxmc.model import paper as page

TARGETS = np.geomspace(1e-3, 0.9, 16)
RELAYS = {"relay_pd": [0.85, 0.95, 0.99, 0.999, 0.9999, 1], "relay_pf": [0.1, 0.05, 0.01, 0.001, 0.0001, 0]}


def roc(fixed=None, **study):
    grid = study.pop("grid", {}) | {"target_pf": TARGETS}
    return paper.sweep(fixed=fixed, grid=grid, **study).p_detect.to_numpy().reshape(-1, len(TARGETS))


def capacities(**study):
    grid = study.pop("grid", {}) | {"noise_var": np.geomspace(1, 1000, 16)}
    return paper.sweep(task="capacity", grid=grid, **study).capacity.to_numpy().reshape(-1, 16)


def test_the_printed_detection_rates():
    found = paper.sweep(
        fixed={"target_pf": 0.01}, grid={"first_slot": [1, 0, 2], "molecules": [30, 60]}
    ).p_detect
    np.testing.assert_allclose(found[:2], [0.4987796939, 0.7819287296], rtol=1e-9)
    assert found[:2].round(1).tolist() == [0.5, 0.8]
    assert found[2:].round(3).tolist() == [0.552, 0.822, 0.453, 0.740]


def test_the_formulas_nearly_coincide_with_drawn_counts():
    found = paper.sweep(simulate={"trials": 4000}, fixed={"molecules": 30}, grid={"threshold": [15, 22, 30]})
    np.testing.assert_allclose(
        found[["sim_p_detect", "sim_p_false_alarm"]], found[["p_detect", "p_false_alarm"]], atol=0.012
    )


def test_a_better_relay_helps_and_then_saturates():
    gains = np.diff(roc({"molecules": 30}, paired=RELAYS), axis=0)
    assert (gains > 0).all() and gains[1].max() > 0.2 and gains[-1].max() < 0.01


def test_flow_changes_nothing():
    still, flowing = roc(grid={"flow": [0, 1e-3]})
    assert (still == flowing).all()


def test_more_molecules_detect_more():
    assert (np.diff(roc(grid={"molecules": [30, 60, 120]}), axis=0) > 0).all()


def test_a_mobile_destination_hurts_at_the_papers_distance():
    grid = {"diff_destination": [5e-13, 5e-11, 5e-10, 1e-8]}
    assert (np.diff(roc(grid=grid), axis=0) < 0).all()
    assert (np.diff(capacities(grid=grid), axis=0) < 0).all()


def test_but_it_helps_on_a_long_link():
    slow, fast = capacities(fixed={"distance": "10 um"}, grid={"diff_destination": [5e-13, 5e-10]})
    assert (fast > 2 * slow).all()


def test_capacity_falls_with_interference_and_rises_with_the_relay():
    poor, good = capacities(paired={"relay_pd": [0.85, 0.99], "relay_pf": [0.1, 0.01]})
    assert (np.diff([poor, good]) < 0).all() and good[-1] < good[0] / 5
    assert (good > 1.6 * poor).all()


def test_the_chain_on_one_page_is_the_presets(x64):
    sizes = [15.0, 30.0, 60.0]
    link = flattened(paper.Link(molecules=sizes), (3,))
    rates, capacity = jax.jit(lambda link: (page.detection_rates(link), page.capacity(link)))(link)
    expected = paper.sweep(grid={"molecules": sizes})
    np.testing.assert_allclose(rates.detect.mean(0), expected.p_detect, rtol=1e-12)
    np.testing.assert_allclose(rates.false_alarm.mean(0), expected.p_false_alarm, rtol=1e-12)
    np.testing.assert_allclose(
        capacity, paper.sweep(task="capacity", grid={"molecules": sizes}).capacity, 1e-12
    )
