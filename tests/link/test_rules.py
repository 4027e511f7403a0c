"""Each rule on values holds wherever a value can come from."""

import jax
import numpy as np
import pandas as pd
import pytest
from paper import Link
from studies import build_study

import jaxmc
from jaxmc import InputError

DIRECT = {"topology": "direct", "channel": "anchored", "slots": 2}
PASSIVE = DIRECT | {"channel": "passive", "independent_samples": True}
# A link, a parameter, a value that is right and one that is wrong, and what is said of that.
RULES = [
    ({}, "relay_pf", 0.2, 0.995, "is above relay_pd"),
    (DIRECT, "counting_window", 0.01, 0.02, "is longer than the slot"),
    (PASSIVE, "sample_time", 0.01, 0.02, "after the slot's end"),
    (PASSIVE | {"samples": 3}, "sample_spacing", 0.004, 0.006, "must all lie within"),
    (
        PASSIVE | {"samples": 2, "independent_samples": False},
        "sample_spacing",
        0.009,
        1e-4,
        "not independent",
    ),
    (DIRECT | {"interferers": 1}, "interferer_offset", 0.005, 0.01, "is beyond the slot"),
    (DIRECT | {"modulation": "csk"}, "least_molecules", 10, 61, "above the largest burst"),
    (DIRECT | {"topology": "fusion", "fusion": 3}, "receivers", 3, 2, "needs more votes"),
    ({}, "decay_rate", 0, 1, "does not model decay"),
    ({"statistics": "poisson"}, "receiver_delay", 0, 1e-3, "do not model any receiver_delay"),
    (DIRECT | {"statistics": "binomial"}, "molecules", 10, 1e9, "beyond binomial statistics"),
]


@pytest.mark.parametrize(("fixed", "name", "right", "wrong", "said"), RULES, ids=[rule[-1] for rule in RULES])
def test_every_way_in_is_checked(fixed, name, right, wrong, said):
    def ways(value):
        both, design = sorted([right, value]), {"minimize": "p_error", "free": {"beta": [0.4, 0.6]}}
        yield {"fixed": fixed | {name: value}}
        yield {"fixed": fixed, "grid": {name: [right, value]}}
        yield {"fixed": fixed, "sample": {"points": 4, "ranges": {name: both}}}
        yield {"cases": pd.DataFrame([fixed | {name: right}, fixed | {name: value}])}
        yield {"fixed": fixed | {"x": value}, "derived": {name: "x"}}
        yield {"fixed": fixed | {name: right}, "assumed": {name: value}}
        yield {"fixed": fixed | {"x": right}, "derived": {name: "x"}, "assumed": {"x": value}}
        if name != "receivers":
            yield {"fixed": fixed, "optimize": design | {"over": {name: both}}}

    for good, bad in zip(ways(right), ways(wrong), strict=True):
        assert build_study(good)
        with pytest.raises(InputError, match=said):
            build_study(bad)
    link = Link(**fixed, **{name: right})
    calls = [
        lambda: jaxmc.evaluate(link.replace(**{name: [right, wrong]})),
        lambda: jaxmc.evaluate(link, assumed={name: wrong}),
        lambda: jaxmc.detect(link, np.ones((3, 2)), assumed={name: wrong}),
        lambda: jaxmc.optimize(link, minimize="p_error", free={name: sorted([right, wrong])}),
    ]
    for call in calls[: -1 if name == "receivers" else None]:
        with pytest.raises(InputError, match=said):
            call()


@pytest.mark.parametrize(("fixed", "name", "right", "wrong"), [RULES[n][:4] for n in (1, 4, 6)])
def test_a_traced_value_that_breaks_a_rule_gives_nan(fixed, name, right, wrong):
    link = Link(**fixed, **{name: right})
    found = jax.jit(lambda x: jaxmc.evaluate(link.replace(**{name: x})).p_error)(
        np.array([right, wrong], float)
    )
    assert np.isnan(found).tolist() == [False, True]


def test_a_rule_goes_by_each_rows_own_link():
    cases = pd.DataFrame({"channel": ["anchored", "passive"], "counting_window": [0.01, 0.03]})
    assert build_study({"cases": cases})
    with pytest.raises(InputError, match="cases, link 2: counting_window"):
        build_study({"cases": cases.assign(channel=["passive", "anchored"])})


def test_a_huge_grid_is_checked_at_its_corners():
    grid = {
        name: {"from": low, "to": 0.5, "points": 10**9} for name, low in (("relay_pf", 0), ("relay_pd", 0.9))
    }
    assert build_study({"grid": grid}).rows.count == 10**18
    with pytest.raises(InputError, match="is above relay_pd"):
        build_study({"grid": grid | {"relay_pf": grid["relay_pf"] | {"to": 0.51}}})


def test_a_presets_unused_burst_breaks_no_rule():
    link = {"topology": "direct", "modulation": "csk", "source_molecules": 1000, "least_molecules": 100}
    assert jaxmc.Link(preset="paper", **link).least_molecules == 100
    assert build_study({"fixed": link}).rows.count == 1
    with pytest.raises(InputError, match="above the largest burst, which has 60"):
        jaxmc.Link(preset="paper", **link | {"topology": "chain"})
