"""Receptors, against a reference, against SciPy over every pattern, and against simulation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy_model import ROOT

import jaxmc
from jaxmc import InputError

REFERENCE = pd.read_csv(ROOT / "tests/data/receptors.csv")
RESULTS = ["p_miss", "p_false_alarm", "p_error", "rate"]
LINK = {"channel": "passive", "statistics": "binding", "distance": 8e-6, "receiver_radius": 2e-6}
LINK |= {"diff_molecule": 1e-10, "slot_duration": 1, "sample_time": 0.17, "molecules": 5000}
LINK |= {"receptors": 200, "dissociation_constant": 6e18}
VOLUME = 4 / 3 * np.pi * 8e-18


@pytest.mark.parametrize("is_given", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_against_the_reference(is_given):
    rows = REFERENCE[REFERENCE.threshold.notna() == is_given]
    found = jaxmc.sweep(cases=rows.drop(columns=[*RESULTS, "threshold_used"]).dropna(axis=1))
    np.testing.assert_allclose(found[RESULTS], rows[RESULTS], rtol=1e-7)


def by_every_pattern(row):
    variance = 2e-10 * (0.17 + row.slot_duration * np.arange(row.channel_memory + 1))
    taps = row.molecules * stats.ncx2.cdf(4e-12 / variance, 3, 1e-10 / variance)
    bits = np.array(list(product((0, 1), repeat=len(taps) - 1))).reshape(2 ** (len(taps) - 1), -1)
    weights, isi = np.where(bits, row.beta, 1 - row.beta).prod(1), bits @ taps[1:] + row.noise_mean
    silent, sent = (
        stats.binom(row.receptors, m / (m + row.dissociation_constant * VOLUME)) for m in (isi, isi + taps[0])
    )
    counts = np.arange(-1, row.receptors + 1)[:, None]
    return (((1 - row.beta) * silent.sf(counts) + row.beta * sent.cdf(counts)) @ weights).min()


def test_random_links_against_every_pattern():
    rng = np.random.default_rng(5)
    cases = pd.DataFrame(
        {
            "molecules": 10 ** rng.uniform(2, 7.5, 40),
            "receptors": np.round(10 ** rng.uniform(0, 3, 40)).astype(int),
            "dissociation_constant": 10 ** rng.uniform(17, 20, 40),
            "noise_mean": rng.choice([0, 3, 100], 40),
            "slot_duration": rng.uniform(0.2, 2, 40),
            "beta": rng.uniform(0.1, 0.9, 40),
            "channel_memory": rng.integers(0, 9, 40),
        }
    )
    cases.loc[:1, ["channel_memory", "receptors", "molecules"]] = [
        [15, 60, 1e5],
        [14, 150, 3e4],
    ]  # these are merged
    found = jaxmc.sweep(fixed={name: x for name, x in LINK.items() if name not in cases}, cases=cases).p_error
    expected = [by_every_pattern(row) for row in cases.itertuples()]
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-5)
    np.testing.assert_allclose(found[2:], expected[2:], rtol=1e-8, atol=1e-280)


def test_molar_units():
    for written in ("10 nM", "0.01 uM", "1e-8 M", "1e-5 mol/m^3", "6.02214076 molecules/um^3"):
        link = jaxmc.Link(**LINK | {"dissociation_constant": written})
        assert link.dissociation_constant == pytest.approx(6.02214076e18, rel=1e-12)
    with pytest.warns(UserWarning, match="has no unit"):
        jaxmc.Link(**LINK | {"dissociation_constant": 1e-8})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel": "sphere", "sample_time": None}, "passive receiver of known volume"),
        ({"channel": "mobile_passive", "slots": 4}, "between fixed nodes"),
        ({"samples": 2, "sample_spacing": 0.5}, "several samples"),
        ({"topology": "fusion", "receivers": 3}, "add up counts"),
        ({"detector": "sequence"}, "sum of bursts"),
        ({"modulation": "mosk"}, "one kind of receptor"),
        ({"noise_var": 3}, "binding statistics do not use it"),
        ({"statistics": "poisson"}, "poisson statistics do not use it"),
        ({"receptors": None}, "lacks receptors"),
        ({"dissociation_constant": "1 MM"}, "ambiguous"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        jaxmc.sweep(fixed={name: x for name, x in (LINK | changes).items() if x is not None})


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"slots": 6, "topology": "chain", "distance": 16e-6, "detector": "fixed"},
        {
            "channel_memory": 5,
            "modulation": "csk",
            "alphabet": 4,
            "detector": "known",
            "detector_memory": 2,
            "molecules": 3e4,
        },
    ],
    ids=["stream", "chain", "sizes"],
)
def test_against_simulation(changes):
    row = jaxmc.sweep(fixed=LINK | changes, simulate={"trials": 100_000}).iloc[0]
    width = row.sim_p_error_high - row.sim_p_error_low
    assert (
        abs(row.sim_p_error - row.p_error)
        < width + 0.03 * row.p_error * ("topology" in changes)
        < 0.2 * row.p_error
    )


@pytest.mark.slow
def test_the_best_burst_and_float32():
    link = {name: x for name, x in LINK.items() if name != "molecules"} | {"channel_memory": 6}
    scan = jaxmc.sweep(fixed=link, grid={"molecules": np.geomspace(1e3, 1e7, 2000)})
    best = jaxmc.sweep(fixed=link, optimize={"minimize": "p_error", "free": {"molecules": [1e3, 1e7]}})
    assert (
        0.98 * scan.p_error.min() < best.p_error[0] < 1.002 * scan.p_error.min() < 0.1 * scan.p_error.iloc[-1]
    )
    many = LINK | {"receptors": 10**6, "dissociation_constant": 3e22, "channel_memory": 3}
    single, double = (jaxmc.sweep(fixed=many, precision=x).p_error[0] for x in ("float32", "float64"))
    assert single == pytest.approx(double, rel=1e-4)


def test_rows_that_share_their_taps_keep_their_own_volume(monkeypatch):
    fixed = {name: x for name, x in LINK.items() if name not in ("receiver_radius", "molecules")} | {
        "channel_memory": 2
    }
    grid = {"receiver_radius": [1e-6, 2e-6], "molecules": [1e3, 1e4]}
    alone = jaxmc.sweep(fixed=fixed, grid=grid)
    monkeypatch.setattr("jaxmc.engine.plan.SMALL_STUDY", 2)
    np.testing.assert_allclose(jaxmc.sweep(fixed=fixed, grid=grid).p_error, alone.p_error, rtol=1e-9)


@pytest.mark.slow
def test_in_a_vessel_the_volume_is_the_receivers_length_of_its_pipe():
    link = {
        "channel": {"pipes": [["in", "a", 0.01, 2e-5], ["a", "out", 0.01, 1e-5]]},
        "flow": 2e-4,
        "diff_molecule": 5e-10,
    }
    link |= {
        "distance": 5e-3,
        "receiver_length": 5e-4,
        "slot_duration": 80,
        "sample_time": 56,
        "channel_memory": 0,
    }
    molecules = 100 * jaxmc.arrival_probabilities(jaxmc.Link(**link))[0, 0]
    found = jaxmc.sweep(
        fixed=link
        | {"statistics": "binding", "molecules": 100, "receptors": 20, "dissociation_constant": 1e14}
    )
    assert found.p_error[0] == pytest.approx(
        0.5 / (1 + molecules / (1e14 * np.pi * 1e-10 * 5e-4)) ** 20, rel=1e-9
    )
