"""How a study is cut up, and what it will cost. It needs no JAX, so a dry run and a refusal are instant.

A tile is the rows that the model sees at once, a chunk is the tiles of one kernel call, and a block is the
rows that one thread or cluster task takes. In a result folder, each block is a part.
"""

import math
from typing import NamedTuple

from ..machine import cores
from ..model.statistics import COUNT_MODELS
from ..model.statistics.base import Cost
from ..model.structure import Structure
from ..study.study import Study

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


def _power_of_two(at_most: float) -> int:
    return 1 << max(0, int(math.log2(max(at_most, 1))))


def shared_parameters(study: Study, structure: Structure) -> set[str] | None:
    """The parameters that settle a link's arrivals, if enough rows agree in them for sharing to pay."""
    task, rows = study.task, study.rows
    per_slot = any(
        name in rows.options or not isinstance(rows.fixed.get(name, 0.0), float)
        for name in ("molecules", "source_molecules")
    )
    if not task.shares_arrivals or per_slot or not COUNT_MODELS[structure.statistics].shared_bytes(structure):
        return None
    names = structure.channel_model.arrival_parameters
    worth_a_second_kernel = (
        rows.count > _SMALL_STUDY
        or rows.count * structure.slots > 1 << 18
        or structure.channel_model.integrates
    )
    return names if worth_a_second_kernel and 2 * rows.distinct(names) <= rows.count else None


def row_seconds(study: Study, structure: Structure) -> float:
    """A rough cost of one row on one core, from timings of each stage. It sizes chunks and dry runs."""
    slots, hops = structure.slots, structure.hops
    pairs = slots * (slots + 1) / 2
    integrals = pairs if "age" in structure.channel_model.inputs else slots
    arrivals = integrals * min(hops, 3) * (1e-4 if structure.channel_model.integrates else 2e-8)
    if shared := shared_parameters(study, structure):
        arrivals *= study.rows.distinct(shared) / study.rows.count
    passes = hops + 15 * ("target_pf" in study.rows.given)
    detector = COUNT_MODELS[structure.statistics].detector_seconds(structure) * passes
    return study.task.seconds(Cost(arrivals, detector), structure, study.rows)


def layout(study: Study, structure: Structure, accelerator: bool) -> Layout:
    task, rows = study.task, -(-study.rows.count // len(study.structures))
    seconds = row_seconds(study, structure)
    # A CPU wants its working set in cache; a GPU wants as many rows as its memory allows.
    widest = (
        min(1 << 20, (1 << 24) // structure.slots)
        if accelerator
        else min(task.cpu_tile, (1 << 16) // structure.slots)
    )
    widest = task.widest_tile(widest, accelerator)
    if structure.channel_model.integrates:
        widest //= 64
    # Few distinct sizes, so that small studies reuse each other's kernels; but never pad slow rows much.
    smallest = min(SMALL_TILE, 0.01 / seconds)
    if rows <= _SMALL_STUDY:
        return Layout(_power_of_two(min(widest, SMALL_TILE, max(smallest, rows / 2))), 1)
    tile = _power_of_two(min(widest, 2 * rows - 1))
    # A call should last long enough to hide its overhead, and still leave work for every core.
    tiles = min(64, task.call_seconds / (tile * seconds), rows / (2 * cores() * tile))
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
