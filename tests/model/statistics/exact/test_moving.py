"""The exact statistics between moving nodes."""

import jax
import numpy as np
import pandas as pd
import paper
import pytest
from scipy_model import RATES, reference

import jaxmc
from jaxmc.engine import compiling
from jaxmc.model.statistics.exact import separations

pytestmark = [pytest.mark.slow]
# The same choices in every test, so that they share one kernel.
BINOMIAL = {"statistics": "binomial"}


def swept(links):
    return pd.concat(
        [paper.sweep(cases=links[row : row + 1], fixed=BINOMIAL) for row in range(len(links))],
        ignore_index=True,
    )


def test_a_receiver_at_rest_against_the_table():
    table = reference("moving")[:3]
    np.testing.assert_allclose(
        swept(paper.as_cases(table.drop(columns=[*RATES, "rate", "statistics"]))).p_error,
        table.p_error,
        rtol=1e-3,
    )


def test_the_rest_of_the_table():
    table = reference("moving")[3:]
    np.testing.assert_allclose(
        paper.sweep(cases=table.drop(columns=[*RATES, "rate"])).p_error, table.p_error, rtol=1e-3
    )


def assert_near_particles(found, table, share):
    gap = np.abs(found.p_error.to_numpy() - table.particles)
    assert (gap < share * table.particles + 2 * table.standard_error).all()


def test_a_last_hop_against_particles():
    table = reference("particles").query("topology == 'last_hop'")
    found = swept(
        paper.as_cases(table.drop(columns=["particles", "standard_error", "prototype", "gaussian"]))
    )
    assert_near_particles(found, table, np.where(table.diff_destination <= 5e-12, 0.015, 0.05))


def test_chains_against_particles():
    own = reference("particle_chains")
    table = pd.concat(
        [reference("particles").query("topology == 'chain'")[own.columns], own], ignore_index=True
    )
    links = table.drop(columns=["particles", "standard_error"])
    assert_near_particles(paper.sweep(cases=links, fixed=BINOMIAL | {"topology": "chain"}), table, 0.05)


def test_a_tied_chain_meets_its_target_and_has_derivatives():
    fixed = BINOMIAL | {"topology": "chain", "distance": 3e-6, "relays": 2, "slots": 2, "target_pf": 0.3}
    mobilities = 2e-11 * np.array([1, 1 + 1e-4, 1 - 1e-4])
    found = paper.sweep(
        fixed=fixed, grid={"diff_relay": mobilities}, gradients={"of": "p_error", "wrt": "diff_relay"}
    )
    np.testing.assert_allclose(found.p_false_alarm, 0.3, rtol=1e-6)
    assert found.d_p_error_d_diff_relay[0] == pytest.approx(
        (found.p_error[1] - found.p_error[2]) / 4e-15, rel=1e-3
    )


def test_little_mobility_goes_smoothly_to_fixed_nodes():
    link = {
        "relay_pd": 1,
        "relay_pf": 0,
        "diff_destination": 0,
        "molecules": 400,
        "slot_duration": 0.05,
        "noise_mean": 1,
    }
    fixed = paper.sweep(fixed=link | BINOMIAL | {"channel": "anchored", "flow": 0}).p_error[0]
    links = pd.DataFrame(
        {"diff_relay": [0, 0, 1e-20, 1e-17, 1e-16, 1e-14], "first_slot": [0, 1, 0.3, 1, 1, 1]}
    )
    excess = swept(links.assign(**link)).p_error / fixed - 1
    assert fixed < 1e-25 and np.abs(excess[:2]).max() < 1e-6 and abs(excess[2]) < 1e-4
    assert excess[4] == pytest.approx(10 * excess[3], rel=0.1) and excess[5] > excess[4] > 0


