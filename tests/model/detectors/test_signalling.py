"""Detectors with memory, and modulations."""

import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper import Link
from scipy import optimize, stats
from studies import build_study, study_in

import jaxmc
from jaxmc import Channel, InputError

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
DATA = Path(__file__).parents[2] / "data"
SPHERE = {"topology": "direct", "channel": "sphere", "distance": 5e-6, "diff_molecule": 8e-11}
SPHERE |= {"slot_duration": 0.2, "molecules": 150, "noise_mean": 2, "slots": 5}
POISSON = SPHERE | {"statistics": "poisson"}
TAPS = np.array([0.2, 0.12, 0.07, 0.05, 0.03, 0.02])
TAPPED = {"topology": "direct", "channel": Channel(taps=TAPS.tolist()), "molecules": 60, "noise_mean": 1.5}


def agrees(found, name="p_error", slack=0.0):
    """Within about four standard errors."""
    width = found[f"sim_{name}_high"] - found[f"sim_{name}_low"]
    return (np.abs(found[f"sim_{name}"] - found[name]) < width + slack * found[name]).all()


def without(fixed, *names):
    return {name: value for name, value in fixed.items() if name not in names}


@pytest.mark.parametrize(
    "rows",
    [
        "channel == 'sphere' and statistics == 'poisson' and alphabet == 8",
        pytest.param("channel == 'sphere'", marks=slow),
        pytest.param("channel == 'anchored'", marks=slow),
        pytest.param("channel == 'passive'", marks=slow),
    ],
)
def test_the_reference_table(rows):
    results = ["p_error", "p_bit_error", "rate"]
    table = pd.read_csv(DATA / "signalling.csv").query(rows)
    np.testing.assert_allclose(
        paper.sweep(cases=paper.as_cases(table.drop(columns=results)))[results], table[results], rtol=1e-6
    )


@slow
def test_two_kinds():
    found = paper.sweep(**study_in("two_kinds"))
    np.testing.assert_allclose(found.p_error, [5.880808e-3, 2.523578e-3], rtol=1e-6)
    np.testing.assert_array_equal(found.p_bit_error, found.p_error)


@slow
def test_the_simulated_table():
    table = pd.read_csv(DATA / "simulated.csv")
    cases = table.loc[:, :"detector_memory"]

    def assert_near(found, name, column):
        own = (found[f"sim_{name}_high"] - found[f"sim_{name}_low"]).to_numpy() / 3.92
        assert (
            np.abs(found[f"sim_{name}"].to_numpy() - table[column]) < 4 * np.hypot(own, table[f"{column}_se"])
        ).all()

    found = paper.sweep(cases=cases, fixed={"detector": "feedback"}, simulate={"trials": 10**6})
    assert_near(found, "p_error", "feedback")
    found = paper.sweep(
        cases=cases, fixed={"detector": "sequence"}, simulate={"trials": 400_000, "information": True}
    )
    assert_near(found, "p_error", "sequence")
    assert_near(found, "information", "information")
    assert found.p_error.isna().all() and found.rate.isna().all()


@slow
def test_the_detectors_of_one_link():
    study = study_in("detectors")
    found = paper.sweep(**study | {"simulate": study["simulate"] | {"errors": 400}}).set_index("detector")
    np.testing.assert_allclose(found.p_error["per_slot"], 0.050847, rtol=1e-5)
    np.testing.assert_allclose(found.p_error["known"], [5.930436e-3, 1.475008e-3, 2.463881e-4], rtol=1e-6)
    stated = found.assign(p_error=[*found.p_error[:6], 6.5e-3, 1.65e-3, 3e-4, np.nan, np.nan, 5e-5])
    assert agrees(stated.dropna(subset="p_error"))
    assert (found.sim_p_error_low["sequence"].to_numpy() < found.sim_p_error["feedback"].to_numpy()).all()


