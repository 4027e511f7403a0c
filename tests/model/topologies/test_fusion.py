"""Several receivers, and a centre that decides for them."""

import numpy as np
import pandas as pd
import paper
import pytest
from networks import (
    SPHERE,
    assert_gradients_agree,
    assert_matches_the_table,
    assert_simulation_agrees,
    burst,
    convolved,
    least,
    patterns,
    tails,
    taps,
)
from paper import Link
from scipy import integrate, special, stats
from studies import build_study

import jaxmc
from jaxmc import InputError
from jaxmc.engine import compiling

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
FUSION = SPHERE | {"topology": "fusion", "slots": 4, "molecules": 40, "noise_mean": 2}
LAST = FUSION | {"average": "last"}
RULES = [
    (5, 3, 0.0),
    (4, 1, 0.01),
    (4, 4, 0.0),
    (1, 1, 0.1),
    (1000, 501, 0.0),
    (1000, 1, 0.0),
    (200, 190, 0.02),
]


def rules():
    return dict(zip(("receivers", "fusion", "report_error"), zip(*RULES, strict=True), strict=True))


def errs(rule, symbol, above, below):
    receivers, votes, flipped = rule
    wrong, right = (below, above) if symbol else (above, below)
    needed = receivers - votes + 1 if symbol else votes
    return special.betainc(
        needed, receivers - needed + 1, np.minimum(wrong * (1 - flipped) + right * flipped, 1)
    )


def poisson_error(rule, means, weights, own):
    counts = np.arange(-1, 250)[:, None]
    each = (
        errs(rule, s, stats.poisson.sf(counts, means + s * own), stats.poisson.cdf(counts, means + s * own))
        for s in (0, 1)
    )
    return (sum(each) @ weights).min() / 2


@slow
def test_the_reference_table():
    assert_matches_the_table("fusion", 1e-8)


def test_poisson_votes_against_every_pattern_and_threshold(monkeypatch):
    kernels, call = set(), compiling.call
    monkeypatch.setattr(compiling, "call", lambda kernel, *rest: kernels.add(kernel) or call(kernel, *rest))
    found = paper.sweep(fixed=LAST | {"statistics": "poisson"}, paired=rules())
    bits, weights = patterns([0.5] * 3)
    expected = [
        poisson_error(rule, 2 + bits @ (40 * taps([1, 2, 3])), weights, 40 * taps(0)) for rule in RULES
    ]
    np.testing.assert_allclose(found.p_error, expected, rtol=1e-9)
    assert len(kernels) == 1 and found.fusion.tolist() == [str(rule[1]) for rule in RULES]


@slow
def test_more_than_twelve_symbols_keep_three_digits():
    """Four of the link's own, and five from each of three interferers, which count only by their number."""
    fixed = LAST | {"slots": 5, "statistics": "poisson", "interferers": 3, "interferer_distance": 1e-5}
    found = paper.sweep(fixed=fixed | {"molecules": 80, "interferer_molecules": 30}, paired=rules())
    bits, weights = patterns([0.5] * 4)
    means = 2 + bits @ (80 * taps([1, 2, 3, 4]))
    for tap in taps(range(5), 1e-5):
        means, weights = np.add.outer(means, 30 * tap * np.arange(4)), np.outer(weights, [1, 3, 3, 1]) / 8
    expected = [poisson_error(rule, means.ravel(), weights.ravel(), 80 * taps(0)) for rule in RULES[:4]]
    np.testing.assert_allclose(found.p_error[:4], expected, rtol=1e-3)


@slow
@pytest.mark.parametrize(("memory", "tolerance"), [(3, 1e-8), (13, 1e-3)])
def test_binomial_votes_against_every_pattern(memory, tolerance):
    fixed = LAST | {"statistics": "binomial", "molecules": 30.5, "counting_error": 0, "slots": 14}
    noises, some = [0, 0.1, 3, 30] if memory == 3 else [0], {n: x[:3] for n, x in rules().items()}
    found = paper.sweep(fixed=fixed | {"channel_memory": memory}, paired=some, grid={"noise_var": noises})
    laws = convolved()[None]
    for tap in taps(range(1, memory + 1)):
        laws = np.concatenate(
            [laws, [np.convolve(law, burst("binomial", 30.5, tap)[:32])[:600] for law in laws]]
        )
    laws = laws, np.array([np.convolve(law, burst("binomial", 30.5, taps(0))[:32])[:600] for law in laws])

    def error(rule, deviation, threshold):
        return sum(errs(rule, s, *tails(laws[s], threshold, deviation)) for s in (0, 1)).mean(0) / 2

    expected = [
        least(lambda x, rule=rule, v=v: error(rule, v**0.5, x), v == 0, 60)
        for rule in RULES[:3]
        for v in noises
    ]
    np.testing.assert_allclose(found.p_error, expected, rtol=tolerance)


