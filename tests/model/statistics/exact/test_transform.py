"""The transform on huge counts, against a sum over every pattern."""

import itertools

import convolution
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxmc
from jaxmc.link.link import flattened
from jaxmc.model.metrics.results import metrics
from jaxmc.model.pipeline.receiving import arrivals_of
from jaxmc.scheduling import scheduled

SPHERE = {"channel": "sphere", "receiver_radius": 5e-6, "diff_molecule": 79.4e-12}
LAST = SPHERE | {"statistics": "poisson", "slots": 5, "average": "last"}
NAMES = "distance", "slot_duration", "molecules", "noise_mean", "beta"
HARD = [
    (1.303e-5, 1.025, 8.314e6, 3094, 0.9647),  # the two Chernoff bounds meet at a corner
    (1.108e-5, 0.02762, 8.223e7, 10.12, 0.4943),  # the best threshold is 11.5, among counts of up to 460,000
    (5.976e-6, 0.01571, 2.652e7, 1.283, 0.7362),  # it is just under the narrowest pattern with a burst
    (1.67e-5, 0.0366, 7.36e7, 21, 0.139),  # nothing arrives in time
]


def taps_of(links, **fixed):
    link = jaxmc.Link(**fixed, **{name: links[name].to_numpy() for name in links})
    return np.asarray(jaxmc.arrival_probabilities(link))


def error_rates(link, q, thresholds):
    bits = np.array(list(itertools.product([0, 1], repeat=len(q) - 1)))
    weights, silent = (
        np.where(bits, link.beta, 1 - link.beta).prod(1),
        link.noise_mean + link.molecules * bits @ q[1:],
    )
    if thresholds is None:  # around every pattern
        means = np.r_[silent, silent + link.molecules * q[0]][:, None]
        thresholds = np.r_[(means + np.sqrt(means + 1) * np.linspace(-8, 8, 33)).ravel(), 0:20].clip(0)
    counts = np.floor(np.atleast_1d(thresholds))[:, None]
    alarms, misses = special.pdtrc(counts, silent), special.pdtr(counts, silent + link.molecules * q[0])
    return ((1 - link.beta) * alarms + link.beta * misses) @ weights


@pytest.mark.slow
def test_wide_random_links_against_every_pattern():
    ends = np.log([[1e-6, 0.01, 1e4, 1e-3, 1e-3], [3e-5, 10, 1e8, 1e6, 0.999]])
    drawn = np.exp(np.random.default_rng(0).uniform(*ends, (120, 5)))
    drawn[::2, 4] = 1 - drawn[::2, 4]
    links = pd.DataFrame(np.r_[HARD, drawn], columns=NAMES)
    found = jaxmc.sweep(cases=links, fixed=LAST | {"detector": "fixed"})
    for link, q in zip(found.itertuples(), taps_of(links, **LAST)[:, 0], strict=True):
        guess = min(link.beta, 1 - link.beta)
        there = error_rates(link, q, link.threshold_opt)[0] if np.isfinite(link.threshold_opt) else guess
        assert link.p_error == pytest.approx(there, rel=1e-6, abs=1e-46)
        assert link.p_error <= min(error_rates(link, q, None).min(), guess) * (1 + 1e-6) + 1e-46
    assert found.p_error.max() > 0.4 and found.p_error.min() < 1e-40


def test_a_best_threshold_on_a_level_stretch_under_the_least_burst():
    rows = [
        (2.86e-6, 0.0137, 3920, 1.79, 0.218, 4.94, 0.00343),
        (3.186e-6, 0.01755, 4675, 123.7, 0.3622, 1.583, 5.6e-4),
    ]
    links = pd.DataFrame(rows, columns=[*NAMES, "noise_var", "counting_error"])
    found = jaxmc.sweep(cases=links, fixed=SPHERE | {"slots": 4}).p_error
    for link, q, error in zip(
        links.to_dict("records"), taps_of(links, **SPHERE, slots=4), found, strict=True
    ):
        assert error == pytest.approx(convolution.error_rate(q, link | {"statistics": "binomial"}), rel=1e-8)


@pytest.mark.parametrize("changes", [{}, {"slots": 4, "noise_mean": 1.0, "interferers": 2}], ids=str)
def test_an_accelerators_first_attempt_has_no_open_loop(changes, as_an_accelerator, x64):
    """XLA knows how often a `scan` turns. At each turn of a `while`, the device waits for the host."""
    as_an_accelerator("8GiB")
    link = jaxmc.Link(**SPHERE, distance=5e-6, slot_duration=0.4, molecules=[50, 100], **changes)
    link = scheduled(flattened(link, link.shape), 256, lanes=64)
    program = str(jax.make_jaxpr(lambda link: metrics(link, arrivals_of(link)))(link))
    assert "fft[" in program and "while[" not in program and "cond[" not in program


@pytest.mark.slow
def test_one_threshold_for_a_law_that_outgrows_an_accelerators_first_attempt(as_an_accelerator):
    link = jaxmc.Link(**SPHERE, distance=5e-6, slot_duration=0.1, molecules=60_000, slots=3, detector="fixed")
    expected = jaxmc.slot_details(link)
    as_an_accelerator("8GiB")
    found = jaxmc.slot_details(link)
    errors = [(one.p_miss + one.p_false_alarm).mean() for one in (found, expected)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6) and 0.01 < errors[1] < 0.9