def gaussian_error(sizes, told):
    """Of the last symbol of TAPPED, by SciPy's searches."""
    rest, error = TAPS[told + 1 :], 0
    level = sizes * TAPS[0] + sizes.mean() * TAPS[1:].sum() + 1.5
    for pattern in map(np.array, itertools.product(sizes, repeat=told)):
        known = TAPS[1 : told + 1]
        mean = sizes * TAPS[0] + pattern @ known + sizes.mean() * rest.sum() + 1.5
        variance = sizes * TAPS[0] * (1 - TAPS[0]) + pattern @ (known * (1 - known)) + 10 + level
        variance += sizes.mean() * (rest * (1 - rest)).sum() + sizes.var() * (rest**2).sum()
        laws = [stats.norm(m, v**0.5) for m, v in zip(mean, variance, strict=True)]
        for low, high in itertools.pairwise(laws):
            best = optimize.minimize_scalar(
                lambda t, a=low, b=high: a.sf(t) + b.cdf(t), (low.mean(), high.mean())
            )
            error += best.fun / len(sizes) ** (told + 1)
    return error


@settings(max_examples=5)
@given(least=st.floats(0, 100), most=st.floats(600, 3000))
def test_gaussian_sizes_against_scipy(least, most):
    link = TAPPED | {
        "modulation": "csk",
        "alphabet": 4,
        "detector": "known",
        "detector_memory": 2,
        "average": "last",
    }
    found = jaxmc.evaluate(Link(**link | {"molecules": most, "least_molecules": least}))
    assert found.p_error == pytest.approx(gaussian_error(np.linspace(least, most, 4), 2), rel=1e-8)
    assert np.isnan(found.p_detect) and found.p_error / 2 <= found.p_bit_error <= found.p_error


@pytest.mark.parametrize("statistics", ["gaussian", "poisson", pytest.param("binomial", marks=slow)])
@pytest.mark.slow
def test_two_sizes_from_0_are_on_off_and_known_with_no_memory_is_per_slot(statistics):
    fixed, results = SPHERE | {"statistics": statistics, "beta": 0.4}, ["p_detect", "p_false_alarm", "rate"]
    schemes = {"modulation": ["ook", "csk", "ook"], "detector": ["per_slot", "per_slot", "known"]}
    found = paper.sweep(fixed=fixed | {"detector_memory": 0}, paired=schemes)[results]
    np.testing.assert_allclose(found, found.iloc[[0, 0, 0]], rtol=1e-8)


CHAIN = {"topology": "chain", "relays": 2, "distance": 1.2e-5, "molecules": 400}
KNOWN = {"detector": "known", "detector_memory": 2}
SIZES = {"modulation": "csk", "alphabet": 4, "least_molecules": 20, "molecules": 900}


@slow
@pytest.mark.parametrize(
    "changes",
    [
        KNOWN | {"topology": "last_hop", "relay_pd": 0.8, "beta": 0.4},
        SIZES | KNOWN | {"receiver_delay": 0.03, "pulse_duration": 0.05, "statistics": "binomial"},
        {"modulation": "mosk", "molecules": 12, "topology": "last_hop", "relay_pd": 0.8},
        {"modulation": "mosk", "molecules": 30, "statistics": "binomial", "average": "steady"},
        CHAIN | KNOWN | {"molecules": 100},
        CHAIN | SIZES | KNOWN | {"molecules": 1500, "decay_rate": 8},
        CHAIN | {"modulation": "mosk", "molecules": 40},
    ],
)
def test_formulas_agree_with_simulation(changes):
    fixed = without(POISSON, *["slots"] * ("average" in changes)) | changes
    found = paper.sweep(fixed=fixed, simulate={"trials": 150_000 if "average" in changes else 30_000})
    assert 1e-3 < found.p_error[0] < 0.4 and agrees(found)
    assert "modulation" not in changes or agrees(found, "p_bit_error")


