"""The probability of each on-off symbol, by a forward and a backward pass over the last few of them.

Each state keeps its likeliest past, which supplies the older symbols. Where bursts vary, it also keeps a
Kalman filter of their sizes. This is not the simulator's trellis, which is compiled for a known channel and
even slots.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

_MEMORY = 6  # symbols in a state
_STATES = 1 << _MEMORY
_NEWEST = np.arange(2 * _STATES) & 1  # of each branch, which leaves the state of half its number


class Slot(NamedTuple):
    """Both are whitened, and in units of the noise."""

    samples: np.ndarray
    adds: np.ndarray  # by a burst at each lag, `[lags, samples]`. The last lag stands for all older ones


class Posterior(NamedTuple):
    ones: np.ndarray  # the probability of each
    drawn: np.ndarray  # symbols that are as likely as that
    likelihood: float  # its logarithm, without the noise's own factor


def _with_sizes(
    slot: Slot, left: np.ndarray, pasts: np.ndarray, doubts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Moves the latest sizes in `pasts` toward the samples. Gives the gain, and their covariance."""
    adds = slot.adds[:_MEMORY]
    pull, system = left @ adds.T, np.eye(_MEMORY) + doubts @ (adds @ adds.T)
    doubts = np.linalg.solve(system, doubts)
    change = (doubts @ pull[..., None])[..., 0]
    pasts[:, :_MEMORY] += change
    return ((pull * change).sum(1) - np.linalg.slogdet(system)[1]) / 2, doubts


def _forward(
    slots: Sequence[Slot], before: np.ndarray, priors: np.ndarray, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """The logs of each state's weight before each slot and after the last, and of each branch's."""
    states, branches = np.full((len(slots) + 1, _STATES), -1e30), np.empty((len(slots), 2 * _STATES))
    states[0, 0], pasts = 0, np.tile(before, (_STATES, 1))
    doubts = np.tile(np.diag((spread * before[:_MEMORY]) ** 2), (_STATES, 1, 1))
    for number, (slot, prior) in enumerate(zip(slots, priors, strict=True)):
        old = pasts.repeat(2, 0)
        pasts = np.column_stack([_NEWEST, old[:, :-2], old[:, -2] + old[:, -1]])
        left = slot.samples - pasts @ slot.adds
        branches[number] = np.log([1 - prior, prior])[_NEWEST] - np.einsum("bs,bs->b", left, left) / 2
        if spread:
            older, doubts = doubts[:, :-1, :-1].repeat(2, 0), np.zeros((2 * _STATES, _MEMORY, _MEMORY))
            doubts[:, 0, 0], doubts[:, 1:, 1:] = spread**2 * _NEWEST, older
            gain, doubts = _with_sizes(slot, left, pasts, doubts)
            branches[number] += gain
        first, second = (states[number].repeat(2) + branches[number]).reshape(2, _STATES)
        states[number + 1], kept = (
            np.logaddexp(first, second),
            (second > first) * _STATES + np.arange(_STATES),
        )
        pasts, doubts = pasts[kept], doubts[kept] if spread else doubts
    return states, branches


def posterior(
    slots: Sequence[Slot], before: np.ndarray, priors: np.ndarray, spread: float, rng: np.random.Generator
) -> Posterior:
    """`before` has the earlier symbols, the latest first. `spread` is the deviation of a burst's size."""
    states, branches = _forward(slots, before, priors, spread)
    likelihood, onward = float(special.logsumexp(states[-1])), np.zeros(_STATES)
    ones, drawn = np.empty((2, len(slots)))
    state = int((states[-1] + rng.gumbel(size=_STATES)).argmax())
    for number, lots in zip(reversed(range(len(slots))), rng.gumbel(size=(len(slots), 2)), strict=True):
        ones[number] = np.exp(states[number + 1] + onward - likelihood)[1::2].sum()
        onward = np.logaddexp(*(branches[number] + np.tile(onward, 2)).reshape(_STATES, 2).T)
        ways = np.array([state, state + _STATES])
        drawn[number], state = (
            state & 1,
            ways[(states[number, ways >> 1] + branches[number, ways] + lots).argmax()] >> 1,
        )
    return Posterior(np.clip(ones, 0, 1), drawn, likelihood)