@pytest.mark.parametrize(
    "setting", [BINOMIAL, BINOMIAL | {"threshold": 31.3}, {"statistics": "poisson"}], ids=str
)
def test_leaving_out_damped_frequencies_keeps_the_convolved_answer(setting):
    rng = np.random.default_rng(4)
    noises = [(0, 9.4, 0), (0, 9.6, 0), (4, 15.4, 1), (4, 15.6, 1), (25, 0, 1), (8, 400, 0.5)] * 4
    links = pd.DataFrame(noises, columns=["noise_mean", "noise_var", "counting_error"]).assign(
        molecules=rng.uniform(15, 90, 24), beta=rng.uniform(0.3, 0.7, 24), relay_pf=[0.001, 0.05] * 12
    )
    links = paper.as_cases(links)
    at_rest = setting | {"diff_destination": 0, "diff_relay": 0}
    walked = paper.sweep(cases=links, fixed=at_rest)
    convolved = paper.sweep(cases=links, fixed=at_rest | {"channel": "anchored", "flow": 0})
    np.testing.assert_allclose(walked.p_error, convolved.p_error, rtol=2e-5)
    # On a flat optimum the threshold trades one rate for the other, within the solver's own tolerance.
    np.testing.assert_allclose(walked[list(RATES)], convolved[list(RATES)], rtol=2e-4)


def test_a_young_first_emission_joins_an_old_one():
    found = swept(pd.DataFrame({"first_slot": [0, 1e-9, 0.79999, 0.80001]})).p_error
    assert found[0] == pytest.approx(found[1], rel=1e-6) and found[2] == pytest.approx(found[3], rel=2e-4)


def test_doubling_the_resolution_changes_nothing(monkeypatch, x64):
    rng = np.random.default_rng(0)
    ranges = {
        "distance": (3e-7, 8e-6),
        "diff_source": (1e-14, 1e-9),
        "diff_destination": (1e-14, 3e-11),
        "molecules": (3, 600),
        "noise_mean": (0.1, 20),
    }
    drawn = {name: np.exp(rng.uniform(*np.log(ends), 24)) for name, ends in ranges.items()}
    link = paper.Link(
        **drawn, first_slot=rng.choice([0, 0.3, 1, 5], 24), topology="direct", statistics="poisson", slots=6
    )
    usual = jaxmc.evaluate(link).p_error
    monkeypatch.setattr(separations, "FINENESS", 2.0)
    monkeypatch.setenv("JAXMC_CACHE", "off")
    compiling._slot.cache_clear()
    finer = jaxmc.evaluate(link).p_error
    compiling._slot.cache_clear()
    assert 0 < np.abs(usual / finer - 1).max() < 1e-3


def test_counts_draw_the_walk_and_derivatives_match_differences():
    fixed = {"statistics": "poisson", "slots": 4, "threshold": 30.5, "diff_destination": 1e-10}
    found = paper.sweep(fixed=fixed, simulate={"trials": 50_000}).iloc[0]
    assert abs(found.sim_p_error - found.p_error) < found.sim_p_error_high - found.sim_p_error_low < 0.005
    mobilities = 1e-10 * np.array([1, 1 + 1e-4, 1 - 1e-4])
    found = paper.sweep(
        fixed=fixed, grid={"diff_relay": mobilities}, gradients={"of": "p_error", "wrt": "diff_relay"}
    )
    assert found.d_p_error_d_diff_relay[0] == pytest.approx(
        (found.p_error[1] - found.p_error[2]) / 2e-14, rel=1e-3
    )


def test_derivatives_stay_finite_in_float32_far_out_on_the_walk():
    link = paper.Link(
        topology="direct",
        statistics="poisson",
        slots=4,
        noise_mean=1.73,
        threshold=8.86,
        molecules=115.78,
        distance=8e-6,
        diff_source=3.35e-12,
        diff_destination=7.19e-12,
    )
    both = jax.jit(
        jax.value_and_grad(lambda ms: jaxmc.evaluate(link.replace(slot_duration=ms / 1e3)).p_error)
    )
    difference = float(both(3.2)[0] - both(3.09)[0]) / 0.11
    assert float(both(3.145)[1]) == pytest.approx(difference, rel=0.02)


def test_a_walk_that_needs_too_many_nodes_is_refused():
    with pytest.raises(jaxmc.InputError, match="needs more resolution"):
        swept(pd.DataFrame({"molecules": [1e8]}))