@slow
def test_gaussian_formulas_for_moving_nodes_agree_with_simulation_where_noise_dominates():
    fixed = {"topology": "direct", "slots": 4, "molecules": 300, "noise_var": 3000}
    schemes = {
        "modulation": ["ook", "csk", "mosk"],
        "detector": ["known", "known", "per_slot"],
        "alphabet": [2, 4, 2],
    }
    assert agrees(paper.sweep(fixed=fixed, paired=schemes, simulate={"trials": 40_000}))


@slow
def test_trained_thresholds_are_as_good_as_the_formulas_where_nodes_barely_move():
    fixed = without(POISSON, "channel") | KNOWN | {"molecules": 60}
    exact = paper.sweep(fixed=fixed | {"channel": "anchored", "flow": 0}).p_error
    still = {"diff_source": 1e-20, "diff_destination": 0}
    found = paper.sweep(fixed=fixed | still, simulate={"trials": 40_000})
    assert found.p_error.isna().all() and agrees(found.assign(p_error=exact))


@slow
def test_more_kinds_against_numpy():
    fixed = TAPPED | {
        "statistics": "poisson",
        "molecules": 12,
        "modulation": "mosk",
        "alphabet": 4,
        "slots": 6,
    }
    found = paper.sweep(fixed=fixed | {"average": "last"}, simulate={"trials": 200_000})
    rng = np.random.default_rng(0)
    sent = rng.integers(0, 4, (10**6, 6))
    counts = rng.poisson(1.5 + 12 * np.einsum("nlk,l->nk", np.eye(4)[sent], TAPS))
    wrong = (counts + rng.random(counts.shape)).argmax(1) ^ sent[:, 0]
    expected = found.assign(p_error=(wrong > 0).mean(), p_bit_error=np.bitwise_count(wrong).mean() / 2)
    assert agrees(expected) and agrees(expected, "p_bit_error") and found.sim_p_detect.isna().all()


@slow
@pytest.mark.parametrize(
    ("scheme", "slots"),
    [
        ({"beta": 0.3}, 6),
        ({"modulation": "csk", "alphabet": 4, "least_molecules": 9}, 4),
        ({"modulation": "mosk", "molecules": 9}, 6),
    ],
)
@pytest.mark.parametrize("beyond", [[], [1e-9]])  # a tap that no state holds
def test_viterbi_equals_a_search_over_all_sequences(scheme, slots, beyond):
    taps = {"channel": Channel(taps=[*TAPS[:4], *beyond]), "channel_memory": 3 + len(beyond)}
    link = Link(**TAPPED | scheme | taps, statistics="poisson", detector="sequence", detector_memory=3)
    symbols = link.alphabet
    sequences = np.array(list(itertools.product(range(symbols), repeat=slots)))
    sizes = np.linspace(link.least_molecules, link.molecules, symbols)[None]
    bursts = (link.molecules * np.eye(2) if link.modulation == "mosk" else sizes)[:, sequences]
    means = 1.5 + np.apply_along_axis(lambda x: np.convolve(x, TAPS[:4])[:slots], 2, bursts).swapaxes(0, 1)
    sent = np.random.default_rng(0).integers(0, symbols, (400, slots))
    counts = np.asarray(jaxmc.transmit(link, sent))
    scores = stats.poisson.logpmf(counts.reshape(400, 1, -1, slots), means).sum((2, 3))
    scores += sequences.sum(1) * np.log(link.beta / (1 - link.beta))
    decided = np.asarray(jaxmc.detect(link, counts))
    chosen = scores[np.arange(400), decided @ symbols ** np.arange(slots)[::-1]]
    np.testing.assert_allclose(chosen, scores.max(1), atol=1e-4)
    assert 0.02 < (decided != sent).mean() < 0.5


@pytest.mark.slow
def test_the_information_of_a_link_without_memory():
    fixed = TAPPED | {
        "statistics": "poisson",
        "molecules": 20,
        "channel_memory": 0,
        "topology": "last_hop",
        "relay_pd": 0.9,
    }
    found = paper.sweep(fixed=fixed, simulate={"trials": 30_000, "information": True})
    laws = np.array([[0.99, 0.01], [0.1, 0.9]]) @ stats.poisson.pmf(np.arange(60), [[1.5], [5.5]])
    exact = (laws * np.log2(laws / laws.mean(0))).sum() / 2
    assert agrees(found.assign(information=exact), "information") and found.sim_information[0] > found.rate[0]


