"""The links that the benchmarks use, and how they time and print."""

import time
from collections.abc import Callable, Hashable, Mapping, Sequence, Sized
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

import jaxmc

Key = TypeVar("Key", bound=Hashable)
SWEEPS = Path(__file__).parent.parent / "sweeps"
SLOTS = 10
NODE, WEIGHT = np.polynomial.legendre.leggauss(12)  # for Owen's T
NODE, WEIGHT = (NODE + 1) / 2, WEIGHT / 2
sweep = partial(jaxmc.sweep, preset="paper")


def scattered_links(count: int, seed: int = 0) -> pd.DataFrame:
    """Links that share nothing, so each needs its own arrival probabilities."""
    rng = np.random.default_rng(seed)
    ranges = {
        "slot_duration": (3e-3, 0.1),
        "distance": (3e-7, 3e-6),
        "diff_relay": (1e-13, 1e-9),
        "diff_destination": (1e-13, 1e-9),
        "diff_molecule": (1e-10, 1e-9),
        "molecules": (10, 1e3),
        "noise_mean": (1, 30),
        "noise_var": (1, 100),
        "relay_pd": (1e-3, 0.2),
        "relay_pf": (1e-3, 0.2),
    }
    links = pd.DataFrame({name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()})
    return links.assign(relay_pd=1 - links.relay_pd, beta=rng.uniform(0.3, 0.7, count))


def sphere_taps(links: pd.DataFrame, slots: int) -> np.ndarray:
    """At a radius of 5 µm, `[links, lag]`."""
    radius, distance = 5e-6, links.distance.to_numpy()[:, None]
    spread = np.sqrt(4 * np.outer(links.diff_molecule * links.slot_duration, np.arange(1, slots + 1)))
    return np.diff(radius / (radius + distance) * special.erfc(distance / spread), prepend=0)


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def best_rates(runners: Mapping[Key, Callable[[], Sized]], rounds: int = 5) -> dict[Key, float]:
    """Points a second. The runners take turns, so that a busy spell on the machine hits them all."""
    rates = dict.fromkeys(runners, 0.0)
    for _ in range(rounds):
        for name, run in runners.items():
            seconds, result = timed(run)
            rates[name] = max(rates[name], len(result) / seconds)
    return rates


def best_times(runners: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """In seconds, likewise in turns."""
    return np.min([[timed(run)[0] for run in runners] for _ in range(rounds)], 0).tolist()


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
