"""Each setting that shapes a compiled program, at the largest value allowed."""

import numpy as np
import paper
import pytest

import jaxmc
from jaxmc.link.parameters import PARAMETERS
from jaxmc.model.core.structure import STRUCTURE

LARGEST = {
    name: int(PARAMETERS[name].allowed.high)
    for name in STRUCTURE
    if name in PARAMETERS and getattr(PARAMETERS[name].allowed, "whole", False)
}
LINK = {"topology": "direct", "channel": "anchored", "molecules": 2000}
slow = pytest.mark.slow


def case(largest, **fixed):
    settings = LINK | fixed | {name: LARGEST[name] for name in largest.split()}
    return pytest.param(settings, marks=slow, id=" ".join([largest, *map(str, fixed.values())]))


CASES = [
    case("slots", molecules=30),
    case("slots", molecules=30, statistics="poisson"),
    case("relays", topology="chain", distance="100 um", molecules=60),
    case("relays alphabet", topology="chain", distance="100 um", modulation="mosk", statistics="poisson"),
    case(
        "samples",
        channel="passive",
        flow=0,
        sample_spacing=1e-5,
        independent_samples=True,
        molecules=1,
        noise_mean=2,
        slots=3,
    ),
    case("alphabet", modulation="csk"),
    case("alphabet", modulation="csk", detector="feedback", detector_memory=3, slots=4),
    case("alphabet", modulation="mosk", statistics="poisson"),
    case("alphabet", modulation="mosk", statistics="binomial", channel="mobile"),
    case("alphabet", modulation="mosk", detector="sequence", detector_memory=3, slots=4),
    case("detector_memory", detector="known", channel_memory=12, slots=13, molecules=30),
    case("detector_memory", detector="sequence", slots=13, molecules=30),
]


def test_no_setting_is_left_out():
    assert {name for one in CASES for name in one.id.split()} >= set(LARGEST) and len(LARGEST) >= 4


@pytest.mark.parametrize("fixed", CASES)
def test_a_simulation_agrees_with_the_formula_or_with_transmit_and_detect(fixed):
    trials = max(4, 2000 // fixed.get("slots", 10))
    found = paper.sweep(fixed=fixed, simulate={"trials": trials}).iloc[0]
    link = paper.Link(**fixed)
    sent = np.random.default_rng(0).integers(fixed.get("alphabet", 2), size=(trials, link.slots))
    told = {"sent": sent} if fixed.get("detector") == "known" else {}
    errors = np.mean(jaxmc.detect(link, jaxmc.transmit(link, sent), **told) != sent)
    spread = 2.5 * (found.sim_p_error_high - found.sim_p_error_low)
    assert errors < 0.8 and abs(errors - found.sim_p_error) < spread
    assert np.isnan(found.p_error) or abs(found.p_error - found.sim_p_error) < spread


@pytest.mark.filterwarnings("ignore::jaxmc.InputWarning")
@pytest.mark.parametrize("precision", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "fixed"),
    [
        *((name, {}) for name in ("molecules", "noise_var", "noise_mean", "counting_error")),
        ("amplification", {"topology": "amplify", "channel": "sphere"}),
    ],
)
def test_a_huge_value_gives_the_limit_or_no_number(name, fixed, precision):
    grid = {name: 10.0 ** np.arange(11, 306, 2)}
    errors = paper.sweep(fixed=fixed, grid=grid, precision=precision, unresolved="skip").p_error
    limit = 0.5 if name.startswith("noise") else errors[0]
    assert errors[:2].notna().all() and errors.dropna().to_numpy() == pytest.approx(limit, rel=1e-4)
