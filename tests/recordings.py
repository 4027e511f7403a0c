"""Recordings of trains of bursts, from NumPy alone, and a detector that is told their true channel."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from traces import carried_density

LINE = {"channel": "anchored", "distance": "10 cm", "slot_duration": "1 s"}
FREE = ["flow", "diff_molecule", "gain", "baseline"]
KNOWN = "11010001101110010100111100001001"


def pulse(t):
    """Of height 1. It lasts three slots."""
    return np.where(t > 0, carried_density(np.maximum(t, 1e-9), 0.1, 0.04, 1.6e-4), 0) / 0.77


def with_a_tail(t):
    """A third of the molecules stick to the wall for three slots, on average."""
    lags = np.arange(0, 60, 0.01)
    held = np.convolve(pulse(lags), 0.01 / 3 * np.exp(-lags / 3))[: len(lags)]
    return np.interp(t, lags, (2 * pulse(lags) + held) / 2.2, left=0, right=0)


def train_of(symbols, time, shape=pulse):
    total = np.zeros(len(time))
    for slot in np.flatnonzero(symbols):
        near = slice(*np.searchsorted(time, [slot, slot + 60]))
        total[near] += symbols[slot] * shape(time[near] - slot)
    return total


class Recorded(NamedTuple):
    data: pd.DataFrame
    unknown: str
    own_time: np.ndarray  # in the emitter's slots
    steady: np.ndarray  # the signal with no baseline


def recorded(unknown, noise, *, seed=0, rate=20, shape=pulse, drift=0.0, clock=1.0, start=17.3, known=KNOWN):
    """`unknown` is a count of random symbols, or the symbols themselves."""
    random = np.random.default_rng(seed)
    message = unknown if np.ndim(unknown) else random.integers(2, size=unknown)
    sent = np.append([int(x) for x in known], message)
    time = np.arange(0, start + clock * len(sent) + 15, 1 / rate)
    own = (time - start) / clock
    steady = train_of(sent, own, shape) + noise * random.normal(size=len(time))
    baseline = 0.4 + drift * np.sin(2 * np.pi * (time / 300 + random.random())) / 2
    data = pd.DataFrame({"time": time, "signal": steady + baseline})
    return Recorded(data, "".join(map(str, sent[len(known) :])), own, steady)


def told_the_channel(found, shape=pulse, memory=9):
    """The unknown symbols, by Viterbi's search over whole paths."""
    count, known = len(KNOWN) + len(found.unknown), len(KNOWN)
    paths, costs = np.array([[int(x) for x in KNOWN]]), np.zeros(1)
    for slot in range(known, count + 6):
        options = (0, 1) if slot < count else (0,)
        paths = np.concatenate([np.column_stack([paths, np.full(len(paths), x)]) for x in options])
        now = (found.own_time >= slot) & (found.own_time < slot + 1)
        recent = np.arange(max(slot - 59, 0), slot + 1)
        expected = paths[:, recent] @ shape(found.own_time[now] - recent[:, None])
        costs = np.tile(costs, len(options)) + ((found.steady[now] - expected) ** 2).sum(1)
        order = np.argsort(costs)
        kept = order[np.unique(paths[order, -memory:] @ 2 ** np.arange(memory), return_index=True)[1]]
        paths, costs = paths[kept], costs[kept]
    return "".join(map(str, paths[costs.argmin(), known:count]))


def errors(one, other):
    return sum(a != b for a, b in zip(one, other, strict=True))
