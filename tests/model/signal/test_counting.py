"""Counting windows, and several samples in a slot."""

import jax
import networks
import numpy as np
import paper
import pytest
from networks import SPHERE, assert_gradients_agree, assert_matches_the_table, assert_simulation_agrees
from paper import Link
from particles import arrivals, assert_particles_give_the_taps
from scipy import special, stats
from studies import build_study

import jaxmc
from jaxmc import InputError

pytestmark = [
    pytest.mark.usefixtures("x64"),
]
slow = pytest.mark.slow
PASSIVE = {"topology": "direct", "channel": "passive", "flow": 0, "receiver_radius": 2e-6, "distance": 1e-6}
PASSIVE |= {"slots": 3, "slot_duration": 0.02, "sample_time": 0.002, "samples": 3, "sample_spacing": 0.004}
PASSIVE |= {"independent_samples": True}


def inside(lags=3, samples=3):
    """Of that sphere, `[lag, sample]`."""
    variance = 1e-9 * (0.002 + 0.02 * np.arange(lags)[:, None] + 0.004 * np.arange(samples))
    return stats.ncx2.cdf(4e-12 / variance, 3, 9e-12 / variance)


@slow
def test_the_reference_table():
    for is_sampled in (False, True):
        assert_matches_the_table("windows", 1e-8, f"(channel == 'passive') == {is_sampled}")


def test_a_window_takes_its_part_of_each_slot():
    found = jaxmc.arrival_probabilities(Link(**SPHERE, counting_window=[0.1, 0.3], receiver_delay=0.05))[:, 0]
    starts = 0.05 + 0.3 * np.arange(10)
    absorbed = [5 / 9 * special.erfc(4e-6 / np.sqrt(3.2e-10 * (starts + w))) for w in (0, 0.1, 0.3)]
    np.testing.assert_allclose(found, np.array(absorbed[1:]) - absorbed[0], rtol=1e-9)


def test_samples_have_the_moments_of_independent_counts_and_share_a_kernel():
    p, details = inside(), jaxmc.slot_details(Link(**PASSIVE))
    isi = 60 * p[1:].sum(1)
    mean0 = 30 + isi.sum() / 2
    var0 = 30 + mean0 + 30 * (p[1:] * (1 - p[1:])).sum() + (isi**2).sum() / 4
    expected = mean0, mean0 + 60 * p[0].sum(), var0, var0 + 60 * (p[0] * (2 - p[0])).sum()
    np.testing.assert_allclose(np.array(details[:4])[:, -1], expected, rtol=1e-9)
    fixed = {name: value for name, value in PASSIVE.items() if name != "samples"}
    swept = paper.sweep(fixed=fixed, grid={"samples": [1, 3, 5]}).p_error
    assert swept[1] == pytest.approx(float((details.p_miss + details.p_false_alarm).mean()) / 2, rel=1e-9)
    assert len(set(swept)) == 3


def test_with_no_sample_time_the_samples_start_at_the_peak_if_they_fit():
    def own(**changes):
        return jaxmc.arrival_probabilities(Link(**PASSIVE | changes))[..., 0, 0]

    times = np.geomspace(1e-4, 0.02, 200_001)
    peak = times[stats.ncx2.cdf(4e-3 / times, 3, 9e-3 / times).argmax()]
    spacings = {"sample_spacing": [0.004, 0.0097]}
    np.testing.assert_allclose(
        own(sample_time=None, **spacings), own(sample_time=[peak, 6e-4], **spacings), 1e-4
    )


@slow
def test_binomial_samples_against_convolution_and_simulation():
    bursts = [networks.convolved(*(networks.burst("binomial", 60, p) for p in lag)) for lag in inside()]
    silent = networks.convolved(*(networks.maybe(burst, 0.5) for burst in bursts[1:]))
    laws = silent, networks.convolved(silent, bursts[0])

    def error(threshold):
        return sum(networks.tails(law, threshold, 30**0.5)[sent] for sent, law in enumerate(laws)) / 2

    fixed = PASSIVE | {"statistics": "binomial", "counting_error": 0, "average": "last"}
    found = paper.sweep(fixed=fixed, simulate={"trials": 40_000}).iloc[0]
    assert found.p_error == pytest.approx(networks.least(error, False), rel=1e-7)
    assert_simulation_agrees(found)