@slow
@pytest.mark.parametrize("statistics", ["gaussian", "binomial"])
@pytest.mark.parametrize("scheme", [SIZES | KNOWN, {"modulation": "mosk", "molecules": 40}])
def test_gradients(scheme, statistics):
    link = Link(**SPHERE | scheme | {"statistics": statistics, "slots": 3})

    def error(x):
        return jaxmc.evaluate(link.replace(distance=5e-6 * x, molecules=link.molecules * x)).p_bit_error

    assert jax.grad(error)(1.001) == pytest.approx(
        float(error(1.001 + 1e-6) - error(1.001 - 1e-6)) / 2e-6, rel=1e-5
    )


@slow
def test_optimisation_and_capacity():
    fixed = without(SPHERE, "molecules") | {"modulation": "csk", "alphabet": 4, "molecules": 900} | KNOWN
    best = paper.sweep(
        fixed=without(fixed, "slot_duration"),
        optimize={"maximize": "throughput", "free": {"slot_duration": [0.01, 1]}},
    )
    scanned = paper.sweep(
        fixed=without(fixed, "slot_duration"), grid={"slot_duration": np.geomspace(0.01, 1, 999)}
    )
    assert (
        best.throughput[0] == pytest.approx(scanned.throughput.max(), rel=1e-4) and best.p_detect.isna().all()
    )
    link = Link(**POISSON | KNOWN | {"molecules": 40, "slots": 3})
    rates = jaxmc.evaluate(link.replace(beta=np.linspace(0.3, 0.7, 401))).rate
    assert rates.max() * (1 - 1e-6) <= jaxmc.capacity(link).capacity < rates.max() * 1.001


@slow
def test_a_mixed_study_is_stored_and_drawn(tmp_path):
    schemes = {"modulation": ["ook", "csk"], "detector": ["feedback", "per_slot"]}
    study = {
        "fixed": without(SPHERE, "molecules") | {"alphabet": 4},
        "paired": schemes,
        "grid": {"molecules": [300, 90_000]},
    }
    out = paper.run(
        study, tmp_path / "out", simulate={"trials": 500}, plot={"x": "molecules", "y": "p_bit_error"}
    )
    found = jaxmc.load(out)
    assert found.p_error.isna().tolist() == [True, True, False, False]
    assert found.sim_p_detect.isna().tolist() == [False, False, True, True]
    assert found.sim_p_error[1] == 0
    legend = [text.get_text() for text in jaxmc.plot(out).axes[0].get_legend().get_texts()]
    assert "No errors: upper limit" in legend


@pytest.mark.parametrize(
    ("fixed", "more", "message"),
    [
        ({"detector": "feedback"}, {}, "no formula; simulate it"),
        (
            {"detector": "sequence"},
            {"optimize": {"maximize": "rate", "free": {"beta": [0.1, 0.9]}}},
            "simulate",
        ),
        ({"modulation": "mosk", "alphabet": 4}, {}, "two kinds only; simulate"),
        ({"channel": "mobile", "statistics": "poisson", "detector": "known"}, {}, "gaussian statistics only"),
        ({"modulation": "csk", "detector": "fixed"}, {}, "does not work with"),
        ({"modulation": "mosk", "detector": "known"}, {}, "has no threshold"),
        ({"modulation": "csk", "threshold": 3}, {}, "for on-off keying"),
        ({"detector": "known", "threshold": 3}, {}, "finds the best threshold itself"),
        ({"modulation": "csk", "alphabet": 3}, {}, "2, 4, 8 or 16"),
        ({"modulation": "csk", "alphabet": 4, "topology": "last_hop"}, {}, "two rates"),
        ({"modulation": "csk", "least_molecules": 151}, {}, "above the largest burst"),
        ({"modulation": "csk", "alphabet": 16, "detector": "known"}, {}, "limit is 4,096.*3 or less"),
        ({"slots": 20, "detector_memory": 13}, {"simulate": {"information": True}}, "limit is 4,096"),
        ({"modulation": "mosk"}, {"task": "capacity"}, "equally likely"),
        (SIZES, {"optimize": {"minimize": "p_miss", "free": {"distance": [1e-6, 2e-6]}}}, "means nothing"),
    ],
)
def test_refusals(fixed, more, message):
    with pytest.raises(InputError, match=message):
        build_study({"fixed": without(SPHERE, *["distance"] * ("optimize" in more)) | fixed, **more})


