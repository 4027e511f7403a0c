"""One hop on the mobile channel: the tables, an independent model, and every edge of the case table."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import paper
import pytest
import scipy_model
from hypothesis import given
from hypothesis import strategies as st
from paper import Link
from scipy import integrate, special, stats
from scipy_model import CONSTANT, EDGES, RATES, assert_matches, evaluate_all, random_links, reference

import jaxmc
from jaxmc import InputError, PerSlot

pytestmark = pytest.mark.usefixtures("x64")


def test_reference_table():
    table = reference("last_hop")
    assert table.p_error.min() < 1e-165
    assert_matches(paper.sweep(cases=table.drop(columns=[*RATES, "rate"])), table)


def test_random_links_against_scipy():
    links = random_links(400, seed=1).assign(first_slot=np.resize([0, 1, 2.5], 400))
    found = paper.sweep(cases=links)
    assert_matches(found, evaluate_all(links))
    np.testing.assert_allclose(found.throughput, found.rate / links.slot_duration, rtol=1e-15)


def test_the_density_is_the_papers_equation():
    t, age, both, relative, d = np.geomspace(1e-7, 1, 32), 0.03, 1.005e-10, 5.005e-10, 1e-6
    u, v = t + age * both / relative, age * both + t * relative
    printed = np.sqrt(age * both * relative) / (np.pi * np.sqrt(t) * v) * np.exp(-(d**2) / (4 * age * both))
    printed += (
        d
        / np.sqrt(4 * np.pi * relative * u**3)
        * np.exp(-(d**2) / (4 * relative * u))
        * special.erf(d / 2 * np.sqrt(t * relative / (age * both * v)))
    )
    np.testing.assert_allclose(jaxmc.hitting_time_pdf(Link(), t, emission=2), printed, rtol=1e-13)
    assert not jaxmc.hitting_time_pdf(Link(), np.linspace(-1, 0, 32), emission=2).any()


@pytest.mark.parametrize(
    "changes", [{}, {"distance": 2e-5}, {"diff_relay": 1e-8}, {"diff_relay": 0, "diff_destination": 0}]
)
def test_integrating_the_density_gives_the_arrival_probabilities(changes):
    link = Link(**changes)
    q = jaxmc.arrival_probabilities(link)
    for emission, lag in [(0, 0), (0, 9), (4, 1), (9, 0), (9, 9)]:
        # In the root of time, which removes the singularity at 0.
        area, _ = integrate.quad(
            lambda r, e=emission: 2 * r * jaxmc.hitting_time_pdf(link, r * r, e),
            *np.sqrt([lag * 0.01, (lag + 1) * 0.01]),
            epsabs=0,
            epsrel=1e-11,
        )
        assert q[emission, lag] == pytest.approx(area, rel=2e-9, abs=0)


def test_nodes_at_rest_follow_the_levy_law():
    levy = np.diff(special.erfc(1e-6 / np.sqrt(4 * 5e-10 * 0.01 * np.arange(1, 11))), prepend=0)
    np.testing.assert_allclose(
        jaxmc.arrival_probabilities(Link(diff_relay=0, diff_destination=0)),
        np.tile(levy, (10, 1)),
        rtol=1e-12,
    )
    np.testing.assert_allclose(
        jaxmc.arrival_probabilities(Link(first_slot=0, diff_destination=0))[0], levy, rtol=1e-12
    )


def test_threshold_is_where_the_likelihoods_balance():
    d = jaxmc.slot_details(Link(beta=0.4))
    burst, silence = (
        stats.norm.pdf(d.threshold, d.mean1, d.var1**0.5),
        stats.norm.pdf(d.threshold, d.mean0, d.var0**0.5),
    )
    np.testing.assert_allclose(
        0.4 * (0.99 * burst + 0.01 * silence), 0.6 * (0.01 * burst + 0.99 * silence), rtol=1e-12
    )
    assert d.information.sum() / 11 == pytest.approx(float(jaxmc.evaluate(Link(beta=0.4)).rate), rel=1e-14)


@pytest.mark.parametrize(("changes", "decision"), CONSTANT)
def test_constant_decisions(changes, decision):
    link = Link(**changes)
    found = jaxmc.evaluate(link)
    assert (found.p_detect, found.p_false_alarm, found.p_miss, found.rate) == (
        decision,
        decision,
        1 - decision,
        0,
    )
    assert found.p_error == pytest.approx(1 - link.beta if decision else link.beta)
    assert (jaxmc.slot_details(link).threshold == (-np.inf if decision else np.inf)).all()


def test_without_noise_silence_is_never_misread():
    d = jaxmc.slot_details(Link(noise_mean=0, noise_var=0, relay_pd=1, relay_pf=0, molecules=5))
    assert d.var0[0] == 0 and d.p_false_alarm[0] == 0 and d.threshold[0] == 0
    assert d.p_miss[0] == pytest.approx(stats.norm.sf(d.mean1[0] / d.var1[0] ** 0.5), rel=1e-13)


def test_a_vanishing_signal_keeps_its_limit():
    faint, fainter = (jaxmc.evaluate(Link(molecules=size)) for size in (1e-13, 1e-250))
    assert 0.4 < faint.p_detect < 0.5 and fainter.p_detect == pytest.approx(float(faint.p_detect), rel=1e-12)


@pytest.mark.parametrize("precision", [True, False], ids=["float64", "float32"])
def test_values_and_reverse_gradients_are_finite_at_every_edge(precision):
    columns = pd.DataFrame([scipy_model.DEFAULTS | edge for edge in EDGES]).drop(
        columns=["slots", "topology", "relays", "channel", "diff_source", "receiver_radius"]
    )
    with jax.enable_x64(precision):
        link = Link(**{name: columns[name].to_numpy(float) for name in columns})
        value, slopes = jax.value_and_grad(lambda link: sum(jaxmc.evaluate(link)).sum())(link)
    assert np.isfinite(value) and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    assert slopes.molecules[len(CONSTANT)] != 0


def test_fixed_thresholds_and_target_false_alarm_rates():
    links = random_links(60, seed=2).assign(threshold=lambda f: f.noise_mean + f.molecules * 0.3)
    assert_matches(paper.sweep(cases=links), evaluate_all(links))
    targets = np.resize([1e-100, 1e-9, 0.01, 0.5, 1 - 1e-9], 60)
    found = paper.sweep(cases=links.drop(columns="threshold").assign(target_pf=targets))
    np.testing.assert_allclose(found.p_false_alarm, targets, rtol=1e-9)


def test_a_target_inside_a_step_is_not_exceeded():
    found = paper.sweep(
        fixed={"noise_mean": 0, "noise_var": 0, "counting_error": 1},
        grid={"target_pf": np.linspace(0.5, 0.999, 60)},
    )
    assert (found.p_false_alarm <= found.target_pf + 1e-12).all()
    assert (found.p_false_alarm < found.target_pf - 0.01).any()


def test_per_slot_values():
    rng = np.random.default_rng(3)
    lists = {
        "molecules": rng.uniform(0, 200, 10),
        "relay_pd": rng.uniform(0.8, 1, 10),
        "relay_pf": rng.uniform(0, 0.2, 10),
    }
    wrapped = {name: PerSlot(values) for name, values in lists.items()}
    expected = scipy_model.evaluate(**lists)
    assert_matches(jaxmc.evaluate(Link(**wrapped))._asdict(), expected)
    assert_matches(paper.sweep(fixed=wrapped).iloc[0], expected)


def test_a_long_frame_against_scipy():
    assert_matches(paper.sweep(fixed={"slots": 333}).iloc[0], scipy_model.evaluate(slots=333))


def test_arrays_broadcast_and_transformations_agree():
    distances = np.array([1e-6, 2e-6, 3e-6])
    expected = [scipy_model.evaluate(distance=d)["rate"] for d in distances]
    table = jaxmc.evaluate(Link(distance=distances, molecules=[[30], [60]])).rate
    assert table.shape == (2, 3)
    np.testing.assert_allclose(table[1], expected, rtol=1e-12)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(jaxmc.evaluate))(Link(distance=distances)).rate, expected, rtol=1e-12
    )

    def shapes(d):
        link = Link(distance=d, molecules=PerSlot(jnp.ones(10) * d))
        return jaxmc.arrival_probabilities(link), jaxmc.slot_details(link).var1, jaxmc.capacity(link).beta_opt

    assert [x.shape for x in jax.eval_shape(jax.vmap(shapes), distances)] == [(3, 10, 10), (3, 10), (3,)]


def test_a_traced_value_out_of_range_gives_nan_and_not_a_number():
    assert np.isnan(jax.jit(lambda d: jaxmc.evaluate(Link(distance=d)).rate)(-1e-6))


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@given(
    st.fixed_dictionaries(
        {
            "distance": logs(1e-10, 1e-2),
            "slot_duration": logs(1e-7, 1e4),
            "diff_molecule": logs(1e-15, 1e-5),
            "diff_relay": st.just(0) | logs(1e-20, 1e-5),
            "molecules": st.just(0) | logs(1e-6, 1e12),
            "noise_var": st.just(0) | logs(1e-9, 1e9),
            "noise_mean": st.just(0) | logs(1e-9, 1e9),
            "beta": st.floats(0, 1),
            "relay_pd": st.floats(0.5, 1),
            "relay_pf": st.floats(0, 0.5),
        }
    )
)
def test_invariants(parameters):
    link = Link(**parameters)
    found = jaxmc.evaluate(link)
    assert all(0 <= getattr(found, name) <= 1 for name in RATES)
    assert found.p_detect + found.p_miss == pytest.approx(1, abs=1e-14)
    assert 0 <= found.rate <= stats.bernoulli.entropy(link.beta) / np.log(2) * 10 / 11 + 1e-14
    q = jaxmc.arrival_probabilities(link)
    assert q.min() >= 0 and q.sum(1).max() <= 1 + 1e-14
    # Four times the area and four times the time is the same diffusion.
    scaled = jaxmc.evaluate(link.replace(distance=2 * link.distance, slot_duration=4 * link.slot_duration))
    assert scaled.rate == pytest.approx(float(found.rate), abs=1e-12)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"distanse": 1}, "did you mean 'distance'"),
        ({"distance": [1e-6, -1]}, "above 0"),
        ({"beta": True}, "not a number"),
        ({"beta": np.array([True])}, "not an array of numbers"),
        ({"noise_var": np.nan}, "nan"),
        ({"slots": 2.5}, "whole"),
        ({"slots": [1, 2]}, "cannot be an array"),
        ({"threshold": 1, "target_pf": 0.1}, "not both"),
        ({"molecules": PerSlot([1, 2])}, "2 per-slot values, but slots = 10"),
        ({"beta": PerSlot([0.5] * 10)}, "slot by slot"),
        ({"relay_pf": [0.1, 1]}, "above relay_pd"),
        ({"beta": [0.1, 0.2], "flow": [0, 1, 1]}, "broadcast"),
        ({"decay_rate": 1}, "does not model decay"),
        ({"tau": 1, "slot_duration": 1}, "twice"),
        ({"channel": "tube"}, "mobile or"),
        ({"channel": np.exp}, "jaxmc.Channel"),
        ({"beta": [[0.1], [0.1, 0.2]]}, "regular"),
    ],
)
def test_bad_links(parameters, message):
    with pytest.raises(InputError, match=message):
        Link(**parameters)


def test_a_link_is_immutable():
    sizes = np.array([1.0, 2.0])
    link = Link(molecules=sizes, tau="5 ms")
    sizes[0] = 9
    with pytest.raises(AttributeError, match="replace"):
        link.beta = 0.1
    assert (link.molecules[0], link.slot_duration, link.replace(Q1=3).molecules) == (1, 0.005, 3)


def test_the_program_does_not_grow_with_slots_or_relays():
    def size(**structure):
        return len(jax.jit(jaxmc.capacity).lower(Link(topology="chain", **structure)).as_text().splitlines())

    assert size(slots=5000, relays=50) <= 1.02 * size(slots=20, relays=3)
