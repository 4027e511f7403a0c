"""Fits beside a loop over SciPy's least squares, the time to a first fit, and the memory of a long trace."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from .common import SWEEPS, best_times, print_table, sweep
from .processes import from_cold, in_a_new_process

DISTANCE, FREE = 0.1, ["flow", "diff_molecule", "gain", "baseline"]
FIXED, FIT = {"channel": "anchored", "distance": f"{DISTANCE} m"}, {"measures": "density", "free": FREE}


def signal(time: np.ndarray, flow: float, diffusion: float, gain: float, baseline: float) -> np.ndarray:
    exponent = -((DISTANCE - flow * time) ** 2) / (4 * diffusion * time)
    return baseline + gain * DISTANCE / np.sqrt(4 * np.pi * diffusion * time**3) * np.exp(exponent)


def traces(count: int, points: int) -> tuple[pd.DataFrame, np.ndarray]:
    """With noise, and the true values of each."""
    rng, time = np.random.default_rng(0), np.linspace(20 / points, 20, points)
    truths = np.exp(rng.uniform(np.log([0.01, 3e-5, 1, 0.05]), np.log([0.04, 3e-4, 10, 0.5]), (count, 4)))
    signals = signal(time, *truths.T[..., None]) + rng.normal(0, 0.02, (count, points))
    runs = np.repeat(np.arange(count), points)
    return pd.DataFrame({"run": runs, "time": np.tile(time, count), "signal": signals.ravel()}), truths


def _scipys_rms(time: np.ndarray, measured: np.ndarray, start: np.ndarray) -> float:
    found = optimize.least_squares(lambda x: signal(time, *(x * start)) - measured, np.ones(len(start)))
    return float(np.sqrt(2 * found.cost / len(time)))


def _loop(data: pd.DataFrame, starts: np.ndarray) -> np.ndarray:
    times, signals = (data[name].to_numpy().reshape(len(starts), -1) for name in ("time", "signal"))
    return np.array(list(map(_scipys_rms, times, signals, starts)))


def many() -> None:
    data, truths = traces(1000, 100)
    starts = truths * np.random.default_rng(1).uniform(0.9, 1.1, truths.shape)
    runners = [
        partial(sweep, fixed=FIXED, fit=FIT | {"data": data, "by": "run"}),
        partial(_loop, data, starts),
    ]
    answers = [runners[0]().rms.to_numpy(), runners[1]()]
    times, least = best_times(runners, rounds=3), np.minimum(*answers)
    rows = [
        [name, f"{time:.2f} s", f"{times[1] / time:.1f}x", f"{(rms <= least * (1 + 1e-6)).sum():,}"]
        for name, time, rms in zip(
            ("jaxmc, from no start", "SciPy, from within 10%"), times, answers, strict=True
        )
    ]
    header = ["", "time", "speed-up", "at the lower residual"]
    print_table("1,000 traces of 100 points, with four free values.", header, rows)


def one() -> None:
    readme, fit = from_cold([[SWEEPS / "fig3_capacity.toml"], [SWEEPS / "trace_fit.toml"]])
    with tempfile.TemporaryDirectory() as folder:
        traces(1, 10**6)[0].to_csv(path := Path(folder) / "trace.csv", index=False)
        seconds, peak = in_a_new_process({"fixed": FIXED, "fit": FIT | {"data": str(path)}}, f"{folder}/out")
    rows = [
        ["the recipe's fit, with its figure", f"{fit:.1f} s", f"{fit / readme:.2f} times the Fig. 3 study"],
        ["a CSV of a million points, with its figure", f"{seconds:.1f} s", f"{peak:.2f} GiB at most"],
    ]
    print_table("One fit, with nothing cached.", ["", "time", ""], rows)


def main() -> None:
    one()
    many()
