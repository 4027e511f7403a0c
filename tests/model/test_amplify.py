"""A relay that amplifies what it counts."""

import jax
import numpy as np
import pytest
from networks import SPHERE, assert_gradients_agree, assert_matches_the_table, assert_simulation_agrees, taps
from studies import build_study

import jaxmc
from jaxmc import Channel, InputError, Link, PerSlot

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
AMPLIFY = SPHERE | {"topology": "amplify", "distance": 8e-6, "slots": 4, "molecules": 200, "noise_mean": 2}


@slow
def test_the_reference_table():
    assert_matches_the_table("amplify", 1e-6)


@slow
def test_a_compound_poisson_count():
    fixed = {"topology": "amplify", "statistics": "poisson", "channel": Channel(taps=[0.5]), "noise_mean": 0}
    row = jaxmc.sweep(fixed=fixed | {"molecules": 20, "amplification": 4, "threshold": 9.5, "slots": 1}).iloc[
        0
    ]
    assert row.p_miss == pytest.approx(0.0733487, abs=5e-8) and row.p_false_alarm == 0
    assert row.relay_molecules == pytest.approx(20) and row.throughput == pytest.approx(100 * row.rate)


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"receiver_delay": 0.1, "molecules": PerSlot([200, 50, 300, 100])},
        {"channel": "passive", "flow": 0, "molecules": 2000},
        {"channel": "mobile", "slot_duration": 0.02, "diff_molecule": 2e-9},
    ],
    ids=["plain", "delayed", "passive", "mobile"],
)
def test_gaussian_statistics_have_the_simulated_mean_and_variance(changes):
    """The noise's mean is high, so that the relay hardly ever counts less than nothing."""
    link = Link(**AMPLIFY | {"noise_mean": 60, "amplification": 3, "beta": 0.3} | changes)
    sent = np.random.default_rng(0).random((200_000, 4)) < 0.3
    counts, found = np.asarray(jaxmc.transmit(link, sent)), jaxmc.slot_details(link)
    for symbol, mean, variance in ((0, found.mean0, found.var0), (1, found.mean1, found.var1)):
        seen = np.where(sent == symbol, counts, np.nan)
        np.testing.assert_allclose(np.nanmean(seen, 0), mean, rtol=0.003)
        np.testing.assert_allclose(np.nanvar(seen, 0), variance, rtol=0.025)


def test_the_relays_mean_burst_and_the_frames_extra_slot():
    found = jaxmc.evaluate(link := Link(**AMPLIFY, amplification=3, beta=0.3))
    assert found.relay_molecules == pytest.approx(3 * (2 + 0.3 * 200 * np.cumsum(taps(range(4))).mean()))
    assert found.rate == pytest.approx(jaxmc.slot_details(link).information.sum() / 5)


@slow
@pytest.mark.parametrize(
    "changes", [{"receiver_delay": 0.1, "pulse_duration": 0.1}, {"average": "steady", "slots": None}], ids=str
)
def test_poisson_formulas_agree_with_simulation(changes):
    fixed = AMPLIFY | {"statistics": "poisson", "amplification": 2.5} | changes
    fixed = {name: value for name, value in fixed.items() if value is not None}
    assert_simulation_agrees(jaxmc.sweep(fixed=fixed, simulate={"trials": 200_000}).iloc[0])


@slow
def test_binomial_counts_are_simulated_at_the_gaussian_thresholds():
    with pytest.raises(InputError, match="no formula under binomial statistics; simulate it"):
        jaxmc.sweep(fixed=AMPLIFY | {"statistics": "binomial"})
    found = jaxmc.sweep(
        fixed=AMPLIFY, grid={"statistics": ["gaussian", "binomial"]}, simulate={"trials": 50_000}
    )
    assert np.isnan(found.p_error[1]) and found.sim_p_error[1] == pytest.approx(
        found.sim_p_error[0], rel=0.06
    )


@slow
@pytest.mark.parametrize("statistics", ["gaussian", "poisson"])
def test_gradients_against_differences(statistics):
    values = {"amplification": 2.2, "relay_position": 0.4, "noise_mean": 2}
    assert_gradients_agree(AMPLIFY | {"statistics": statistics}, values, "rate")


@slow
def test_reverse_mode_and_a_capacity():
    link = Link(**AMPLIFY)
    slope = jax.grad(lambda gain: jaxmc.evaluate(link.replace(amplification=gain)).relay_molecules)(1.0)
    assert slope == pytest.approx(float(jaxmc.evaluate(link).relay_molecules))
    dense = jaxmc.evaluate(link.replace(beta=np.linspace(0.2, 0.8, 601))).rate
    assert jaxmc.capacity(link).capacity == pytest.approx(float(dense.max()), rel=1e-5)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"interferers": 1}, "has no interferers"),
        ({"detector": "sequence"}, 'does not work with detector = "sequence"'),
        ({"slots": 1001}, "takes up to 1,000 slots"),
        ({"amplification": -1}, "amplification = -1.* is not allowed"),
    ],
)
def test_what_it_refuses(fixed, message):
    for build in (lambda: Link(**AMPLIFY | fixed), lambda: build_study({"fixed": AMPLIFY | fixed})):
        with pytest.raises(InputError, match=message):
            build()
