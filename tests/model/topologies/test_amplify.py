"""A relay that amplifies what it counts."""

from functools import cache

import jax
import numpy as np
import paper
import pytest
from networks import (
    SPHERE,
    assert_gradients_agree,
    assert_matches_the_table,
    assert_simulation_agrees,
    patterns,
    taps,
)
from paper import Link
from scipy import stats
from studies import build_study

import jaxmc
from jaxmc import Channel, InputError, PerSlot

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
AMPLIFY = SPHERE | {"topology": "amplify", "distance": 8e-6, "slots": 4, "molecules": 200, "noise_mean": 2}


@slow
def test_the_reference_table():
    assert_matches_the_table("amplify", 1e-6)


def least_errors(first, second, molecules, noise_mean, amplification, beta=0.5):
    """In each slot, from every pattern and every count of the relay's. Taps are `[emission, lag]`."""
    slots, counts, errors = len(first), np.arange(2500), []

    @cache
    def passed_on(mean, weight):
        heard = np.arange(max(int(mean - 15 * mean**0.5), 0), mean + 15 * mean**0.5 + 60)
        return stats.poisson.pmf(heard, mean) @ stats.poisson.pmf(counts, weight * heard[:, None])

    for slot in range(slots):
        joint = np.zeros((2, len(counts)))
        for sent, chance in zip(*patterns([beta] * (slot + 1)), strict=True):
            pmf = stats.poisson.pmf(counts, noise_mean)
            for i in range(slot + 1):
                mean = noise_mean + molecules * sum(sent[e] * first[e, i - e] for e in range(i + 1))
                pmf = np.convolve(pmf, passed_on(mean, amplification * second[i, slot - i]))[: len(counts)]
            joint[sent[-1]] += chance * pmf
        alarms, misses = np.cumsum(joint[0, :0:-1])[::-1], np.cumsum(joint[1, :-1])
        errors.append(min((alarms + misses).min(), beta, 1 - beta))
    return errors


def test_tables_keep_their_digits_and_need_no_transform(solvers):
    """The rows have a closed eye, a far tail, a P(0) that underflows, long jumps, and no gain."""
    rows = {
        "slot_duration": [0.05, 3, 0.3, 0.3, 0.3],
        "molecules": [300, 900, 7000, 10, 50],
        "noise_mean": [2, 0.5, 900, 0, 3],
        "amplification": [3, 2, 0.8, 300, 0],
        "beta": [0.5, 0.3, 0.5, 0.6, 0.4],
    }
    fixed = {name: value for name, value in AMPLIFY.items() if name not in rows}
    found = paper.sweep(fixed=fixed | {"statistics": "poisson", "slots": 2}, paired=rows)
    for row in found.itertuples():
        q = np.tile(taps(range(2), slot_duration=row.slot_duration), (2, 1))
        expected = least_errors(q, q, row.molecules, row.noise_mean, row.amplification, row.beta)
        assert row.p_error == pytest.approx(np.mean(expected), rel=1e-9, abs=0)
    assert found.p_error.min() < 1e-20 and solvers and not any(solvers)


@slow
def test_too_much_gain_is_refused_at_once():
    rows = {"amplification": [3000, 1e7, 1e300, 1e4], "molecules": [200, 1, 200, 1e8]}
    fixed = {name: value for name, value in AMPLIFY.items() if name not in rows} | {"statistics": "poisson"}
    with pytest.warns(jaxmc.InputWarning, match="the relay amplifies too much"):
        found = paper.sweep(fixed=fixed, paired=rows, unresolved="skip")
    assert found.p_error.isna().tolist() == [False, True, True, True]


@slow
def test_taps_that_change_from_slot_to_slot():
    def fading(t, age):
        return (0.6 + 0.3 * jax.numpy.cos(9 * age)) * t / (t + 0.1)

    link = Link(topology="amplify", channel=Channel(distribution=fading), statistics="poisson", slots=3)
    link = link.replace(slot_duration=0.3, molecules=150, noise_mean=2, amplification=3)
    q = np.diff(fading(0.3 * np.arange(4), 0.3 * (np.arange(3)[:, None] + link.first_slot)))
    found = jaxmc.slot_details(link)
    np.testing.assert_allclose(
        (found.p_miss + found.p_false_alarm) / 2, least_errors(q, q, 150, 2, 3), rtol=1e-8
    )


@slow
def test_a_compound_poisson_count():
    fixed = {"topology": "amplify", "statistics": "poisson", "channel": Channel(taps=[0.5]), "noise_mean": 0}
    row = paper.sweep(fixed=fixed | {"molecules": 20, "amplification": 4, "threshold": 9.5, "slots": 1}).iloc[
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


@slow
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
    assert_simulation_agrees(paper.sweep(fixed=fixed, simulate={"trials": 200_000}).iloc[0])


@slow
def test_binomial_counts_are_only_simulated():
    with pytest.raises(InputError, match=r"no formula under binomial statistics.*simulate it"):
        paper.sweep(fixed=AMPLIFY | {"statistics": "binomial"})
    found = paper.sweep(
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
