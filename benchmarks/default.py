"""The default model: its rate beside a convolution in C, and the wait for its first result."""

import ctypes
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmc

from .common import best_rates, best_times, print_table, sphere_taps

_SPHERE = {"channel": "sphere", "receiver_radius": 5e-6}
_NARROW = {"molecules": (50, 500), "distance": (2e-6, 8e-6), "slot_duration": (0.1, 1)}
_WIDE = {"molecules": (10, 1e4), "distance": (1e-6, 3e-5), "slot_duration": (0.01, 10)}
_CASES = {
    "50 to 500 molecules, a memory of 9": (_NARROW, 9, 1 << 16),
    "10 to 10,000 molecules on wide ranges, a memory of 9": (_WIDE, 9, 1 << 15),
    "50 to 500 molecules, a memory of 100": (_NARROW, 100, 1 << 15),
}
_LINK = "import jaxmc; link = " + repr(
    _SPHERE | {"distance": 5e-6, "diff_molecule": 79.4e-12, "slot_duration": 0.4}
)
_SCRIPTS = {  # and whether kernels are kept
    "three rows": ("jaxmc.sweep(fixed=link, grid={'molecules': [100, 300, 1000]})", False),
    "the same, with one of 100,000 molecules": (
        "jaxmc.sweep(fixed=link, grid={'molecules': [100, 300, 1e5]})",
        False,
    ),
    "`jit(grad(p_error))` of a `Link`": (
        "import jax; slopes = jax.jit(jax.grad(lambda link: jaxmc.evaluate(link).p_error));"
        "float(slopes(jaxmc.Link(**link, molecules=300)).molecules)",
        False,
    ),
    "`evaluate(link)`, in a second process": ("jaxmc.evaluate(jaxmc.Link(**link, molecules=300))", True),
}


def _convolution_in_c() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """On every core, from prepared taps. It needs gcc."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("convolve.c"), Path(folder, "convolve.so")
        flags = ["-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-fPIC", "-shared"]
        subprocess.run(["gcc", *flags, source, "-o", built, "-lm"], check=True)
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # or its threads would spin during jaxmc's turn
        library = ctypes.CDLL(str(built))

    def error_rates(taps: np.ndarray, molecules: np.ndarray) -> np.ndarray:
        arrays = np.ascontiguousarray(taps), molecules.copy(), np.zeros(len(taps)), np.empty(len(taps))
        library.error_rates(*taps.shape, *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        return arrays[-1]

    return error_rates


def against_c() -> None:
    peer, rows = _convolution_in_c(), []
    for title, (ranges, memory, count) in _CASES.items():
        rng, ranges = np.random.default_rng(0), ranges | {"diff_molecule": (5e-11, 4e-10)}
        links = pd.DataFrame(
            {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()}
        )
        links["molecules"] = links.molecules.round()
        runners = {
            "jaxmc": partial(jaxmc.sweep, cases=links, fixed=_SPHERE | {"channel_memory": memory}),
            "C": partial(peer, sphere_taps(links, memory + 1), links.molecules.to_numpy()),
        }
        np.testing.assert_allclose(runners["jaxmc"]().p_error, runners["C"](), rtol=1e-6, atol=1e-46)
        ours, theirs = best_rates(runners).values()
        rows.append([title, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}x"])
    print_table(
        "Binomial streams on a sphere: links a second. The answers agree.",
        ["", "jaxmc", "C", "speed-up"],
        rows,
    )


def first_results() -> None:
    with tempfile.TemporaryDirectory() as kept:

        def runner(script: str, is_cached: bool) -> Callable[[], object]:
            environment = os.environ | {"JAXMC_CACHE": kept if is_cached else "off"}
            return partial(subprocess.run, [sys.executable, "-c", script], env=environment, check=True)

        scripts = (runner(f"{_LINK}; {script}", is_cached) for script, is_cached in _SCRIPTS.values())
        imports, *times = best_times([runner("import jax, pandas, pyarrow", False), *scripts], rounds=3)
    rows = [
        [title, f"{one:.1f} s", f"{one / imports:.1f}x"] for title, one in zip(_SCRIPTS, times, strict=True)
    ]
    print_table(
        "The default link, from a new process.", ["", "time", "over importing jax, pandas and pyarrow"], rows
    )


def main() -> None:
    against_c()
    first_results()
