"""What this machine has to give: cores, memory, disk and packages."""

import math
import platform
import re
import shutil
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

import psutil

from .errors import InputError
from .version import __version__

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


@cache
def processor() -> str:
    """Its model and instruction sets: code compiled for another may not run."""
    lines = _text(_PROC / "cpuinfo").split("\n\n")[0].splitlines()
    facts = [
        line
        for line in lines
        if line.startswith(("vendor_id", "model", "cpu family", "flags", "Features", "CPU ", "isa"))
    ]
    # Where that file is missing, the host's name is the surest stand-in.
    return " ".join([platform.machine(), *(facts or [platform.processor(), platform.node()])])


@cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("jax", "jaxlib", "optax", "numpy", "scipy", "pyarrow")}
    return {"jaxmc": __version__, "python": platform.python_version(), **packages}


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's group and all above it, in cgroup v1 or v2. Slurm sets its limits part of the way up."""
    for line in _text(_PROC / "self" / "cgroup").splitlines() or ["0::/"]:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # In a container the named group may not show, and the mount's root is the container's own.
            group = Path(name.lstrip("/"))
            for mount in dict.fromkeys((controllers, controllers and controller)):
                yield from (_CGROUPS / mount / level for level in (group, *group.parents))


def _numbers(*paths: Path) -> list[int]:
    """Those in the files. "max" and -1 mean no limit, and are left out."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdigit()]


@cache
def cores() -> int:
    process = psutil.Process()
    allowed = [len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        allowed += [math.ceil(quota[0] / quota[1])] if len(quota) == 2 else []
    return max(min(allowed), 1)


def size_text(size: float) -> str:
    power = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**power:,.{int(power > 0)}f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def available_memory() -> int:
    """What this process may still use, within the limits of a container or a batch job."""
    available, own = [psutil.virtual_memory().available], psutil.Process().memory_info().rss
    for group in _control_groups("memory"):
        # Other processes count against the limit too; cached files do not, since they give way.
        held = re.findall(r"(?m)^(?:anon|total_rss) (\d+)", _text(group / "memory.stat"))
        used = max([own, *map(int, held)])
        available += (
            limit - used for limit in _numbers(group / "memory.max", group / "memory.limit_in_bytes")
        )
    return max(min(available), 0)


def is_short_of_mappings() -> bool:
    """Each compiled kernel takes hundreds of Linux's memory mappings, and XLA crashes once they run out."""
    limit = _numbers(_PROC / "sys" / "vm" / "max_map_count")
    return bool(limit) and _text(_PROC / "self" / "maps").count("\n") > limit[0] // 2


def check_memory(rows: int, bytes_per_row: int, advice: str) -> None:
    needed, available = rows * bytes_per_row, available_memory()
    if needed > 0.8 * available:
        raise InputError(
            f"{rows:,} rows need {size_text(needed)} of memory, and {size_text(available)} is free; {advice}"
        )


def check_disk(rows: int, bytes_per_row: int, out: Path, reclaimed: int = 0) -> None:
    needed = rows * bytes_per_row
    free = (
        shutil.disk_usage(next(p for p in (out.absolute(), *out.absolute().parents) if p.exists())).free
        + reclaimed
    )
    if needed > free:
        raise InputError(
            f"{rows:,} rows need about {size_text(needed)} on disk, and {out} has {size_text(free)} free; "
            "use fewer points or [sample], precision float32, or another disk"
        )
