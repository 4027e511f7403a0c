"""`jaxmc check`: a small study of each kind on this machine's devices, against the CPU in float64."""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from ..api.studies import sweep
from ..errors import InputWarning, unknown
from ..study.axes import Columns

_MORE_ON_AN_ACCELERATOR = 64  # times the links, so that it has enough to do


class _Kind(NamedTuple):
    study: dict[str, Any]
    links: int
    compared: str
    tolerance: float  # as a share of the value, or of the floor if that is more
    floor: float = 1e-12


def _links(fixed: dict[str, object], most: float = 1000, **sections: object) -> dict[str, Any]:
    ranges = {"distance": (5e-7, 5e-6), "slot_duration": (5e-3, 0.1), "molecules": (10, most)}
    spread = {name: {"from": low, "to": high, "scale": "log"} for name, (low, high) in ranges.items()}
    return {"preset": "paper", "fixed": fixed, "sample": {"ranges": spread}, **sections}


_RADIUS = {"receiver_radius": 5e-6}
_SPHERE: dict[str, object] = {"topology": "direct", "channel": "sphere", **_RADIUS, "statistics": "poisson"}
_DESIGN = {"maximize": "rate", "free": {"beta": [0.1, 0.9]}}
KINDS = {
    "evaluate": _Kind(_links({}), 1 << 16, "p_error", 1e-8),
    "float32": _Kind(_links({}, precision="float32"), 1 << 16, "p_error", 1e-3, 0.01),
    "capacity": _Kind(_links({}, task="capacity"), 1 << 12, "capacity", 1e-6),
    "gradients": _Kind(
        _links({}, gradients={"of": "rate", "wrt": "beta"}), 1 << 12, "d_rate_d_beta", 1e-6, 1e-6
    ),
    "optimize": _Kind(_links({}, optimize=_DESIGN), 16, "rate", 1e-4),
    "response": _Kind(_links({"channel": "passive", **_RADIUS}, task="response"), 1 << 12, "response", 1e-8),
    "exact": _Kind(_links(_SPHERE), 1 << 10, "p_error", 1e-6),
    "known": _Kind(_links(_SPHERE | {"detector": "known"}), 64, "p_error", 1e-6),
    "moving": _Kind(_links({"statistics": "binomial"}, 200), 16, "p_error", 2e-3),
    "simulate": _Kind(_links(_SPHERE, simulate={"trials": 1000}), 64, "sim_p_error", 0.01, 0.1),
    "fit": _Kind(
        {"fixed": {"channel": "sphere", **_RADIUS}, "sample": {"ranges": {"distance": [4e-6, 6e-6]}}},
        16,
        "rms",
        1e-6,
    ),
}


def _study(name: str, links: int) -> dict[str, Any]:
    study = KINDS[name].study | {"sample": KINDS[name].study["sample"] | {"points": links}}
    if name != "fit":
        return study
    import pandas as pd

    times = np.linspace(0.02, 3, 200)
    trace = pd.DataFrame({"time": times, "signal": np.exp(-0.4 / times**0.5)})
    return study | {"fit": {"data": trace, "free": ["diff_molecule", "gain"]}}


def _values(name: str, links: int, **changes: Any) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return sweep(**_study(name, links) | changes)[KINDS[name].compared].to_numpy(float)


def _on_the_cpu(names: Sequence[str]) -> Columns:
    """In another process, since JAX keeps to the devices that it started with."""
    with TemporaryDirectory() as folder:
        out, settings = Path(folder, "expected"), os.environ | {"JAX_PLATFORMS": "cpu"}
        command = [sys.executable, "-m", __name__, str(out), *names]
        done = subprocess.run(command, env=settings, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"the CPU's own run failed: {done.stderr.strip().splitlines()[-1:]}")
        return pickle.loads(out.read_bytes())


def _row(name: str, expected: np.ndarray, accelerator: bool) -> tuple[str, bool]:
    kind = KINDS[name]
    links, seconds = kind.links * (_MORE_ON_AN_ACCELERATOR if accelerator else 1), []
    try:
        for _ in range(2):
            start = time.perf_counter()
            found = _values(name, links)[: kind.links]
            seconds.append(time.perf_counter() - start)
    except Exception as error:  # the other kinds are still worth reporting
        cause = str(error).partition("\n")[0].replace("|", "/")[:200]
        return f"| {name} | {links:,} | | | | | FAILED: {cause} |", False
    gap = (np.abs(found - expected) / np.maximum(np.abs(expected), kind.floor)).max()
    agrees = bool(gap <= kind.tolerance)
    timings = f"{seconds[0]:.1f} | {links / seconds[1]:,.0f}"
    verdict = "ok" if agrees else "MISMATCH"
    return f"| {name} | {links:,} | {gap:.0e} | {kind.tolerance:.0e} | {timings} | {verdict} |", agrees


def checked(names: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """The lines of a report in Markdown, each with whether all is well in it."""
    for name in set(names) - set(KINDS):
        raise unknown("kind of study", name, KINDS)
    from ..devices import start_devices
    from ..engine.compute import describe_devices
    from ..machine import cores, versions

    complaint, (devices, accelerator) = start_devices(), describe_devices()
    software = ", ".join(f"{name} {versions()[name]}" for name in ("jaxmc", "jax", "jaxlib", "python"))
    yield f"{software}; {devices}; {cores()} CPU cores", True
    if not accelerator:
        yield f"{complaint or 'JAX has no accelerator here'}. This compares the CPU with itself.", True
    expected = _on_the_cpu(names or list(KINDS))
    yield "\n| study | links | largest gap | allowed | first run (s) | links a second | result |", True
    yield "|---" * 7 + "|", True
    for name, values in expected.items():
        yield _row(name, values, accelerator)


if __name__ == "__main__":
    _expected = {name: _values(name, KINDS[name].links, precision="float64") for name in sys.argv[2:]}
    Path(sys.argv[1]).write_bytes(pickle.dumps(_expected))
