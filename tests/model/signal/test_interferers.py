"""Other emitters near the last hop's receiver."""

import jax
import numpy as np
import paper
import pytest
from networks import (
    COUNTS,
    SPHERE,
    assert_gradients_agree,
    assert_matches_the_table,
    assert_simulation_agrees,
    burst,
    convolved,
    least,
    maybe,
    tails,
    taps,
)
from paper import Link
from studies import build_study

import jaxmc
from jaxmc import InputError
from jaxmc.engine import compiling

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow
DIRECT = SPHERE | {"topology": "direct", "slots": 3, "molecules": 80, "noise_mean": 2}
EACH = {
    "interferers": 2,
    "interferer_distance": {"each": [9e-6, 15e-6]},
    "interferer_molecules": {"each": [40, 90]},
    "interferer_beta": 0.3,
    "interferer_offset": {"each": [0.1, 0]},
}


@slow
def test_the_reference_table():
    assert_matches_the_table("interferers", 1e-8)


def last_slots_bursts():
    """Every size, tap and chance but the slot's own."""
    bursts = [(80, tap, 0.5) for tap in taps([1, 2])]
    for distance, size, offset in ((9e-6, 40, 0.1), (15e-6, 90, 0)):
        bursts += [(size, tap, 0.3) for tap in taps([0, 1, 2], distance, -offset)]
    return bursts


def test_gaussian_moments():
    size, tap, chance = np.array(last_slots_bursts()).T
    mean = (chance * size * tap).sum() + 2
    variance = (chance * size * tap * (1 - tap) + chance * (1 - chance) * (size * tap) ** 2).sum() + 10 + mean
    found = jaxmc.slot_details(Link(**DIRECT, **EACH))
    assert [found.mean0[-1], found.var0[-1]] == pytest.approx([mean, variance], rel=1e-12)


@slow
@pytest.mark.parametrize("detector", ["per_slot", "known"])
@pytest.mark.parametrize("is_transformed", [False, True])
def test_binomial_counts_against_convolution(detector, is_transformed, request):
    if is_transformed:
        request.getfixturevalue("as_an_accelerator")("1GiB")
    first, *others = last_slots_bursts()
    rest = convolved(*(maybe(burst("binomial", size, tap), chance) for size, tap, chance in others))

    def best(chance):
        silent = convolved(rest, maybe(burst("binomial", *first[:2]), chance))
        sent = convolved(silent, burst("binomial", 80, taps(0)))
        return least(lambda x: (tails(silent, x, 2)[0] + tails(sent, x, 2)[1]) / 2, False)

    fixed = {"statistics": "binomial", "noise_var": 4, "counting_error": 0, "average": "last"}
    fixed |= {"detector": "known", "detector_memory": 1} if detector == "known" else {}
    expected = (best(0) + best(1)) / 2 if detector == "known" else best(0.5)
    assert paper.sweep(fixed=DIRECT | EACH | fixed).p_error[0] == pytest.approx(expected, rel=1e-8)
    assert rest[-1] < 1e-100 < rest @ COUNTS


@pytest.mark.parametrize("statistics", ["gaussian", pytest.param("poisson", marks=slow)])
def test_their_number_is_a_value_and_none_changes_nothing(statistics, monkeypatch):
    fixed, kernels, call = DIRECT | {"statistics": statistics, "average": "last"}, set(), compiling.call
    monkeypatch.setattr(compiling, "call", lambda kernel, *rest: kernels.add(kernel) or call(kernel, *rest))
    weak = {"interferer_distance": 3e-5, "interferer_molecules": 20}
    found = paper.sweep(fixed=fixed | weak, grid={"interferers": [0, 1, 3, 30, 1000]})
    assert len(kernels) == 1 and (np.diff(found.p_error) > 0).all()
    assert found.p_error[0] == pytest.approx(paper.sweep(fixed=fixed).p_error[0], rel=1e-10)
    listed = weak | {"interferers": 3, "interferer_beta": {"each": [0.5] * 3}}
    assert found.p_error[2] == pytest.approx(paper.sweep(fixed=fixed | listed).p_error[0], rel=1e-10)


@slow
@pytest.mark.parametrize(
    "fixed",
    [
        {"statistics": "binomial", "receiver_delay": 0.05, "pulse_duration": 0.1} | EACH,
        {"statistics": "poisson", "average": "steady", "channel": "passive", "flow": 0, "molecules": 200},
        {"statistics": "poisson", "modulation": "csk", "alphabet": 4, "molecules": 300},
        {"statistics": "poisson", "topology": "chain", "distance": 6e-6, "molecules": 40},
    ],
    ids=["delayed", "stream", "csk", "chain"],
)
def test_formulas_agree_with_simulation(fixed):
    fixed = DIRECT | {"interferers": 4, "interferer_distance": 1.2e-5} | fixed
    fixed.pop("slots" * ("average" in fixed), None)
    assert_simulation_agrees(paper.sweep(fixed=fixed, simulate={"trials": 100_000}).iloc[0])


