"""What needs a fresh process to measure: the time to a first result, and the memory of large runs."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from .common import print_table, timed

_LARGE_RUN = """
import json, resource, sys, time, jaxmc
millions, slots, out = json.loads(sys.argv[1])
grid = {
    "molecules": {"from": 10, "to": 1000, "points": 10 * millions},
    "noise_var": {"from": 1, "to": 100, "points": 100},
    "distance": {"from": 3e-7, "to": 3e-6, "points": 1000},
} if millions else {}
start = time.perf_counter()
study = {"grid": grid, "fixed": {"slots": slots}}
jaxmc.run(study, out) if out else jaxmc.sweep(**study)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - start, peak / 2**30]))
"""


def cold_start() -> None:
    study = Path(__file__).parent.parent / "sweeps" / "fig3_capacity.toml"
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: Any) -> str:
            command = [sys.executable, "-m", "jaxmc", *arguments]
            environment = os.environ | {"JAXMC_CACHE": folder}
            elapsed, _ = timed(
                lambda: subprocess.run(command, env=environment, cwd=folder, capture_output=True)
            )
            return f"{elapsed:.1f} s"

        rows = [
            ["`jaxmc --help`", seconds("--help")],
            ["an error in a study", seconds("run", study, "--set", "distance=1 ms")],
            ["the Fig. 3 study with its figure, nothing cached", seconds("run", study, "-o", "first")],
            ["the same, with its kernel cached", seconds("run", study, "-o", "second")],
        ]
        if not Path(folder, "second", "_plot.png").exists():
            raise RuntimeError("the study did not run, so its time means nothing")
    print_table("From a new process to the end.", ["", "time"], rows)


def streaming() -> None:
    """Writes about 5 GB to the temporary folder, and holds 7 GB in memory for the comparison."""
    rows = []
    for name, millions, slots, stored in (
        ("10 million to a folder", 10, 10, True),
        ("100 million to a folder", 100, 10, True),
        ("100 million in memory", 100, 10, False),
        ("one link of 10,000 slots", 0, 10_000, False),
    ):
        with tempfile.TemporaryDirectory() as folder:
            arguments = json.dumps([millions, slots, f"{folder}/out" if stored else None])
            done = subprocess.run(
                [sys.executable, "-c", _LARGE_RUN, arguments], stdout=subprocess.PIPE, check=True
            )
        seconds, peak = json.loads(done.stdout)
        rows.append(
            [name, f"{seconds:.1f} s", f"{millions / seconds:.2f}" if millions else "", f"{peak:.2f} GiB"]
        )
    print_table(
        "Large runs, start-up and compiling included.",
        ["", "time", "million points a second", "peak memory"],
        rows,
    )
