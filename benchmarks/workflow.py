"""Reusing stored rows, a design over several links, and recordings of growing length."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmc

from .common import best_times, print_table, sweep
from .processes import from_cold

_DESIGN = """
preset = "paper"
[fixed]
topology = "direct"
channel = "sphere"
receiver_radius = "5 um"
statistics = "binomial"
slot_duration = 2
[optimize]
minimize = "molecules"
free = { molecules = [10, 1e4] }
subject_to = { p_error = { max = 1e-4 } }
"""


def _reuse(folder: Path) -> list[float]:
    grid = {"distance": {"from": 1e-6, "to": 5e-6, "points": 1000}, "molecules": list(range(10, 1010))}
    old = jaxmc.run({"preset": "paper", "grid": grid}, folder / "old")
    wider = {"preset": "paper", "grid": grid | {"molecules": list(range(10, 1015))}}

    def reuse() -> None:
        shutil.rmtree(jaxmc.run(wider, folder / "new", reuse=[old]))

    return best_times([lambda: jaxmc.load(old).to_parquet(folder / "copy.parquet"), reuse], 3)


def _designs(folder: Path) -> list[float]:
    (one := folder / "one.toml").write_text(_DESIGN)
    (five := folder / "five.toml").write_text(
        _DESIGN + "over = { distance = [8e-7, 9e-7, 1e-6, 1.1e-6, 1.2e-6] }"
    )
    return from_cold([[one], [five]], 2)


def _recording(count: int, known: int | None) -> None:
    """Slots of a second, at 200 samples each."""
    random, time = np.random.default_rng(0), np.arange(1, 200 * (count + 20)) / 200
    sent, lags = random.integers(2, size=count), time[:2000]
    pulse = (
        0.1 / np.sqrt(4 * np.pi * 1.6e-4 * lags**3) * np.exp(-((0.1 - 0.04 * lags) ** 2) / (6.4e-4 * lags))
    )
    signal = random.normal(0, 0.1, len(time))
    for slot in np.flatnonzero(sent):
        signal[200 * (slot + 5) :][: len(pulse)] += pulse
    fit = {
        "data": pd.DataFrame({"time": time, "signal": signal}),
        "measures": "density",
        "symbols": sent[:known],
    }
    fit |= {"free": ["flow", "diff_molecule", "gain", "baseline", "start", "slot_duration"]}
    fit |= {"decode": count - known} if known else {}
    found = sweep(fixed={"channel": "anchored", "distance": "10 cm", "slot_duration": 1}, fit=fit)
    assert found.converged[0] and (not known or found.decoded[0] == "".join(map(str, sent[known:])))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = {
            "reading and writing a million rows; reusing them in a wider study": _reuse(Path(folder)),
            "a binomial design for one link; over five. Nothing is cached": _designs(Path(folder)),
        }
    for title, known in ("fitting 400 symbols; 4,000", None), ("decoding them after 32 known ones", 32):
        times[title] = best_times([partial(_recording, count, known) for count in (400, 4000)], 2)
    rows = [[title, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}x"] for title, (a, b) in times.items()]
    print_table("Reuse, designs and recordings.", ["", "the first", "the second", "ratio"], rows)
