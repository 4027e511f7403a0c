"""Networks worked out plainly, from every pattern of symbols."""

from itertools import product

import numpy as np
import paper
from scipy import optimize, special, stats
from scipy_model import reference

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


def assert_matches_the_table(name, tolerance, rows="slots > 0"):
    table = reference(name).fillna({"channel_memory": np.inf}).query(rows).dropna(axis=1, how="all")
    found = paper.sweep(
        cases=paper.as_cases(table.drop(columns=["p_error", "rate"])), independent_samples=True
    )
    np.testing.assert_allclose(found.p_error, table.p_error, rtol=tolerance)
    np.testing.assert_allclose(found.rate, table.rate, rtol=1e-4)


def assert_simulation_agrees(row):
    assert row.p_error > 0.002
    assert abs(row.p_error - row.sim_p_error) < 1.1 * (row.sim_p_error_high - row.sim_p_error_low)


def assert_gradients_agree(fixed, values, of):
    fixed = {name: value for name, value in fixed.items() if name not in values}
    found = paper.sweep(fixed=fixed | values, gradients={"of": of, "wrt": list(values)})
    steps = 1 + 1e-5 * np.kron(np.eye(len(values)), [[1], [-1]])
    moved = paper.sweep(fixed=fixed, paired=dict(zip(values, (steps * list(values.values())).T, strict=True)))
    expected = -np.diff(moved[of])[::2] / 2e-5 / list(values.values())
    np.testing.assert_allclose(found.filter(like=f"d_{of}").iloc[0], expected, rtol=1e-5)