def test_memory_never_exceeds_the_symbols_that_interfere():
    fixed = SPHERE | {"modulation": "csk", "alphabet": 16, "detector": "known", "channel_memory": 2}
    assert build_study({"fixed": fixed}).structures[0].lookback == 2


@pytest.mark.parametrize(
    "fixed", [{"alphabet": 4}, {"detector_memory": 2}, {"modulation": "mosk", "beta": 0.3}]
)
def test_what_has_no_effect_is_named(fixed):
    with pytest.raises(InputError, match=f"{list(fixed)[-1]} has no effect"):
        build_study({"fixed": fixed})


@slow
def test_counts_in_the_thousands():
    fixed = TAPPED | {"statistics": "poisson", "slots": 2, "average": "last", "noise_mean": 5000}
    fixed |= {"molecules": 1500, "detector": "known", "channel": Channel(taps=[0.2, 0.12])}
    counts, silent = np.arange(8000), np.array([[5000], [5000 + 0.12 * 1500]])
    exact = np.minimum(stats.poisson.pmf(counts, silent), stats.poisson.pmf(counts, silent + 300)).sum() / 4
    found = paper.sweep(fixed=fixed, simulate={"trials": 50_000})
    assert found.p_error[0] == pytest.approx(exact, rel=1e-8) and agrees(found)
    assert jaxmc.detect(Link(**fixed), [5290, 5200], sent=[1, 0]).tolist() == [1, 0]


@slow
def test_counts_beyond_the_tables_are_refused():
    with pytest.raises(InputError, match="counts up to about 30,000"):
        paper.sweep(fixed=POISSON | SIZES | {"molecules": 1e6})


