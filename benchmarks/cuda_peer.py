"""`peer.cu` from Python, and the studies that it answers."""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .common import NODE, WEIGHT
from .peers import CHANNEL, DETECTOR

_FIELDS = [*CHANNEL, *DETECTOR, "beta"]
_AXES = {"distance": (3e-7, 3e-6), "noise_mean": (1, 30), "slot_duration": (3e-3, 0.1), "beta": (0.3, 0.7)}
_FIXED = {"diff_relay": 1e-10, "diff_destination": 1e-10, "diff_molecule": 5e-10, "molecules": 60}
_FIXED |= {"noise_var": 10, "relay_pd": 0.99, "relay_pf": 0.01}
_LIMIT = 0.1
BEST = {
    "by": ["distance", "noise_mean"],
    "maximize": "throughput",
    "subject_to": {"p_error": {"max": _LIMIT}},
}


def grid_study(*sizes: int) -> dict[str, Any]:
    """With so many distances, noises, slots and priors."""
    grid = {name: np.linspace(*ends, size) for (name, ends), size in zip(_AXES.items(), sizes, strict=True)}
    return {"preset": "paper", "fixed": _FIXED, "grid": grid}


class CudaPeer:
    def __init__(self, for_a_gpu: bool) -> None:
        nvcc = ["nvcc", "-O3", "-arch=native", "--extended-lambda", "-Xcompiler", "-fPIC"]
        with tempfile.TemporaryDirectory() as folder:
            compiler = nvcc if for_a_gpu else ["g++", "-O2", "-fPIC", "-x", "c++"]
            source, built = Path(__file__).with_name("peer.cu"), Path(folder, "peer.so")
            subprocess.run([*compiler, "-shared", source, "-o", built], check=True)
            self._library = ctypes.CDLL(str(built))

    def _call(self, name: str, size: int, *inputs: np.ndarray | int) -> np.ndarray:
        given = [np.concatenate([NODE, WEIGHT]), *inputs, np.empty(size)]
        arguments = (
            ctypes.c_long(x) if isinstance(x, int) else ctypes.c_void_p(x.ctypes.data) for x in given
        )
        if error := getattr(self._library, name)(*arguments):
            raise RuntimeError(f"the peer met CUDA's error {error}")
        return np.asarray(given[-1])

    @staticmethod
    def prepared(links: pd.DataFrame) -> np.ndarray:
        return np.ascontiguousarray(links[_FIELDS].to_numpy(float))

    def scattered(self, links: np.ndarray) -> np.ndarray:
        return self._call("scattered", len(links), len(links), links)

    def on_a_grid(self, study: dict[str, Any]) -> np.ndarray:
        """Each row's rate; or with `reduce`, each group's best throughput."""
        fixed, axes = np.array([_FIXED.get(name, np.nan) for name in _FIELDS]), list(study["grid"].values())
        sizes = np.array(list(map(len, axes)))
        given = fixed, sizes, np.concatenate(axes)
        if "reduce" not in study:
            return self._call("on_a_grid", sizes.prod(), *given)
        best = self._call("reduced", sizes[:2].prod(), *given, np.array([_LIMIT]))
        return np.where(best < 0, np.nan, best)
