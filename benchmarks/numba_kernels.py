"""The two stages of a peer, as scalar loops for Numba."""

import math

import numba
import numpy as np

from .common import NODE, SLOTS, WEIGHT

compiled = numba.njit(fastmath=True, nogil=True)


@compiled
def tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))


@compiled
def entropy(p: float) -> float:
    p = min(max(p, 1e-300), 1 - 1e-16)
    return -(p * math.log2(p) + (1 - p) * math.log2(1 - p))


@compiled
def owens_t(h: float, a: float) -> float:
    base, sign, total = 0.0, 1.0, 0.0
    if a > 1:
        u, v = tail(h), tail(a * h)
        base, sign, h, a = 0.5 * (u + v) - u * v, -1.0, a * h, 1 / a
    for g in range(len(NODE)):
        y = 1 + (a * NODE[g]) ** 2
        total += WEIGHT[g] * math.exp(-0.5 * h * h * y) / y
    return base + sign * total * a / (2 * math.pi)


@compiled
def arrivals(channel: np.ndarray) -> np.ndarray:
    sums = np.zeros((3, SLOTS, channel.shape[1]))
    for n in range(channel.shape[1]):
        tau, dist, d_relay, d_dest, d_mol = channel[:, n]
        for i in range(SLOTS):
            before = 0.0
            for m in range(SLOTS - i):
                s, w = 2 * (i + 1) * tau * (d_relay + d_dest), 2 * (m + 1) * tau * (d_dest + d_mol)
                cdf = 4 * owens_t(dist / math.sqrt(s + w), math.sqrt(w / s))
                q, before = cdf - before, cdf
                if m == 0:
                    sums[0, i, n] = q
                else:
                    sums[1, i + m, n] += q
                    sums[2, i + m, n] += q * q
    return sums


@compiled
def rate(sums: np.ndarray, detector: np.ndarray, betas: np.ndarray) -> np.ndarray:
    out = np.zeros(len(betas))
    for n, b in enumerate(betas):
        size, mean, var, p_d, p_f = detector[:, n]
        for j in range(SLOTS):
            now, late, late2 = sums[0, j, n], sums[1, j, n], sums[2, j, n]
            v0 = b * size * (2 * late - late2) + b * (1 - b) * size**2 * late2 + var + mean
            dm, dv = size * now, size * now * (2 - now)
            v1 = v0 + dv
            c = dm**2 + v1 * math.log(v1 / v0 * (1 + (1 - 2 * b) / (b * p_d - (1 - b) * p_f)) ** 2)
            disc = (dm * v0) ** 2 + dv * v0 * c
            if disc >= 0:
                x = v0 * c / (dm * v0 + math.sqrt(disc))
                hit, alarm = tail((x - dm) / math.sqrt(v1)), tail(x / math.sqrt(v0))
                d, f = alarm + (hit - alarm) * p_d, alarm + (hit - alarm) * p_f
                out[n] += (entropy(b * d + (1 - b) * f) - b * entropy(d) - (1 - b) * entropy(f)) / (SLOTS + 1)
    return out


@compiled
def enumerated_error(means: np.ndarray, noise: float) -> float:
    """The last symbol's Poisson error rate at the best threshold, pattern by pattern. `means` are by lag."""
    patterns = np.full(1 << (len(means) - 1), noise)
    for lag in range(1, len(means)):
        half = 1 << (lag - 1)
        patterns[half : 2 * half] = patterns[:half] + means[lag]
    top = patterns[-1] + means[0]
    laws = np.zeros((2, int(top + 12 * math.sqrt(top)) + 40))
    for sent in range(2):
        mean = patterns + sent * means[0]
        chance = np.exp(-mean)
        for count in range(laws.shape[1]):
            total, step = 0.0, 1 / (count + 1)
            for pattern in range(len(mean)):
                total += chance[pattern]
                chance[pattern] = max(chance[pattern] * mean[pattern] * step, 1e-250)
            laws[sent, count] = total
    false = np.cumsum(laws[0, ::-1])[::-1]
    return (np.cumsum(laws[1])[:-1] + false[1:]).min() / (2 * len(patterns))


@compiled
def fed_back(thresholds: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """There is a threshold for each pattern of the last decisions."""
    decided, pattern = np.empty(len(counts), np.bool_), 0
    for slot, count in enumerate(counts):
        decided[slot] = count > thresholds[pattern]
        pattern = (2 * pattern + decided[slot]) & (len(thresholds) - 1)
    return decided


@compiled
def viterbi(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """There is a Poisson mean for each branch: twice a state, plus the next symbol."""
    states, logs = len(means) // 2, np.log(means)
    scores, following = np.zeros(states), np.zeros(states)
    came_from_above = np.empty((len(counts), states), np.bool_)
    for slot, count in enumerate(counts):
        for state in range(states):
            upper = state + states
            below = scores[state >> 1] + count * logs[state] - means[state]
            above = scores[upper >> 1] + count * logs[upper] - means[upper]
            following[state], came_from_above[slot, state] = max(below, above), above > below
        scores, following = following, scores
    decided, state = np.empty(len(counts), np.bool_), scores.argmax()
    for slot in range(len(counts) - 1, -1, -1):
        decided[slot] = state & 1
        state = (state + states * came_from_above[slot, state]) >> 1
    return decided