class TestTransmitAndDetect:
    link = Link(**TAPPED, statistics="poisson")
    sent = np.random.default_rng(0).integers(0, 2, (20_000, 8))

    @pytest.mark.parametrize(
        "changes",
        [{}, {"average": "steady"}, {"statistics": "binomial", "noise_var": 0, "counting_error": 0}],
    )
    def test_moments(self, changes):
        pattern = np.array([1, 0, 1, 1, 0, 0, 0, 0, 0, 1, 0, 0])
        counts = jaxmc.transmit(self.link.replace(**changes), np.tile(pattern, (20_000, 1)))
        mean = 1.5 + 60 * np.convolve(pattern, TAPS)[:12]
        variance = 60 * np.convolve(pattern, TAPS * (1 - TAPS))[:12] if "noise_var" in changes else mean
        assert (np.abs(counts.mean(0) - mean) <= 4 * np.sqrt(variance / 20_000) + 1e-9).all()
        np.testing.assert_allclose(counts.var(0), variance, rtol=0.05, atol=1e-9)

    @pytest.mark.parametrize("detector", ["per_slot", "known"])
    @slow
    def test_the_error_rate_is_the_formulas(self, detector):
        link = self.link.replace(detector=detector, slots=8)
        told = {"sent": self.sent} if detector == "known" else {}
        errors = (jaxmc.detect(link, jaxmc.transmit(link, self.sent), **told) != self.sent).mean(1)
        assert abs(errors.mean() - jaxmc.evaluate(link).p_error) < 4 * errors.std() / 20_000**0.5

    @slow
    def test_seeds_keys_jit_and_vmap(self):
        link, sent = Link(**SPHERE, detector="feedback"), self.sent[:3]
        counts = jaxmc.transmit(link, sent, seed=5)
        np.testing.assert_allclose(jax.jit(jaxmc.transmit)(link, sent, jax.random.key(5)), counts, rtol=1e-12)
        assert not np.allclose(jaxmc.transmit(link, sent, seed=6), counts)
        keys = jax.random.split(jax.random.key(0), 3)
        mapped = jax.vmap(jaxmc.transmit, (None, 0, 0))(link, sent, keys)
        np.testing.assert_allclose(mapped[1], jaxmc.transmit(link, sent[1], keys[1]), rtol=1e-12)
        decided = jax.jit(jax.vmap(jaxmc.detect, (None, 0)))(link, counts)
        np.testing.assert_array_equal(decided, jaxmc.detect(link, counts))
        assert jnp.isnan(jax.jit(jaxmc.transmit)(link, sent + 1)).all()

    @slow
    def test_a_batch_of_links_with_kinds(self):
        link = Link(
            **SPHERE | {"modulation": "mosk", "alphabet": 4, "molecules": [[2e4], [0]], "slot_duration": 2}
        )
        sent = np.random.default_rng(0).integers(0, 4, (3, 9))
        counts = jaxmc.transmit(link, sent)
        decided = jaxmc.detect(link, counts)
        assert (
            counts.shape == (2, 3, 4, 9) and (decided[0] == sent).all() and (decided[1] != sent).mean() > 0.4
        )

    @slow
    def test_a_long_stream(self):
        link = Link(**without(SPHERE, "slots"), average="steady", statistics="binomial")
        sent = self.sent.ravel()
        errors = (jaxmc.detect(link, jaxmc.transmit(link, sent)) != sent).mean()
        assert errors == pytest.approx(float(jaxmc.evaluate(link).p_error), rel=0.03)

    @pytest.mark.parametrize(
        ("call", "message"),
        [
            (lambda link: jaxmc.transmit(link, [0, 2]), "symbols 0 to 1"),
            (lambda link: jaxmc.transmit(link, [0.5]), "symbols 0 to 1"),
            (lambda link: jaxmc.transmit(link, []), "array of numbers"),
            (lambda link: jaxmc.transmit(link, "0101"), "array of numbers"),
            (lambda link: jaxmc.transmit(link, np.zeros(20_000)), "steady"),
            (lambda link: jaxmc.transmit(link, [0], seed=-1), "seed"),
            (lambda link: jaxmc.transmit(link.replace(beta=[0.4, 0.5]), np.zeros((3, 2))), "broadcast"),
            (lambda link: jaxmc.detect(link, [3, np.nan]), "finite"),
            (lambda link: jaxmc.detect(link.replace(detector="known"), [3]), "sent="),
            (lambda link: jaxmc.detect(link.replace(modulation="mosk"), np.zeros((3, 5))), "kinds"),
            (lambda link: jaxmc.slot_details(link.replace(detector="known")), "use evaluate"),
            (lambda link: jaxmc.evaluate(link.replace(detector="sequence")), "simulate"),
        ],
    )
    def test_bad_input(self, call, message):
        with pytest.raises(InputError, match=message):
            call(self.link)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, np.float64])
def test_whole_numbers_beyond_32_bits_do_not_wrap(dtype):
    with jax.enable_x64(False):
        link = paper.Link(topology="direct", channel="anchored", molecules=1e10, slots=3)
        assert jaxmc.detect(link, np.array([6_265_247_464, 2**33, 5], dtype)).tolist() == [1, 1, 0]
        link = paper.Link(channel="anchored", flow=0, distance="1 m")
        late, exact = (jaxmc.hitting_time_pdf(link, np.array([2**32 + 1], kind)) for kind in (dtype, float))
        assert late == exact > 0
