"""Everyday studies under exact statistics, from a command to its results, beside the Gaussian model."""

import re
import tomllib
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import jaxmc
from jaxmc.machine import cores

from .common import best_rates, print_table, sphere_taps
from .processes import from_cold, printed_by

STUDIES = Path(__file__).parent / "studies"


def beside_gaussian(pattern: str = "*", rounds: int = 3) -> None:
    rows = []
    for study in sorted(STUDIES.glob(f"{pattern}.toml"), key=lambda path: ("moving" in path.stem, path.stem)):
        gaussian, exact = from_cold([[study, "--set", "statistics=gaussian"], [study]], rounds)
        estimate = re.findall(r"roughly (.*) on", printed_by([study, "--dry-run"]))[0]
        rows.append([study.stem, f"{gaussian:.1f} s", f"{exact:.1f} s", f"{exact / gaussian:.1f}x", estimate])
    header = ["study", "as Gaussian", "as written", "ratio", "the dry run says"]
    print_table(f"From a new process with nothing cached, the best of {rounds}.", header, rows)


def _poisson(mean: float) -> np.ndarray:
    counts = np.arange(int(mean + 12 * np.sqrt(mean)) + 30)
    return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))


def convolved_error(means: np.ndarray, noise: float, beta: float) -> float:
    """A frame's mean error rate with the best threshold in each slot. `means` are by lag."""
    silent, own, errors = _poisson(noise), _poisson(means[0]), []
    for lag, mean in enumerate(means):
        if lag:
            burst = beta * _poisson(mean)
            burst[0] += 1 - beta
            silent = np.convolve(silent, burst)
            silent = silent[: np.flatnonzero(silent > 1e-30)[-1] + 1]
        alarms = np.append(np.cumsum(silent[::-1])[::-1], 0)
        misses = np.append(0, np.cumsum(np.convolve(silent, own)[: len(silent)]))
        errors.append(((1 - beta) * alarms + beta * misses).min())
    return float(np.mean(errors))


def _script(links: pd.DataFrame) -> np.ndarray:
    means = links.molecules.to_numpy()[:, None] * sphere_taps(links.assign(diff_molecule=79.4e-12), 10)
    return np.array(list(map(convolved_error, means, links.noise_mean, links.beta)))


def _on_every_core(pool: Executor, links: pd.DataFrame) -> np.ndarray:
    return np.concatenate(list(pool.map(_script, (links[n : n + 64] for n in range(0, len(links), 64)))))


def against_numpy() -> None:
    study = tomllib.loads((STUDIES / "sphere_wide.toml").read_text())
    found = jaxmc.sweep(**study)
    # Processes, since threads would wait for each other's Python.
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        runners = {"jaxmc": partial(jaxmc.sweep, **study), "NumPy": partial(_on_every_core, pool, found)}
        np.testing.assert_allclose(runners["NumPy"](), found.p_error, rtol=1e-6, atol=1e-25)
        rates = best_rates(runners, rounds=3)
    rows = [[name, f"{rate:,.0f}", f"{rate / rates['NumPy']:.1f}x"] for name, rate in rates.items()]
    title = "sphere_wide once compiled, beside a script that convolves, on every core. The answers agree."
    print_table(title, ["", "links a second", "speed-up"], rows)


def main() -> None:
    beside_gaussian()
    against_numpy()
