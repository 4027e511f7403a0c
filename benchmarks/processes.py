"""What needs a fresh process to measure: the time to a first result, and the memory of large runs."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .common import SWEEPS, best_times, print_table, timed

_MEASURED_RUN = """
import json, resource, sys, time, jaxmc
study, out = json.loads(sys.argv[1])
start = time.perf_counter()
jaxmc.run(study, out) if out else jaxmc.sweep(**study)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - start, peak / 2**30]))
"""


def in_a_new_process(study: dict[str, Any], out: str | None) -> tuple[float, float]:
    """The time that a study takes, and its peak memory in GiB."""
    command = [sys.executable, "-c", _MEASURED_RUN, json.dumps([study, out])]
    seconds, peak = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return seconds, peak


def printed_by(arguments: Sequence[str | Path]) -> str:
    """Of `jaxmc run` in a new process and an empty folder, with nothing cached."""
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, "-m", "jaxmc", "run", *arguments], {"JAXMC_CACHE": "off"}
        return subprocess.run(
            command, env=os.environ | environment, cwd=folder, capture_output=True, text=True, check=True
        ).stdout


def settings(text: str) -> list[str]:
    """As flags, on the paper's link."""
    return ["--preset=paper", *(f"--set={one}" for one in text.split())]


def from_cold(commands: Sequence[Sequence[str | Path]], rounds: int = 3) -> list[float]:
    return best_times([partial(printed_by, arguments) for arguments in commands], rounds)


def cold_start() -> None:
    """Each is the best of five, in turn with the others."""
    study = SWEEPS / "fig3_capacity.toml"
    figure, capacity = (
        ["-m", "jaxmc", "run", study],
        ["-m", "jaxmc", "run", "--preset", "paper", "--task", "capacity"],
    )
    chain = [*capacity, "--set", "topology=chain", "--set"]
    commands: dict[str, tuple[bool, list[Any]]] = {
        "imports": (True, ["-c", "import jax, pandas, pyarrow.parquet, matplotlib.figure"]),
        "help": (True, ["-m", "jaxmc", "--help"]),
        "cached": (True, figure),
        "cold": (False, figure),
        "one frame": (False, capacity),
        "frames": (False, [*capacity, "--set", "slots=1:12"]),
        "one chain": (False, [*chain, "relays=2"]),
        "chains": (False, [*chain, "relays=0:5"]),
    }
    best = dict.fromkeys(commands, float("inf"))
    with tempfile.TemporaryDirectory() as kept:
        for _ in range(5):
            for name, (cached, arguments) in commands.items():
                with tempfile.TemporaryDirectory() as folder:
                    environment = os.environ | {"JAXMC_CACHE": kept if cached else folder}
                    run = partial(
                        subprocess.run, env=environment, cwd=folder, capture_output=True, check=True
                    )
                    best[name] = min(best[name], timed(partial(run, [sys.executable, *arguments]))[0])
    rows = [
        [title, f"{best[name]:.1f} s", f"{best[name] / best[base]:.2f} times {against}"]
        for title, name, base, against in (
            ("`jaxmc --help`", "help", "imports", "the imports"),
            ("the Fig. 3 study with its figure, cached", "cached", "imports", "the imports"),
            ("the same, nothing cached", "cold", "imports", "the imports"),
            ("capacity for 12 values of `slots`, nothing cached", "frames", "one frame", "one value"),
            ("capacity for 6 values of `relays`, nothing cached", "chains", "one chain", "one value"),
        )
    ]
    print_table("From a new process to the end.", ["", "time", "ratio"], rows)


def streaming() -> None:
    """Writes about 5 GB to the temporary folder, and holds 7 GB in memory for the comparison."""
    rows = []
    for name, millions, slots, stored in (
        ("10 million to a folder", 10, 10, True),
        ("100 million to a folder", 100, 10, True),
        ("100 million in memory", 100, 10, False),
        ("one link of 10,000 slots", 0, 10_000, False),
    ):
        grid = {
            "molecules": {"from": 10, "to": 1000, "points": 10 * millions},
            "noise_var": {"from": 1, "to": 100, "points": 100},
            "distance": {"from": 3e-7, "to": 3e-6, "points": 1000},
        }
        with tempfile.TemporaryDirectory() as folder:
            study = {"preset": "paper", "grid": grid if millions else {}, "fixed": {"slots": slots}}
            seconds, peak = in_a_new_process(study, f"{folder}/out" if stored else None)
        rows.append(
            [name, f"{seconds:.1f} s", f"{millions / seconds:.2f}" if millions else "", f"{peak:.2f} GiB"]
        )
    print_table(
        "Large runs, start-up and compiling included.",
        ["", "time", "million points a second", "peak memory"],
        rows,
    )


def reducing() -> None:
    """A map of best designs, beside the same kind of rows kept as one column."""
    rows, best = [], {"reduce": {"by": ["distance", "noise_var"], "maximize": "throughput"}}
    for name, millions, more in (
        ("100 million rows, keeping only `rate`", 100, {"keep": ["rate"]}),
        ("reduced to a map", 100, best),
        ("a billion rows, reduced", 1000, best),
    ):
        grid = {
            "distance": {"from": 3e-7, "to": 3e-6, "points": 100},
            "noise_var": {"from": 1, "to": 100, "points": 100},
            "slot_duration": {"from": 3e-3, "to": 0.1, "points": 100},
            "beta": {"from": 0.1, "to": 0.9, "points": millions},
        }
        seconds, peak = in_a_new_process({"preset": "paper", "grid": grid, **more}, None)
        rows.append([name, f"{seconds:.1f} s", f"{millions / seconds:.2f}", f"{peak:.2f} GiB"])
    print_table("Reductions, compiling included.", ["", "time", "million rows a second", "peak memory"], rows)
