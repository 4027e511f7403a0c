"""Networks worked out plainly, from every pattern of symbols. It shares no code with jaxmc."""

from itertools import product

import numpy as np
from scipy import optimize, special, stats

SPHERE = {"channel": "sphere", "diff_molecule": 8e-11, "distance": 4e-6, "slot_duration": 0.3}
COUNTS = np.arange(600)


def taps(lags, distance=4e-6, delay=0.0, slot_duration=0.3):
    """On that sphere."""
    times = np.maximum(np.add.outer(lags, [0, 1]) * slot_duration + delay, 1e-300)
    return np.diff(5e-6 / (5e-6 + distance) * special.erfc(distance / np.sqrt(3.2e-10 * times)))[..., 0]


def burst(statistics, size, tap):
    if statistics == "poisson":
        return stats.poisson.pmf(COUNTS, size * tap)
    whole, extra = int(size), size % 1 * tap
    return convolved(stats.binom.pmf(COUNTS, whole, tap), [1 - extra, extra])


def convolved(*pmfs):
    found = (COUNTS == 0) * 1.0
    for pmf in pmfs:
        found = np.convolve(found, pmf)[: len(COUNTS)]
    return found


def maybe(pmf, chance):
    return chance * pmf + (1 - chance) * (COUNTS == 0)


def tails(pmf, threshold, deviation):
    """Above the threshold, and not."""
    gaps = np.subtract.outer(COUNTS, threshold)
    above, below = (special.ndtr(side * gaps / max(deviation, 1e-9)) for side in (1, -1))
    return pmf @ above, pmf @ below


def least(error, is_whole, top=300):
    """Over every threshold."""
    trials = np.arange(-40, top, 1 if is_whole else 0.25) + 0.5
    errors = error(trials)
    if is_whole:
        return errors.min()
    near = trials[errors.argmin()] + np.array([-0.25, 0.25])
    return optimize.minimize_scalar(
        lambda x: error(np.array([x]))[0], bounds=near, options={"xatol": 1e-9}
    ).fun


def patterns(chances):
    """Each pattern of on-off symbols, and its probability."""
    every = np.array(list(product((0, 1), repeat=len(chances)))).reshape(2 ** len(chances), -1)
    return every, np.where(every, chances, 1 - np.array(chances)).prod(1)
