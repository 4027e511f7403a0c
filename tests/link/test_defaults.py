"""A default adds nothing that a study did not ask for. A study and a `Link` are checked alike."""

import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
import scipy_model
from studies import TEXTBOOK

import jaxmc
from jaxmc import Channel, InputError, Link, PerSlot
from jaxmc.link import parameters
from jaxmc.study.building import build_study
from jaxmc.tasks import TASKS

LINE = {
    "channel": "anchored",
    "distance": 5e-6,
    "diff_molecule": 79.4e-12,
    "slot_duration": 0.4,
    "molecules": 50,
}
QUICK = {"statistics": "gaussian"}


def study(**settings):
    return build_study(settings, TASKS)


def refusals(fixed):
    """Of a study and of a link, which must be in the same words."""
    said = []
    for attempt in (lambda: study(fixed=fixed), lambda: jaxmc.evaluate(Link(**fixed))):
        with pytest.raises(InputError) as caught:
            attempt()
        said.append(str(caught.value))
    assert said[0] == said[1]
    return said[0]


def test_the_textbook_link_is_right_as_a_paper_states_it():
    assert jaxmc.sweep(fixed=TEXTBOOK).p_error[0] == pytest.approx(8.9e-7, rel=5e-3)


def test_what_is_not_given_is_absent():
    fixed = study(fixed=LINE).record()["fixed"]
    effects = (
        "noise_mean",
        "counting_error",
        "flow",
        "diff_source",
        "diff_relay",
        "diff_destination",
        "first_slot",
    )
    expected = dict.fromkeys(effects, 0) | {"noise_var": None, "slots": None}
    expected |= {"topology": "direct", "statistics": "binomial", "average": "steady"}
    assert {name: fixed[name] for name in expected} == expected
    assert {name: getattr(Link(**LINE), name) for name in expected} == expected


def test_slots_or_per_slot_values_make_a_frame():
    for frame in ({"slots": 3}, {"molecules": PerSlot([10, 20, 30])}):
        fixed, link = study(fixed=LINE | frame).record()["fixed"], Link(**LINE).replace(**frame)
        assert (fixed["slots"], fixed["average"]) == (link.slots, link.average) == (3, "frame")
    assert {one.average for one in study(fixed=LINE, grid={"slots": [2, 4]}).structures} == {"frame"}
    assert jaxmc.arrival_probabilities(Link(**LINE, channel_memory=4)).shape == (1, 5)


def test_the_preset_is_the_papers_link_and_whatever_is_given_wins():
    link = Link(preset="paper", molecules=30)
    paper = {name: value for name, value in scipy_model.DEFAULTS.items() if name != "receiver_radius"}
    assert {name: getattr(link, name) for name in paper} == paper | {"molecules": 30}
    assert "lacks receiver_radius. " in refusals(parameters.PRESETS["paper"] | {"channel": "sphere"})
    with pytest.raises(InputError, match="did you mean 'paper'"):
        study(preset="papr")


def test_with_no_channel_both_ways_on_are_shown():
    message = refusals({"molecules": 5})
    assert 'preset = "paper"' in message
    assert study(**tomllib.loads(message.split("\n\n")[1])).rows.fixed == pytest.approx(TEXTBOOK)


@pytest.mark.parametrize(
    ("fixed", "names"),
    [
        ({"channel": "sphere"}, "distance slot_duration diff_molecule molecules receiver_radius"),
        (LINE | {"channel": "duct"}, "flow duct_radius receiver_length"),
        (LINE | {"channel": "mobile"}, "slots"),
        (LINE | {"average": "last"}, "slots"),
        (LINE | {"topology": "last_hop"}, "relay_pd relay_pf"),
        (LINE | {"topology": "fusion"}, "receivers"),
        (LINE | {"statistics": "additive"}, "noise_var"),
        ({"channel": {"taps": [0.5]}}, "slot_duration molecules"),
    ],
)
def test_one_message_has_a_line_to_paste_for_all_that_is_missing(fixed, names):
    pasted = tomllib.loads(refusals(fixed).split("\n\n")[1])
    assert list(pasted) == names.split() and study(fixed=fixed | pasted)


def test_a_duct_needs_its_flow_even_after_a_link_that_had_none():
    with pytest.raises(InputError, match=r"lacks flow\. "):
        Link(**LINE).replace(channel="duct", duct_radius=1e-5, receiver_length=1e-5)
    assert Link(**LINE, flow=0).replace(channel="duct", duct_radius=1e-5, receiver_length=1e-5).flow == 0