@slow
@pytest.mark.parametrize("molecules", [10, 300])
def test_gaussian_votes_against_quadrature(molecules):
    found = paper.sweep(fixed=LAST | {"molecules": molecules, "detector": "fixed"}, paired=rules())
    q, own = taps([1, 2, 3]), taps(0)
    mean, shared = 2 + molecules * q.sum() / 2, molecules * np.linalg.norm(q) / 2
    variance = molecules * (q * (1 - q)).sum() / 2 + 10 + mean

    def error(rule, threshold):
        x, total = np.linspace(-25, 25, 20_001), 0
        for s in (0, 1):
            z = (mean + s * molecules * own + shared * x - threshold) / np.sqrt(
                variance + s * molecules * own * (2 - own)
            )
            total += (
                integrate.trapezoid(errs(rule, s, special.ndtr(z), special.ndtr(-z)) * stats.norm.pdf(x), x)
                / 2
            )
        return total

    for rule, row in zip(RULES, found.itertuples(), strict=True):
        lower, there, higher = (error(rule, row.threshold_opt + step) for step in (-0.01, 0, 0.01))
        assert row.p_error == pytest.approx(there, rel=1e-7) and there <= min(lower, higher) * (1 + 1e-12)
    each = paper.sweep(fixed=LAST | {"molecules": molecules}, paired=rules())
    np.testing.assert_allclose(each.p_error, found.p_error, rtol=1e-9)


@slow
@pytest.mark.parametrize(
    ("statistics", "given"),
    [("gaussian", {}), ("poisson", {"target_pf": 0.01}), ("poisson", {"detector": "fixed"})],
    ids=str,
)
def test_one_receiver_is_direct(statistics, given):
    study = {"grid": {"molecules": [0, 5, 50, 2000], "beta": [0.02, 0.5], "noise_mean": [0, 3]}}
    fixed = SPHERE | {"statistics": statistics, "slots": 3} | given
    direct = paper.sweep(fixed=fixed | {"topology": "direct"}, **study)
    alone = paper.sweep(fixed=fixed | {"topology": "fusion", "receivers": 1}, **study)
    np.testing.assert_allclose(alone.p_error, direct.p_error, rtol=1e-8)


@slow
@pytest.mark.parametrize(
    "fixed",
    [
        {"statistics": "poisson", "interferers": 2, "interferer_distance": 1e-5, "report_error": 0.05},
        {"statistics": "binomial", "fusion": "sum", "molecules": 15, "receiver_delay": 0.05},
        {"statistics": "poisson", "fusion": "or", "average": "steady", "pulse_duration": 0.1},
    ],
    ids=["interferers", "sum", "stream"],
)
def test_formulas_agree_with_simulation_and_with_transmit_and_detect(fixed):
    fixed = FUSION | fixed
    row = paper.sweep(
        fixed={n: v for n, v in fixed.items() if n != "slots" or "average" not in fixed},
        simulate={"trials": 50_000},
    ).iloc[0]
    assert_simulation_agrees(row)
    if "average" not in fixed:
        link, sent = Link(**fixed), np.random.default_rng(0).integers(2, size=(50_000, 4))
        counts = jaxmc.transmit(link, sent)
        assert counts.shape == (50_000, 3, 4)
        assert np.mean(jaxmc.detect(link, counts) != sent) == pytest.approx(row.p_error, rel=0.06)


@slow
def test_moving_nodes_are_simulated_under_exact_statistics():
    fixed = {"topology": "fusion", "statistics": "poisson", "slots": 3, "molecules": 15, "threshold": 15.5}
    at_rest = fixed | {"diff_source": 0, "diff_destination": 0}
    with pytest.raises(InputError, match="several receivers have a formula under gaussian statistics only"):
        paper.sweep(fixed=at_rest)
    found = paper.sweep(fixed=at_rest, simulate={"trials": 50_000})
    expected = paper.sweep(fixed=fixed | {"channel": "anchored", "flow": 0})
    assert_simulation_agrees(found.assign(p_error=expected.p_error).iloc[0])


@slow
@pytest.mark.parametrize("statistics", ["gaussian", "poisson", "binomial"])
def test_gradients_against_differences(statistics):
    values = {"distance": 4e-6, "molecules": 40.5, "report_error": 0.02, "beta": 0.4}
    assert_gradients_agree(FUSION | {"statistics": statistics, "slots": 2}, values, "rate")


@slow
def test_a_capacity_against_a_dense_search():
    fixed = FUSION | {"molecules": 10, "fusion": "or"}
    dense = paper.sweep(fixed=fixed, grid={"beta": np.linspace(0.2, 0.8, 601)})
    assert paper.sweep(fixed=fixed, task="capacity").capacity[0] == pytest.approx(dense.rate.max(), rel=1e-5)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"fusion": 4}, "fusion = 4 needs more votes than there are receivers, which is 3"),
        ({"fusion": 0}, 'must be "majority" or "or" or "and" or "sum" or a whole number from 1 to 1,000'),
        ({"fusion": 2.5}, "fusion = 2.5 is not allowed"),
        ({"receivers": 0}, "receivers = 0.* is not allowed"),
        ({"modulation": "csk"}, 'does not work with modulation = "csk"'),
        ({"detector": "known"}, 'does not work with detector = "known"'),
    ],
)
def test_impossible_values(fixed, message):
    for build in (lambda: Link(**FUSION | fixed), lambda: build_study({"fixed": FUSION | fixed})):
        with pytest.raises(InputError, match=message):
            build()


def test_votes_are_checked_row_by_row():
    cases = pd.DataFrame({"topology": "fusion", "fusion": [2, 7, "and"], "receivers": [2, 9, 1]})
    assert build_study({"cases": cases}).rows.labels == ()
    with pytest.raises(InputError, match="fusion = 7 needs more votes than there are receivers, which is 6"):
        build_study({"cases": cases.assign(receivers=[2, 6, 1])})
