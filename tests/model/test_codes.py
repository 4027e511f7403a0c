"""Codes and pulse positions, against a reference, SciPy over every pattern, and simulation."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy_model import ROOT
from studies import TEXTBOOK

import jaxmc
from jaxmc import InputError

REFERENCE = pd.read_csv(ROOT / "tests/data/codes.csv")
RESULTS = ["p_error", "p_bit_error"]
LINK = TEXTBOOK | {
    "statistics": "poisson",
    "slot_duration": 0.2,
    "molecules": 60,
    "noise_mean": 1,
    "channel_memory": 4,
}
SPACED = ["0001", "0010", "0100", "0101"]


def link_of(row):
    return REFERENCE.drop(columns=[*RESULTS, "threshold_used"]).iloc[row].dropna().to_dict()


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n not in (3, 7, 9)))
        for n in (0, 1, 3, 4, 5, 7, 8, 9, 10, 11)
    ],
)
def test_against_the_reference(row):
    found = jaxmc.sweep(fixed=link_of(row))
    np.testing.assert_allclose(found[RESULTS].iloc[0], REFERENCE[RESULTS].iloc[row], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("row", "trials"), [(2, 2e7), (3, 1e5), (6, 2e5), (10, 3e5)])
def test_simulations_against_the_reference(row, trials):
    found = jaxmc.sweep(fixed=link_of(row), simulate={"trials": trials}).iloc[0]
    for name in RESULTS:
        width = found[f"sim_{name}_high"] - found[f"sim_{name}_low"]
        assert abs(found[f"sim_{name}"] - REFERENCE[name][row]) < width < 0.3 * REFERENCE[name][row]


def matrices(words, row, earlier, thresholds):
    """`[thresholds, sent, decided]`, for a word after so many others."""
    table, slots = np.array([list(map(int, word)) for word in words]), len(words[0])
    ends = row.slot_duration * np.arange(1, row.channel_memory + 2)
    taps = row.molecules * np.diff(0.5 * special.erfc(5e-6 / np.sqrt(4 * 79.4e-12 * ends)), prepend=0)
    outcomes = np.array(list(product((0, 1), repeat=slots)))
    apart = np.abs(outcomes[:, None] - table).sum(2)
    lots = (apart == apart.min(1)[:, None]) / (apart == apart.min(1)[:, None]).sum(1)[:, None]
    found = np.zeros((len(thresholds), len(words), len(words)))
    for sent in product(range(len(words)), repeat=earlier + 1):
        stream = table[list(sent)].ravel()
        law = stats.poisson(row.noise_mean + np.convolve(stream, taps)[len(stream) - slots : len(stream)])
        each = np.where(outcomes[:, None], law.sf(thresholds[:, None]), law.cdf(thresholds[:, None])).prod(2)
        found[:, sent[-1]] += each.T @ lots / len(words) ** earlier
    return found


@pytest.mark.parametrize("frame", [None, pytest.param(3, marks=pytest.mark.slow)])
def test_random_links_against_every_pattern_and_every_threshold(frame):
    rng, wrong = np.random.default_rng(2), np.bitwise_count(np.arange(4)[:, None] ^ np.arange(4)) / 8
    cases = pd.DataFrame(
        {
            "molecules": 10 ** rng.uniform(0.5, 3.3, 24),
            "slot_duration": 10 ** rng.uniform(-1.5, 0, 24),
            "noise_mean": rng.choice([0, 1, 30], 24),
            "channel_memory": rng.integers(0, 8, 24),
        }
    )
    fixed = {name: x for name, x in LINK.items() if name not in cases} | {
        "code": {"words": SPACED},
        "slots": frame,
    }
    found = jaxmc.sweep(fixed=fixed, cases=cases)
    for row, result in zip(cases.itertuples(), found.itertuples(), strict=True):
        thresholds = np.arange(0.5 * row.molecules + 80) - 0.5
        each = np.array(
            [matrices(SPACED, row, earlier, thresholds) for earlier in (range(3) if frame else [2])]
        )
        best = each[:, (each.mean(0) * wrong).sum((1, 2)).argmin()]
        bits = special.rel_entr(best, best.mean(1, keepdims=True)).sum(2).mean() / np.log(2)
        expected = (best.mean(0) * wrong).sum(), (best.mean(0) * (wrong > 0)).sum() / 4, bits / 4
        np.testing.assert_allclose(
            [result.p_bit_error, result.p_error, result.rate], expected, rtol=1e-7, atol=1e-290
        )


def test_formulas_know_the_rate_and_the_share_of_ones_unless_the_study_has_its_own():
    from studies import build_study

    schemes = {"code": ["none", "hamming", {"words": SPACED}, "none"], "modulation": ["ook"] * 3 + ["ppm"]}
    derived = {"slot_duration": "0.4 * code_rate", "molecules": "100 * code_rate / ones_share"}
    fixed = {name: x for name, x in LINK.items() if name not in derived} | {"alphabet": 8, "beta": 0.4}
    settings = {"preset": None, "fixed": fixed, "paired": schemes, "derived": derived}
    columns = build_study(settings).rows.columns(0, 4)
    np.testing.assert_allclose(columns["slot_duration"], [0.4, 1.6 / 7, 0.2, 0.15])
    np.testing.assert_allclose(columns["molecules"], [250, 800 / 7, 160, 300])
    own = build_study(settings | {"fixed": fixed | {"code_rate": 0.25}}).rows.columns(0, 4)
    np.testing.assert_allclose(own["slot_duration"], 0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code": {"words": ["01", "100"]}}, "'01' and '100' have unequal lengths"),
        ({"code": {"words": ["01", "10", "11", "10"]}}, "'10' is given twice"),
        ({"code": {"words": ["01", "10", "11"]}}, "this has 3"),
        ({"code": {"words": [1, 10]}}, "in quotes"),
        ({"code": {"words": [f"{n:013b}" for n in range(8192)]}}, "up to 4,096"),
        ({"code": "golay"}, "hamming"),
        ({"modulation": "ppm"}, "on-off keyed"),
        ({"topology": "chain"}, "direct link"),
        ({"detector": "sequence"}, "its decoder decides"),
        ({"target_pf": 0.1}, "errs in words"),
        ({"beta": 0.3}, "equally likely"),
        ({"molecules": {"per_slot": [1, 2]}}, "counts words"),
        ({"decoder": "likeliest", "threshold": 3}, "no threshold"),
        ({"code": "none", "decoder": "likeliest"}, "there is no code"),
        ({"decoder": "likeliest"}, "has no formula; simulate"),
        ({"statistics": "binomial"}, "poisson.*simulate"),
        ({"channel_memory": 22}, "at most 21 slots; simulate"),
        ({"receiver_delay": 0.1}, "no receiver_delay"),
    ],
)
def test_refusals(changes, message):
    link = LINK | {"code": "hamming"} | changes
    for make in (lambda: jaxmc.evaluate(jaxmc.Link(**link)), lambda: jaxmc.sweep(fixed=link)):
        with pytest.raises(InputError, match=message):
            make()


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"code": "hamming"},
        {"code": "hamming", "statistics": "binomial", "channel_memory": None},
        {"modulation": "ppm", "alphabet": 4, "slots": 5},
        {"code": {"words": SPACED}, "decoder": "likeliest", "statistics": "gaussian", "slots": 5},
    ],
)
def test_transmit_and_detect_err_as_the_simulation_does(changes):
    settings = {name: x for name, x in (LINK | changes).items() if x is not None}
    link, symbols = jaxmc.Link(**settings), 16 if changes.get("code") == "hamming" else 4
    sent = np.random.default_rng(0).integers(symbols, size=(4000, 5) if "slots" in changes else 20_000)
    counts = jaxmc.transmit(link, sent, seed=1)
    assert counts.shape == (*sent.shape[:-1], sent.shape[-1] * (7 if symbols == 16 else 4))
    expected = jaxmc.sweep(fixed=settings, simulate={"trials": 50_000}).sim_p_error[0]
    assert np.mean(jaxmc.detect(link, counts) != sent) == pytest.approx(
        expected, abs=5 * np.sqrt(expected / 20_000)
    )
    with pytest.raises(InputError, match="no whole number of words"):
        jaxmc.detect(link, counts[..., 1:])


@pytest.mark.slow
def test_a_pilot_finds_the_formulas_threshold_and_each_row_has_a_formula_by_its_own_memory():
    link = {name: x for name, x in LINK.items() if name != "channel_memory"} | {
        "code": "hamming",
        "decay_rate": 1.5,
    }
    found = jaxmc.sweep(fixed=link, grid={"channel_memory": [21, 22]}, simulate={"trials": 200_000})
    assert np.isnan(found.p_bit_error[1])
    np.testing.assert_allclose(found.sim_p_bit_error, found.p_bit_error[0], rtol=0.04)


@pytest.mark.slow
def test_slopes_designs_and_reductions(x64):
    link = jaxmc.Link(**LINK | {"modulation": "ppm", "alphabet": 4})
    slopes = jax.jit(jax.grad(lambda link: jaxmc.evaluate(link).p_bit_error))(link)
    low, high = jaxmc.evaluate(link.replace(distance=[4.9995e-6, 5.0005e-6])).p_bit_error
    assert slopes.distance == pytest.approx(float(high - low) / 1e-9, rel=1e-5)

    fixed = {name: x for name, x in LINK.items() if name not in ("molecules", "slot_duration")} | {
        "code": "repetition"
    }
    derived = {"slot_duration": "0.6 * code_rate", "molecules": "per_bit * code_rate / ones_share"}
    goal = {"minimize": "per_bit", "subject_to": {"p_bit_error": {"max": 1e-3}}}
    scan = jaxmc.sweep(
        fixed=fixed, derived=derived, grid={"per_bit": np.linspace(20, 600, 1000)}, reduce=goal
    )
    best = jaxmc.sweep(fixed=fixed, derived=derived, optimize=goal | {"free": {"per_bit": [20, 600]}})
    assert best.per_bit_opt[0] == pytest.approx(scan.per_bit[0], abs=0.6)


def test_measured_taps_need_no_memory():
    link = {"channel": {"taps": [0.3, 0.1]}, "statistics": "poisson", "molecules": 30, "slot_duration": 1}
    # The first slot hears the word before, and the second hears the first.
    first = stats.skellam(9 + np.array([0, 3]), 3), stats.skellam(9, np.array([1e-300, 3]))
    expected = np.mean([law.cdf(-1) + law.pmf(0) / 2 for law in first])
    assert jaxmc.sweep(fixed=link | {"modulation": "ppm"}).p_error[0] == pytest.approx(expected, rel=1e-8)


def test_pulse_positions_in_the_largest_noise():
    link = {"channel": {"taps": [0.3]}, "statistics": "poisson", "slot_duration": 1, "modulation": "ppm"}
    cases = pd.DataFrame({"molecules": [1e3, 1e5], "noise_mean": [1e7, 1e8]})
    # The difference of two such counts is normal.
    expected = stats.norm.sf(0.3 * cases.molecules / np.sqrt(2 * cases.noise_mean + 0.3 * cases.molecules))
    np.testing.assert_allclose(jaxmc.sweep(fixed=link, cases=cases).p_error, expected, rtol=1e-5)
    with pytest.raises(InputError, match="at most 300,000 counts"):
        jaxmc.sweep(fixed=link, cases=cases.assign(molecules=1e7))


def test_the_likeliest_word_in_float32_and_a_large_noise():
    link = {"channel": {"taps": [0.5]}, "statistics": "poisson", "slot_duration": 1, "noise_mean": 1e5}
    link = jaxmc.Link(**link, molecules=1500, code={"words": SPACED}, decoder="likeliest")
    rng, means = np.random.default_rng(0), 1e5 + 750 * np.array([list(map(int, word)) for word in SPACED])
    counts = rng.poisson(means[rng.integers(4, size=2000)])
    expected = stats.poisson.logpmf(counts[:, None], means).sum(2).argmax(1)
    found = jax.jit(jaxmc.detect)(link, counts.ravel().astype(np.float32))
    assert np.mean(found != expected) < 0.005


@pytest.mark.parametrize(
    "axes",
    [
        {"grid": {"code": ["none", "repetition"], "slots": [3, 4], "channel_memory": [0, 1, 2]}},
        {"grid": {"code": ["none", "repetition"], "slots": [3], "channel_memory": [0, 2, "inf"]}},
        {
            "paired": {
                "code": ["none", "repetition"] * 2,
                "slots": [3] * 4,
                "channel_memory": ["inf", 2, 0, "inf"],
            }
        },
    ],
    ids=["padded", "endless", "paired"],
)
def test_beside_a_code_each_row_keeps_its_own_memory(axes):
    fixed = TEXTBOOK | {"statistics": "poisson", "molecules": 40, "noise_mean": 1}
    found = jaxmc.sweep(fixed=fixed, **axes)
    for row in found.itertuples():
        alone = fixed | {"slots": row.slots, "channel_memory": row.channel_memory}
        alone |= {"code": row.code} if row.code != "none" else {}
        assert row.p_error == pytest.approx(jaxmc.sweep(fixed=alone).p_error[0], rel=1e-9)
    assert found.p_error.nunique() >= 4


@pytest.mark.parametrize("frame", [{"slots": 3}, {"channel_memory": 3}], ids=str)
def test_a_column_of_zero_delays_is_no_delay(frame):
    fixed = TEXTBOOK | {"statistics": "poisson", "molecules": 40, "code": "repetition", **frame}
    delayed = jaxmc.sweep(fixed=fixed, grid={"receiver_delay": [0]}).p_bit_error[0]
    assert delayed == pytest.approx(jaxmc.sweep(fixed=fixed).p_bit_error[0], rel=1e-9) and delayed < 0.1


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"optimize": {"minimize": "p_bit_error", "free": {"molecules": {"total": 300}}}}, "slot by slot"),
        ({"gradients": {"of": "p_error", "wrt": "ring_radius"}}, "it is not set"),
    ],
)
def test_what_cannot_be_moved_is_refused(study, message):
    fixed = {name: x for name, x in TEXTBOOK.items() if name != "molecules" or "gradients" in study}
    with pytest.raises(InputError, match=message):
        jaxmc.sweep(fixed=fixed | {"statistics": "poisson", "code": "repetition", "slots": 3}, **study)
