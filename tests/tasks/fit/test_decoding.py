"""The decoder alone, on recordings in the shapes that labs make."""

import numpy as np
import pytest
from recordings import KNOWN, pulse, train_of
from scipy import signal

from jaxmc.tasks.fit.decoding.decoder import Message
from jaxmc.tasks.fit.decoding.verdict import found_in

SENT = np.array([int(x) for x in KNOWN])


def long_tail(t):
    return 1.3 * np.expm1(-4 * np.maximum(t, 0)) ** 2 * np.exp(-np.maximum(t, 0) / 3)


def narrow(t):
    return np.exp(-(((t - 0.4) / 0.08) ** 2) / 2)


def made(
    seed,
    count=150,
    shape=pulse,
    white=0.05,
    coloured=0,
    spread=0,
    gain=1,
    preamble=False,
    rate=10,
    known=SENT,
):
    """Times, the signal, and all the symbols."""
    rng = np.random.default_rng(seed)
    sent = np.append(known, rng.integers(2, size=count))
    time = np.arange(0, len(sent) + 35, 1 / rate)
    own, kept = (time - 19.3) / 1.003, np.exp(-1 / rate)
    train = train_of(sent * np.maximum(rng.normal(1, spread, len(sent)), 0), own, shape)
    train += preamble * sum(shape(own + 1.2 + 0.7 * n) for n in range(16) if n % 5 != 3)
    noise = signal.lfilter([coloured * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(time)))
    return time, 0.4 + train * gain ** (time / time[-1]) + noise + rng.normal(0, white, len(time)), sent


def decoded(time, values, sent, known=SENT, accumulates=False, starts=(-np.inf, np.inf)):
    """The share of errors and its estimate; or why there are no symbols."""
    with np.errstate(all="ignore"):
        found = found_in(
            Message(time, values, accumulates, 1.0 * known, len(sent)), [(0.98, 1.02)], 1, starts
        )
    if isinstance(found, str):
        return found
    return np.mean(
        (found.decoder.ones[: len(sent)] > 0.5)[len(known) :] != sent[len(known) :]
    ), found.error_rate


@pytest.mark.parametrize(
    "how",
    [
        {"gain": 5, "shape": long_tail},
        {"gain": 0.2},
        {"preamble": True, "shape": long_tail},
        {"shape": narrow, "coloured": 0.2},
        {"spread": 0.25, "shape": long_tail, "white": 0.01},
        {"rate": 2.5},
    ],
    ids=lambda how: next(iter(how)),
)
def test_hard_recordings_with_no_error(how):
    errors, estimate = decoded(*made(1, **how))
    assert errors == 0 and estimate < 0.01


@pytest.mark.parametrize("wrong", [[0], [5, 20], [30, 31]])
def test_one_or_two_wrong_known_symbols(wrong):
    assert decoded(*made(2, 60, white=0.15), known=SENT ^ np.isin(range(32), wrong))[0] == 0


def test_eight_known_symbols_a_signal_that_accumulates_and_uneven_times():
    assert decoded(*made(3, 60, known=SENT[:8]), known=SENT[:8])[0] == 0
    time, values, sent = made(4, 60, white=0)
    rng = np.random.default_rng(0)
    assert (
        decoded(time, np.cumsum(values - 0.4) / 10 + rng.normal(0, 0.05, len(time)), sent, accumulates=True)[
            0
        ]
        == 0
    )
    kept = rng.random(len(time)) < 0.6
    assert decoded(time[kept], (values + rng.normal(0, 0.05, len(time)))[kept], sent)[0] == 0


def test_a_gap_in_the_samples_counts_in_the_estimate():
    time, values, sent = made(5)
    errors, estimate = decoded(*(x[(time < 100) | (time > 120)] for x in (time, values)), sent)
    assert 0.02 < errors < 0.11 and errors / 3 < estimate < 3 * errors


@pytest.mark.slow
@pytest.mark.parametrize(
    "how",
    [
        {"white": 0.6},
        {"shape": long_tail, "spread": 0.25, "coloured": 0.25},
        {"coloured": 0.25, "spread": 0.15},
    ],
    ids=["white", "uneven bursts", "coloured"],
)
def test_the_estimate_is_within_a_factor_of_three(how):
    for seed in range(2):
        errors, estimate = decoded(*made(seed, 500, **how))
        assert 0.01 < errors < 0.15 and errors / 3 < estimate < 3 * errors


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["shuffled", "noise"])
def test_no_bits_come_where_the_symbols_are_absent(absent):
    kinds = [{}, {"white": 0.3}, {"shape": long_tail, "spread": 0.25, "coloured": 0.1}, {"gain": 5}]
    for seed in range(100):
        rng, (time, values, sent) = np.random.default_rng(seed), made(seed, 40, rate=4, **kinds[seed % 4])
        if absent == "noise":
            values = signal.lfilter([1], [1, -[0, 0.7, 0.95, 1][seed % 4]], rng.normal(size=len(time)))
        found = decoded(time, values, sent, rng.permutation(SENT) if absent == "shuffled" else SENT)
        assert "of the first 32 agree" in found, seed


@pytest.mark.parametrize("noises", [(0.05, 0.15), (0.15, 0.05)])
def test_a_start_picks_one_of_two_messages(noises):
    (time, first, sent), (_, second, then) = (made(n, 40, white=white) for n, white in enumerate(noises))
    both = np.append(time, time + 107), np.append(first, second)
    assert decoded(*both, sent, starts=(19.3, 19.3))[0] == 0
    assert decoded(*both, then, starts=(126.3, 126.3))[0] == 0
