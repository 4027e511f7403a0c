"""The engine around a kernel that does nothing, in an accelerator's layouts: the host's own limit."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import jaxmc
from jaxmc.engine import compiling

from .common import best_times, print_table, scattered_links

ROWS = 1 << 24


def idle_kernels() -> Callable[..., object]:
    """In place of `compiling.call`. Its results are random, and so as costly to write as real ones."""
    known, rng = dict[object, object](), np.random.default_rng(0)

    def call(kernel: compiling.Kernel, _: jax.Device, *arguments: object) -> object:
        key = kernel, str(jax.tree.map(np.shape, arguments))
        if key not in known:
            shapes = jax.eval_shape(partial(kernel.function, *kernel.static), *arguments)
            known[key] = jax.tree.map(lambda x: rng.random(x.shape).astype(x.dtype), shapes)
        return known[key]

    return call


def studies(folder: Path) -> dict[str, tuple[int, dict[str, Any]]]:
    ranges = {
        "distance": (3e-7, 3e-6),
        "slot_duration": (3e-3, 0.1),
        "molecules": (10, 1e3),
        "noise_var": (1, 100),
    }
    axes = {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in ranges.items()}
    scattered_links(ROWS // 8)[list(ranges)].to_parquet(folder / "cases.parquet")
    return {
        "a grid": (ROWS, {"grid": {name: axis | {"points": 64} for name, axis in axes.items()}}),
        "a sample": (ROWS, {"sample": {"points": ROWS, "ranges": axes}}),
        "cases in Parquet": (ROWS // 8, {"cases": folder / "cases.parquet"}),
    }


def main() -> None:
    rows = []
    with (
        TemporaryDirectory() as folder,
        patch("jax.default_backend", lambda: "gpu"),
        patch.object(compiling, "call", idle_kernels()),
        patch.dict(os.environ, JAXMC_DEVICE_MEMORY="80GiB"),
    ):
        for name, (count, rows_of) in studies(Path(folder)).items():
            study = {"preset": "paper"} | rows_of
            kept = study | {"keep": ["rate"]}
            runners = [
                partial(jaxmc.sweep, **kept),
                partial(jaxmc.sweep, **study),
                partial(jaxmc.run, kept, Path(folder, "out"), overwrite=True),
            ]
            rows.append([name, *(f"{count / seconds / 1e6:.1f}" for seconds in best_times(runners, 3))])
    jax.clear_caches()
    header = ["four parameters from", "DataFrame, `rate`", "DataFrame, every column", "folder, `rate`"]
    print_table("Million rows a second, with a kernel that does nothing", header, rows)
