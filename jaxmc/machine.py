"""What this machine has to give: cores, memory and disk."""

import math
import shutil
from pathlib import Path

import psutil

from .errors import InputError


def cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1


def size_text(size: float) -> str:
    power = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**power:,.{int(power > 0)}f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def available_memory() -> int:
    """What this process may still use, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    try:
        return min(
            available, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss
        )
    except (OSError, ValueError):
        return available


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