@slow
@pytest.mark.parametrize(
    "fixed",
    [PASSIVE | {"channel_memory": 10_000}, SPHERE | {"topology": "direct", "counting_window": 0.1}],
    ids=["samples", "window"],
)
def test_a_stream_is_the_end_of_a_long_frame(fixed):
    fixed = {name: value for name, value in fixed.items() if name != "slots"} | {"channel_memory": 3000}
    stream, frame = (
        jaxmc.slot_details(Link(**fixed | own)) for own in ({"average": "steady"}, {"slots": 3001})
    )
    np.testing.assert_allclose(np.array(stream[:4])[:, -1], np.array(frame[:4])[:, -1], rtol=1e-6)


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"counting_window": 0.003, "receiver_delay": 0.001, "pulse_duration": 0.002},
        {"channel": "sphere", "reactivity": 4e-4, "counting_window": 0.004},
    ],
)
def test_particles_are_counted_within_the_window(changes):
    assert_particles_give_the_taps(Link(slots=3, **changes))


def test_particles_show_that_close_samples_go_together():
    link = Link(**PASSIVE | {"sample_spacing": 2e-4})
    assert_particles_give_the_taps(link)
    assert arrivals(link)[0].var() > 1.8 * 16 * jaxmc.arrival_probabilities(link)[0, 0]


def test_close_samples_are_refused_unless_they_are_assumed_independent():
    unassumed = PASSIVE | {"independent_samples": False}

    def study(spacing, **more):
        return build_study({"fixed": unassumed | {"sample_spacing": spacing}} | more)

    with pytest.raises(InputError, match=r"not independent: 5[01]% .* 0.0008 s.*independent_samples = true"):
        study(0.1 * 4e-12 / 5e-10)
    assert study(4e-12 / 5e-10) and study(8e-4, independent_samples=True)
    assert study(8e-4, simulate={"level": "particles"})
    with pytest.raises(InputError, match="not independent"):
        study(8e-4, simulate={"level": "counts"})
    with pytest.raises(InputError, match="not independent"):
        Link(**unassumed)
    # A flow sweeps them out, but not where it passes through 0.
    still = {name: value for name, value in unassumed.items() if name != "flow"} | {"sample_spacing": 8e-4}
    assert build_study({"fixed": still, "grid": {"flow": [-0.01, 0.01]}})
    with pytest.raises(InputError, match="not independent"):
        build_study({"fixed": still, "grid": {"flow": [-0.01, 0, 0.01]}})


@slow
def test_gradients_by_the_window():
    assert_gradients_agree(
        SPHERE | {"topology": "direct"}, {"counting_window": 0.1, "distance": 4e-6}, "p_error"
    )


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"counting_window": 0.011}, "counting_window = 0.011 s is longer than the slot"),
        (PASSIVE | {"sample_spacing": None}, "it lacks sample_spacing"),
        (PASSIVE | {"samples": 6}, "samples = 6 at sample_spacing = 0.004 s reach 0.022 s"),
        (PASSIVE | {"samples": 6, "sample_time": None}, "must all lie within slot_duration"),
    ],
)
def test_what_does_not_fit_in_the_slot(fixed, message):
    for make in (lambda: Link(**fixed), lambda: build_study({"fixed": fixed})):
        with pytest.raises(InputError, match=message):
            make()


def test_a_design_must_fit_too_and_a_traced_window_that_does_not_is_nan():
    with pytest.raises(InputError, match="longer than the slot"):
        build_study({"optimize": {"minimize": "p_error", "free": {"counting_window": [0.001, 0.02]}}})
    taps = jax.vmap(lambda w: jaxmc.arrival_probabilities(Link(counting_window=w))[0, 0])(
        np.array([0.01, 0.02])
    )
    assert np.isnan(taps).tolist() == [False, True]


def test_binomial_samples_with_a_memory_are_only_simulated():
    with pytest.raises(
        InputError, match=r"several samples have a formula for a single threshold only.*poisson.*simulate"
    ):
        build_study({"fixed": PASSIVE | {"statistics": "binomial", "detector": "known"}})
