"""jaxmc beside its peers, on scattered links, on a grid and on capacity."""

import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import jaxmc
from jaxmc.machine import cores

from . import peers
from .common import best_rates, print_table, scattered_links, sweep, timed
from .peers import CHANNEL, DETECTOR, Peer

BLOCK = 4096
KEPT = 'jaxmc, `keep = ["rate"]`'
WORKLOADS = ("scattered", "grid", "capacity")
GRID = {
    "molecules": np.geomspace(10, 1e3, 64),
    "noise_var": np.geomspace(1, 100, 128),
    "distance": np.geomspace(3e-7, 3e-6, 16),
    "diff_destination": np.geomspace(1e-13, 1e-9, 16),
}
CHANNELS_IN_GRID = 256


def grid_links() -> pd.DataFrame:
    defaults = jaxmc.Link(
        preset="paper",
    )
    links = pd.MultiIndex.from_product(list(GRID.values()), names=list(GRID)).to_frame(index=False)
    return links.assign(**{n: getattr(defaults, n) for n in (*CHANNEL, *DETECTOR, "beta") if n not in GRID})


def golden_search(rate: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """A scan, then golden sections. It has none of jaxmc's care for weak links, which these links forgive."""
    scan = np.linspace(0.3, 0.7, 9)
    centre = scan[np.argmax([rate(np.full(count, beta)) for beta in scan], axis=0)]
    low, high = centre - 0.05, centre + 0.05
    kept = low + 0.618034 * (high - low)
    best = rate(kept)
    for _ in range(17):
        trial = low + high - kept
        value = rate(trial)
        winner, loser = np.where(value > best, trial, kept), np.where(value > best, kept, trial)
        low, high = np.where(loser < winner, loser, low), np.where(loser < winner, high, loser)
        kept, best = winner, np.maximum(value, best)
    return best


def peer_runner(peer: Peer, workload: str, links: pd.DataFrame) -> Callable[[], np.ndarray]:
    """On every core. The inputs are laid out beforehand, off the clock."""
    channel, detector, beta = (
        np.ascontiguousarray(links[names].to_numpy().T) for names in (CHANNEL, DETECTOR, "beta")
    )

    def block(shared: np.ndarray | None, start: int) -> np.ndarray:
        rows = slice(start, start + BLOCK)
        sums = peer.arrivals(channel[:, rows]) if shared is None else shared
        rate = partial(peer.rate, sums, np.ascontiguousarray(detector[:, rows]))
        return golden_search(rate, BLOCK) if workload == "capacity" else rate(beta[rows])

    def run() -> np.ndarray:
        # The grid's channels repeat in every block: the kindest order there is for a peer.
        shared = (
            np.tile(peer.arrivals(channel[:, :CHANNELS_IN_GRID]), BLOCK // CHANNELS_IN_GRID)
            if workload == "grid"
            else None
        )
        with ThreadPoolExecutor(cores()) as pool:
            return np.concatenate(list(pool.map(partial(block, shared), range(0, len(links), BLOCK))))

    return run


def _lost_rate(sums: np.ndarray, detector: np.ndarray, beta: Any) -> float:
    return -float(peers.scipy_metrics(sums, detector, beta)[0])


def loop_runner(workload: str, links: pd.DataFrame) -> Callable[[], np.ndarray]:
    """One link at a time on one core, remembering the arrivals of a channel that it has met."""

    def run() -> np.ndarray:
        seen: dict[bytes, np.ndarray] = {}
        answers = []
        for channel, detector, beta in zip(
            *(links[names].to_numpy() for names in (CHANNEL, DETECTOR, "beta")), strict=True
        ):
            if channel.tobytes() not in seen:
                seen[channel.tobytes()] = peers.quad_arrivals(channel)
            loss = partial(_lost_rate, seen[channel.tobytes()], detector)
            answers.append(
                optimize.minimize_scalar(loss, bounds=(0.3, 0.7)).fun
                if workload == "capacity"
                else loss(beta)
            )
        return -np.array(answers)

    return run


def jaxmc_runner(workload: str, links: pd.DataFrame, **options: object) -> Callable[[], np.ndarray]:
    studies: dict[str, dict[str, Any]] = {
        "scattered": {"cases": links},
        "grid": {"grid": GRID},
        "capacity": {"task": "capacity", "cases": links.drop(columns="beta")},
    }
    return lambda: sweep(**options, **studies[workload])["rate"].to_numpy()


def available_peers() -> dict[str, Peer]:
    found = {}
    for name, build in (
        ("C, hand-vectorised", peers.c_peer),
        ("Numba", peers.numba_peer),
        ("SciPy, vectorised", peers.scipy_peer),
    ):
        try:
            found[name] = build()
        except (ImportError, OSError, subprocess.CalledProcessError) as error:
            print(f"{name} is left out: {error}")
    return found


def main() -> None:
    scattered, vectorised = scattered_links(1 << 19), available_peers()
    rates: dict[str, dict[str, float]] = {}
    first_calls: list[str] = []
    missed: list[str] = []
    for workload, links in zip(WORKLOADS, (scattered, grid_links(), scattered[: 1 << 17]), strict=True):
        runners = {f"jaxmc, {p}": jaxmc_runner(workload, links, precision=p) for p in ("float64", "float32")}
        runners[KEPT] = jaxmc_runner(workload, links, keep=["rate"])
        for name, peer in vectorised.items():
            runners[name] = peer_runner(
                peer, workload, links if name.startswith("C") else links[: len(links) // 4]
            )
        runners["SciPy loop"] = loop_runner(workload, links[: 16384 if workload == "grid" else 200])
        first = {name: timed(run) for name, run in runners.items()}
        seconds, expected = first["jaxmc, float64"]
        for name, (_, answer) in first.items():
            shortfall, tolerance = expected[: len(answer)] - answer, 1e-5 if "float32" in name else 1e-8
            # A simple search may stop on a lower peak. That is counted; any other difference is a fault.
            lower = (shortfall > tolerance) & (workload == "capacity") & (not name.startswith("jaxmc"))
            np.testing.assert_allclose(shortfall[~lower], 0, atol=tolerance, err_msg=f"{name}, {workload}")
            missed += [f"{name}: {lower.sum():,} of {len(lower):,}"] * bool(lower.any())
        rates[workload] = best_rates(runners)
        first_calls.append(f"{seconds - len(links) / rates[workload]['jaxmc, float64']:.1f} s")

    def cell(workload: str, name: str) -> str:
        rate, ratio = rates[workload][name], rates[workload]["jaxmc, float64"] / rates[workload][name]
        return f"{rate:,.0f} ({ratio:,.{2 * (ratio < 100)}f}x)"

    rows = [[name, *(cell(workload, name) for workload in WORKLOADS)] for name in rates["grid"]]
    title = "Points a second, and how many times faster jaxmc in float64 is."
    print_table(title, ["", *WORKLOADS], [*rows, ["jaxmc's compile time", *first_calls]])
    if (peer := "C, hand-vectorised") in vectorised:
        against = [
            [name, *(f"{rates[w][name] / rates[w][peer]:.2f}x" for w in WORKLOADS)]
            for name in ("jaxmc, float64", KEPT)
        ]
        print_table("Against C.", ["", *WORKLOADS], against)
    print(f"\nThe answers agree. Peaks that a peer's search missed: {'; '.join(missed) or 'none'}.")
