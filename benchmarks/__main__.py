"""`python -m benchmarks [NAME]...` runs the named benchmarks, or all of them."""

import argparse
import os
import platform
import re
from pathlib import Path

import jax

from jaxmc.machine import cores

from . import (
    channels,
    default,
    design,
    everyday,
    exact,
    fits,
    gpu,
    host,
    models,
    networks,
    processes,
    scaling,
    schemes,
    simulation,
    streams,
    throughput,
    workflow,
)

BENCHMARKS = {
    # First, while this process is small: a child's peak memory starts from its parent's.
    "streaming": processes.streaming,
    "reducing": processes.reducing,
    "fits": fits.main,
    "start": processes.cold_start,
    "default": default.main,
    "everyday": everyday.main,
    "schemes": schemes.main,
    "throughput": throughput.main,
    "host": host.main,
    "scaling": scaling.main,
    "exact": exact.against_enumeration,
    "growth": exact.growth,
    "moving": exact.moving,
    "streams": streams.main,
    "networks": networks.main,
    "models": models.main,
    "simulation": simulation.main,
    "design": design.main,
    "channels": channels.main,
    "workflow": workflow.main,
    "gpu": gpu.main,
}


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = re.search(r"model name\s*: (.*)", cpuinfo)
    processor = (model[1] if model else platform.processor()) + (
        " with AVX-512" if "avx512f" in cpuinfo else ""
    )
    devices = ", ".join(device.device_kind for device in jax.local_devices())
    software = f"JAX {jax.__version__} on {devices}; Python {platform.python_version()}"
    return f"{processor}, {cores()} cores; {software}"


def main() -> None:
    os.environ["JAXMC_CACHE"] = "off"  # or a second run would report loading as compiling
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    for name in (name for name in BENCHMARKS if name in names):
        BENCHMARKS[name]()
    print(f"\n{hardware()}")  # last, so that this process does not hold a GPU while its children need it


if __name__ == "__main__":
    main()
