"""How a study is cut up, and what it will cost. It needs no JAX, so a dry run and a refusal are instant.

A tile is the rows that the model sees at once, a chunk is the tiles of one kernel call, and a block is the
rows that one thread or cluster task takes. In a result folder, each block is a part.
"""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

import psutil

from ..model.channels.user import channel as channels
from ..errors import InputError
from ..study.axes import Axis
from ..tasks.optimize.settings import Optimize
from ..study.study import Study
from ..study.task import Capacity, Evaluate, Simulate
from ..study.usage import Structure

SMALL_TILE = 256
_SMALL_STUDY = 1 << 14  # rows; below this, compiling takes longer than computing


class Layout(NamedTuple):
    tile: int
    tiles: int

    @property
    def chunk(self) -> int:
        return self.tile * self.tiles

    def halved(self) -> "Layout":
        return Layout(self.tile, self.tiles // 2) if self.tiles > 1 else Layout(max(1, self.tile // 2), 1)


def cores() -> int:
    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else psutil.cpu_count() or 1


def _power_of_two(at_most: float) -> int:
    return 1 << max(0, int(math.log2(max(at_most, 1))))


def _integrates(structure: Structure) -> bool:
    return not isinstance(structure.channel, str) and structure.channel.density is not None


def shared_parameters(study: Study, structure: Structure) -> set[str] | None:
    """The parameters that settle a link's arrivals, if enough rows agree in them for sharing to pay."""
    task, rows = study.task, study.rows
    per_slot = any(
        name in rows.options or not isinstance(rows.fixed.get(name, 0.0), float)
        for name in ("molecules", "source_molecules")
    )
    if not isinstance(task, Evaluate) or task.of or per_slot:
        return None
    names = channels.arrival_parameters(structure.channel)
    worth_a_second_kernel = (
        rows.count > _SMALL_STUDY or rows.count * structure.slots > 1 << 18 or _integrates(structure)
    )
    return names if worth_a_second_kernel and 2 * rows.distinct(names) <= rows.count else None


def row_seconds(study: Study, structure: Structure) -> float:
    """A rough cost of one row on one core, from timings of each stage. It sizes chunks and dry runs."""
    task, slots, hops = study.task, structure.slots, structure.hops
    pairs = slots * (slots + 1) / 2
    integrals = pairs if "age" in channels.inputs(structure.channel) else slots
    arrivals = integrals * min(hops, 3) * (1e-4 if _integrates(structure) else 2e-8)
    if shared := shared_parameters(study, structure):
        arrivals *= study.rows.distinct(shared) / study.rows.count
    detector = 3e-8 * slots * (hops + 15 * ("target_pf" in study.rows.given))
    if isinstance(task, Capacity) or (isinstance(task, Optimize) and task.searches_beta):
        fixed_count = bool({"threshold", "target_pf"} & set(study.rows.given))
        detector *= 100 if fixed_count else 60 if hops > 1 else 20
    if isinstance(task, Optimize):
        return (arrivals + detector + 1e-6) * task.starts * 200
    if isinstance(task, Simulate):
        burst = study.rows.fixed.get("molecules", 60.0)
        molecules = burst if isinstance(burst, float) else 60.0
        return (
            task.trials * hops * pairs * (3e-7 if task.level == "counts" else 2e-8 * molecules * task.steps)
        )
    return (arrivals + detector) * (1 + len(task.wrt) if isinstance(task, Evaluate) else 1)


def layout(study: Study, structure: Structure, accelerator: bool) -> Layout:
    task, rows = study.task, -(-study.rows.count // len(study.structures))
    if isinstance(task, Simulate):
        return Layout(1, 1)
    seconds = row_seconds(study, structure)
    # A CPU wants its working set in cache; a GPU wants as many rows as its memory allows.
    widest = (
        min(1 << 20, (1 << 24) // structure.slots)
        if accelerator
        else min(4096 if isinstance(task, Capacity) else 1024, (1 << 16) // structure.slots)
    )
    if isinstance(task, Optimize):
        widest //= (2 if accelerator else 4) * task.starts
    if _integrates(structure):
        widest //= 64
    # Few distinct sizes, so that small studies reuse each other's kernels; but never pad slow rows much.
    smallest = min(SMALL_TILE, 0.01 / seconds)
    if rows <= _SMALL_STUDY:
        return Layout(_power_of_two(min(widest, SMALL_TILE, max(smallest, rows / 2))), 1)
    tile = _power_of_two(min(widest, 2 * rows - 1))
    # A call should last long enough to hide its overhead, and still leave work for every core.
    tiles = min(
        64, (0.15 if isinstance(task, Capacity) else 0.05) / (tile * seconds), rows / (2 * cores() * tile)
    )
    return Layout(tile, 1 if accelerator else _power_of_two(tiles))


def block_rows(study: Study, stored: bool, accelerator: bool = False) -> int:
    """Enough rows to fill each structure's chunk; in a folder, about a second's work or 20 MB."""
    slowest = max(study.structures, key=lambda structure: row_seconds(study, structure))
    chunk = layout(study, slowest, accelerator).chunk
    useful = (1.0 if stored else 0.1) / row_seconds(study, slowest)
    most = (1 << 21) / max(8, len(study.columns) - 4) if stored else chunk * len(study.structures)
    return max(chunk, _power_of_two(min(useful, most, 1 << 20)))


def estimated_seconds(study: Study) -> float:
    """On this machine's CPU, with a few seconds to compile each shape of work."""
    mean = sum(row_seconds(study, structure) for structure in study.structures) / len(study.structures)
    return 4.0 * len(study.structures) + study.rows.count * mean / min(cores(), study.rows.count)


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def repeating_axes(study: Study) -> list[Axis]:
    """Those with so few points that a Parquet dictionary all but removes their columns."""
    return [axis for axis in study.rows.axes if axis.size <= 4096]


def row_bytes(study: Study, form: str) -> int:
    """In "memory", "csv" or "parquet", where a repeated grid value takes almost nothing."""
    results = len(study.task.columns) * (8 if study.precision == "float64" else 4)
    labels = 40 * len(study.rows.labels)
    if form == "csv":
        return 20 * len(study.columns) + labels
    repeats = repeating_axes(study) if form == "parquet" else []
    return (
        results
        + labels
        + sum((1 if axis in repeats else 8) * len(axis.parameters) for axis in study.rows.axes)
    )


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


def check_disk(study: Study, out: Path, reclaimed: int = 0) -> None:
    rows = study.rows.count
    needed = rows * row_bytes(study, "csv" if is_csv(out) else "parquet")
    free = (
        shutil.disk_usage(next(p for p in (out.absolute(), *out.absolute().parents) if p.exists())).free
        + reclaimed
    )
    if needed > free:
        raise InputError(
            f"{rows:,} rows need about {size_text(needed)} on disk, and {out} has {size_text(free)} free; "
            "use fewer points or [sample], precision float32, or another disk"
        )