@slow
def test_only_the_last_hop_of_a_chain_hears_them():
    chain = Link(topology="chain", relays=2)
    loud = chain.replace(interferers=3)
    for hop, hears in enumerate([False, False, True]):
        alone, beside = (jaxmc.slot_details(link, hop=hop).mean0 for link in (chain, loud))
        assert (beside > alone + 1).all() if hears else np.allclose(beside, alone, 1e-12)


@slow
def test_moving_nodes_are_simulated_under_exact_statistics():
    """With the nodes at rest, that is `anchored` with no flow."""
    fixed = {"topology": "direct", "statistics": "poisson", "slots": 3, "interferers": 2}
    fixed |= {"interferer_distance": {"each": [3e-6, 5e-6]}, "threshold": 45.5}
    at_rest = fixed | {"diff_source": 0, "diff_destination": 0}
    with pytest.raises(InputError, match="interferers have a formula under gaussian statistics only"):
        paper.sweep(fixed=at_rest)
    for threshold in (45.5, None):
        row = paper.sweep(fixed=at_rest | {"threshold": threshold}, simulate={"trials": 50_000}).iloc[0]
        expected = paper.sweep(fixed=fixed | {"channel": "anchored", "flow": 0, "threshold": threshold})
        assert np.isnan(row.p_error) and row.sim_p_error == pytest.approx(expected.p_error[0], rel=0.04)


@slow
def test_detectors_with_memory_allow_for_them():
    alone = Link(**DIRECT | {"slots": 8, "slot_duration": 0.1})
    link = alone.replace(interferers=5, interferer_distance=1.2e-5)
    sent = np.random.default_rng(0).integers(2, size=(4000, 8))
    counts = jaxmc.transmit(link, sent)
    for detector in ("feedback", "sequence"):
        aware, deaf = (
            np.mean(jaxmc.detect(one.replace(detector=detector), counts) != sent) for one in (link, alone)
        )
        assert aware < deaf - 0.02  # some ten standard errors


@slow
@pytest.mark.parametrize("statistics", ["gaussian", "binomial"])
def test_gradients_against_differences(statistics):
    values = {"interferer_distance": 1e-5, "interferer_molecules": 50.5, "interferer_beta": 0.4}
    values |= {"interferer_offset": 0.05}
    assert_gradients_agree(DIRECT | {"interferers": 3, "statistics": statistics}, values, "p_error")


@slow
@pytest.mark.parametrize("given", [{}, {"interferer_beta": 0.9}])
def test_a_capacity_moves_their_prior_unless_it_is_given(given):
    fixed = DIRECT | {"interferers": 6, "interferer_distance": 8e-6} | given
    dense = paper.sweep(fixed=fixed, grid={"beta": np.linspace(0.001, 0.999, 4000)})
    assert 0 <= paper.sweep(fixed=fixed, task="capacity").capacity[0] / dense.rate.max() - 1 < 1e-5


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (EACH | {"interferers": 3}, "has a value for each of 2, but interferers = 3"),
        (EACH | {"interferers": 0}, "has a value for each of 2, but interferers = 0"),
        ({"interferer_offset": 0.3}, "interferer_offset = 0.3 s is beyond the slot"),
        ({"interferers": 2, "interferer_offset": {"each": [0, 0.4]}}, "interferer_offset = 0.4 s is beyond"),
        ({"interferers": 1001}, "from 0 to 1,000"),
        ({"interferer_beta": {"each": []}}, "each takes a list, with one value for each interferer"),
        ({"molecules": {"each": [1]}}, "molecules cannot differ from one interferer"),
        ({"modulation": "mosk"}, "interferers release one kind of molecule"),
        ({"channel": "mobile", "statistics": "poisson", "interferer_offset": 0.1}, "any interferer_offset"),
        (
            {"channel": "mobile", "statistics": "poisson", "detector": "fixed"},
            "give a threshold in its place",
        ),
    ],
)
def test_impossible_values(fixed, message):
    fixed = DIRECT | {"interferers": 1} | fixed
    for build in (lambda: Link(**fixed), lambda: build_study({"fixed": fixed, "task": "simulate"})):
        with pytest.raises(InputError, match=message):
            build()


@pytest.mark.slow
def test_traced_values_that_are_impossible_give_nan():
    link = Link(**DIRECT, **EACH)
    error = jax.jit(
        lambda n, offset: jaxmc.evaluate(link.replace(interferers=n, interferer_offset=offset)).p_error
    )
    assert np.isnan([error(2, 0.1), error(3, 0.1), error(2, 0.3)]).tolist() == [False, True, True]


@slow
def test_lists_are_stored(tmp_path):
    paired = {"interferers": [1, 2], "interferer_distance": [{"each": ["9 um"]}, {"each": ["9 um", "1 m"]}]}
    found = jaxmc.load(paper.run({"fixed": DIRECT, "paired": paired}, tmp_path / "a.csv"))
    assert found.interferer_distance[1] == "[9e-06, 1.0]" and found.rate[0] == pytest.approx(found.rate[1])
    derived = paper.sweep(
        fixed=DIRECT | {"interferer_distance": 9e-6}, derived={"interferers": "round(tap + 1)"}
    )
    assert derived.rate[0] == pytest.approx(found.rate[0])
