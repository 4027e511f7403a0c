"""The on-off symbols whose train is nearest to some samples, by Viterbi's search."""

from collections.abc import Sequence

import numpy as np

_MEMORY = 7  # symbols in a state. Each state's survivor supplies those before them


def nearest_symbols(
    slots: Sequence[tuple[np.ndarray, np.ndarray]], before: np.ndarray
) -> tuple[np.ndarray, float]:
    """One for each slot, and the sum of the squares that they leave.

    A slot has its samples, and what a burst adds to each of them, `[lags, samples]`. `before` has the symbols
    before the first slot, the latest first. Its last entry, like the last lag, stands for all older ones.
    """
    states, half = 1 << _MEMORY, 1 << _MEMORY - 1
    costs, pasts = np.where(np.arange(states) == 0, 0.0, np.inf), np.tile(before, (states, 1))
    newest, ways = np.arange(states) & 1, []
    for samples, adds in slots:
        left = samples - pasts @ adds[1:]
        branches = costs[:, None] + np.stack([(left**2).sum(1), ((left - adds[0]) ** 2).sum(1)], 1)
        either = branches.reshape(2, states)
        ways.append((either[1] < either[0]) * half + (np.arange(states) >> 1))
        costs, old = either.min(0), pasts[ways[-1]]
        pasts = np.column_stack([newest, old[:, :-2], old[:, -2] + old[:, -1]])
    state, symbols = int(costs.argmin()), np.zeros(len(ways))
    for slot in reversed(range(len(ways))):
        symbols[slot], state = state & 1, ways[slot][state]
    return symbols, float(costs.min())