def test_only_what_a_result_depends_on_is_needed(monkeypatch):
    channel = {name: TEXTBOOK[name] for name in ("channel", "receiver_radius", "distance", "diff_molecule")}
    response = {"task": "response", "fixed": channel, "grid": {"time": [0.1, 1]}}
    with pytest.raises(InputError, match=r"lacks slot_duration\. "):
        study(**response)
    taps = {"channel": {"taps": [0.5, 0.1]}, "slot_duration": 1, "source_molecules": 20} | QUICK

    def results():
        density = jaxmc.sweep(**response, keep="density").density
        np.testing.assert_allclose(jaxmc.hitting_time_pdf(Link(**channel), [0.1, 1]), density, rtol=1e-12)
        return [*density, *jaxmc.sweep(fixed=taps).iloc[0]]

    before, usual = results(), parameters.typical
    monkeypatch.setattr(parameters, "typical", lambda p: usual(p) if p.name == "channel" else usual(p) / 3)
    assert results() == before
    assert study(
        fixed=channel, optimize={"minimize": "p_error", "free": {"molecules": [1, 9], "tau": [0.1, 1]}}
    )


@pytest.mark.parametrize(
    ("given", "setting"),
    [
        ({"relays": 1}, 'topology = "chain"'),
        ({"flow": 1e-3}, 'channel = "anchored"'),
        ({"statistics": "poisson", "noise_var": 3}, 'statistics = "gaussian"'),
        ({"average": "steady", "slots": 5}, 'average = "frame"'),
        ({"interferer_beta": 0.3}, "interferers above 0"),
        ({"diff_relay": 1e-12}, 'topology = "last_hop" with channel = "mobile"'),
        ({"receivers": 3}, 'topology = "fusion"'),
    ],
)
def test_a_parameter_with_no_use_is_refused_with_the_setting_that_uses_it(given, setting):
    message = refusals(TEXTBOOK | given)
    assert message.startswith(f"{list(given)[-1]} has no effect") and setting in message


def test_what_asks_for_nothing_is_fine():
    for fixed in (
        TEXTBOOK | {"flow": 0, "diff_relay": 0, "relays": 0},
        TEXTBOOK | {"statistics": "poisson", "noise_var": 0, "counting_error": 0},
        LINE | {"channel": "mobile", "slots": 2, "flow": 1e-3},
    ):
        assert study(fixed=fixed) and Link(**fixed)
    assert study(task="capacity", fixed=TEXTBOOK | {"beta": 0.3}) and study(task="response", fixed=TEXTBOOK)
    assert study(fixed=TEXTBOOK | {"relays": 2}, grid={"topology": ["direct", "chain"]})
    earlier = jaxmc.sweep(preset="paper", fixed={"topology": "chain"}, grid={"relays": [1]}, keep="rate")
    assert study(fixed=TEXTBOOK, cases=earlier).columns[:2] == ["relays", "evaluate_rate"]


def test_a_column_with_a_parameters_name_is_that_parameter():
    cases = pd.DataFrame({"statistics": ["gaussian", "additive"], "interferers": [0, 1]})
    found = study(fixed=LINE | {"noise_var": 1}, cases=cases)
    assert [one.statistics for one in found.structures] == ["gaussian", "additive"] and not found.rows.labels
    assert (
        study(fixed=LINE, cases={"file": cases, "labels": list(cases)}).structures[0].statistics == "binomial"
    )
    with pytest.raises(InputError, match="did you mean 'statistics'"):
        study(fixed=LINE, cases=pd.DataFrame({"statistcs": ["gaussian"]}))
    with pytest.raises(InputError, match=r"row 1, column 'modulation'.*labels = "):
        study(fixed=LINE, cases=pd.DataFrame({"modulation": ["ook", "BPSK"]}))
    assert study(fixed=LINE, cases=pd.DataFrame({"sample": ["A"], "timestamp id": [3]})).rows.labels


def test_a_formula_and_a_channel_cannot_borrow_a_parameters_name():
    found = study(fixed=LINE | {"interferers": 2}, derived={"noise_mean": "3 * interferers"})
    assert found.structures[0].has_interferers and not found.rows.variables
    with pytest.raises(InputError, match=r"'amplification'.*rename it"):
        Channel(distribution=lambda t, amplification=1.0: t / (t + amplification))


def test_a_plain_call_is_in_float64_and_a_transformed_one_follows_jax():
    link = Link(**LINE | QUICK | {"molecules": 700, "noise_mean": 10, "channel_memory": 0})
    found = jaxmc.evaluate(link.replace(beta=[0.5, 0.5])).p_error
    assert 1e-300 < found[0] * 2 < 1e-50
    assert found[0] == pytest.approx(
        jaxmc.sweep(fixed=LINE | QUICK | {"molecules": 700, "noise_mean": 10, "channel_memory": 0}).p_error[
            0
        ],
        rel=1e-10,
    )
    assert (
        jax.jit(jaxmc.evaluate)(link).rate.dtype
        == jax.jit(lambda: jaxmc.evaluate(link))().rate.dtype
        == np.float32
    )
    assert jax.numpy.zeros(1).dtype == np.float32


def test_an_effect_that_is_given_has_a_slope_even_at_0(x64):
    link = Link(**LINE | QUICK, slots=2, counting_error=0)
    slope = jax.grad(lambda link: jaxmc.evaluate(link).p_error)(link).counting_error
    low, high = jaxmc.evaluate(link.replace(counting_error=[0, 1e-6])).p_error
    assert float(slope) == pytest.approx(float(high - low) / 1e-6, rel=1e-3)
