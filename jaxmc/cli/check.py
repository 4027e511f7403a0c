"""`jaxmc check`: a small study of each kind on this machine's devices, against the CPU in float64."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock

import numpy as np

from ..api.studies import sweep
from ..errors import InputWarning, unknown
from .kinds import KINDS, study_of

_MORE_ON_AN_ACCELERATOR = 64  # times the links, so that it has enough to do
_TIMING = Lock()


def _on_the_cpu(name: str) -> np.ndarray:
    """In another process, since JAX keeps to the devices that it started with."""
    with TemporaryDirectory() as folder:
        out, settings = Path(folder, "expected.npy"), os.environ | {"JAX_PLATFORMS": "cpu"}
        command = [sys.executable, "-m", __name__, name, str(out)]
        done = subprocess.run(command, env=settings, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"the CPU's own run failed: {done.stderr.strip().splitlines()[-1:]}")
        return np.load(out)


def _row(name: str, reference: Future[np.ndarray], accelerator: bool) -> tuple[str, bool]:
    kind, (study, links) = KINDS[name], study_of(name, _MORE_ON_AN_ACCELERATOR if accelerator else 1)
    try:
        start = time.perf_counter()
        first, waited = sweep(**study), time.perf_counter() - start
        with _TIMING:
            start = time.perf_counter()
            second, seconds = sweep(**study), time.perf_counter() - start
        expected = reference.result()
    except Exception as error:  # the other kinds are still worth reporting
        cause = str(error).partition("\n")[0].replace("|", "/")[:200]
        return f"| {name} | {links:,} | | | | | FAILED: {cause} |", False
    found = first[kind.compared].to_numpy(float)[: len(expected)]
    gap = (np.abs(found - expected) / np.maximum(np.abs(expected), kind.floor)).max()
    verdict = "MISMATCH" if not gap <= kind.tolerance else "ok" if first.equals(second) else "RUNS DIFFER"
    figures = f"{gap:.0e} | {kind.tolerance:.0e} | {waited:.1f} | {links / seconds:,.0f}"
    return f"| {name} | {links:,} | {figures} | {verdict} |", verdict == "ok"


def checked(names: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """The lines of a report in Markdown, each with whether all is well in it. A row comes when it is done."""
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
    yield "\n| study | links | largest gap | allowed | first run (s) | links a second | result |", True
    yield "|---" * 7 + "|", True
    # Compiling is nearly all of the time, and it keeps about one core busy.
    chosen = [name for name in KINDS if name in names or not names]
    on_the_cpu, here = ThreadPoolExecutor(max(cores() // 4, 1)), ThreadPoolExecutor(max(cores() // 2, 1))
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            rows = [here.submit(_row, x, on_the_cpu.submit(_on_the_cpu, x), accelerator) for x in chosen]
            yield from (row.result() for row in as_completed(rows))
    finally:
        for pool in (on_the_cpu, here):
            pool.shutdown(wait=False, cancel_futures=True)


if __name__ == "__main__":
    _name, _out = sys.argv[1:]
    np.save(
        _out, sweep(**study_of(_name)[0] | {"precision": "float64"})[KINDS[_name].compared].to_numpy(float)
    )
