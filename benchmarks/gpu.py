"""Links a second on a GPU, beside the same machine's CPU cores and a CUDA kernel written by hand."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxmc
from jaxmc.machine import cores

from .common import best_times, print_table, scattered_links
from .cuda_peer import BEST, CudaPeer, grid_study

Study = dict[str, Any]
_TEXTBOOK = {"channel": "sphere", "receiver_radius": 5e-6, "diff_molecule": 79.4e-12, "channel_memory": 9}
_RANGES = {"distance": (2e-6, 8e-6), "molecules": (50, 500), "slot_duration": (0.1, 1), "beta": (0.3, 0.7)}
_SHORTEST = {
    "by": ["distance", "molecules"],
    "maximize": "throughput",
    "subject_to": {"p_error": {"max": 1e-3}},
}


def _default_grid(*sizes: int) -> Study:
    grid = {name: np.linspace(*ends, size) for (name, ends), size in zip(_RANGES.items(), sizes, strict=True)}
    return {"fixed": _TEXTBOOK, "grid": grid}


def _studies(on_a_gpu: bool) -> dict[str, Study]:
    """A CPU gets fewer rows of the longest, on the same ranges."""
    distances, more = (128, 4) if on_a_gpu else (16, 1)
    sample = {"points": more << 19, "ranges": _RANGES}
    return {
        "Gaussian, scattered": {"preset": "paper", "cases": scattered_links(1 << 22), "keep": "rate"},
        "Gaussian, on a grid": grid_study(64, 64, 128, 64) | {"keep": "rate"},
        "Gaussian, reduced": grid_study(distances, 128, 256, 256) | {"reduce": BEST},
        "default, scattered": {"fixed": _TEXTBOOK, "sample": sample},
        "default, on a grid": _default_grid(16 * more, 32, 64, 16),
        "default, reduced": _default_grid(16 * more, 32, 64, 16) | {"reduce": _SHORTEST},
    }


def _rows(study: Study) -> int:
    if "grid" in study:
        return math.prod(map(len, study["grid"].values()))
    return len(study["cases"]) if "cases" in study else study["sample"]["points"]


def _of_the_peer(peer: CudaPeer, study: Study) -> Callable[[], np.ndarray]:
    if "cases" in study:
        return partial(peer.scattered, peer.prepared(study["cases"]))
    return partial(peer.on_a_grid, study)


def _rates(on_a_gpu: bool) -> dict[str, list[float]]:
    """jaxmc's, and on a GPU the peer's beside it."""
    studies, peer, rates = _studies(on_a_gpu), CudaPeer(for_a_gpu=True) if on_a_gpu else None, {}
    with ThreadPoolExecutor(cores()) as pool:  # they compile side by side
        firsts = list(pool.map(lambda study: jaxmc.sweep(**study), studies.values()))
    for (name, study), first in zip(studies.items(), firsts, strict=True):
        runners: list[Callable[[], Any]] = [partial(jaxmc.sweep, **study)]
        if peer and "preset" in study:
            runners.append(_of_the_peer(peer, study))
            ours = first.throughput if "reduce" in study else first.rate
            np.testing.assert_allclose(ours, runners[1](), rtol=1e-6, atol=1e-7, err_msg=name)
        rates[name] = [_rows(study) / seconds for seconds in best_times(runners, rounds=2)]
    return rates


def main() -> None:
    command, settings = [sys.executable, "-m", __name__], os.environ | {"JAX_PLATFORMS": "cpu"}
    if jax.default_backend() == "cpu":
        print("\nJAX has no GPU here, so the benchmark `gpu` is left out.")
        return
    on_the_cpu = json.loads(subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout)
    rows = []
    for name, (ours, *peers) in _rates(on_a_gpu=True).items():
        others = [f"{rate:,.0f} ({ours / rate:.2f}x)" for rate in (*on_the_cpu[name], *peers)]
        rows.append([name, f"{ours:,.0f}", *others, ""][:4])
    title = (
        "Links a second. In brackets is how many times faster jaxmc is on the GPU. The peer's answers agree."
    )
    print_table(title, ["", "jaxmc, GPU", f"jaxmc, {cores()} cores", "CUDA by hand"], rows)


if __name__ == "__main__":
    print(json.dumps(_rates(on_a_gpu=False)))
