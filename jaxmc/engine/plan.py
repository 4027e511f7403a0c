"""How a study is cut up, and what it will cost. It needs no JAX, so a dry run and a refusal are instant.

A tile is the rows that the model sees at once, a chunk is the tiles of one kernel call, and a block is the
rows that one thread or cluster task takes. In a result folder, each block is a part.
"""

import math
from collections import Counter
from typing import NamedTuple

from ..machine import cores
from ..model.statistics import COUNT_MODELS
from ..model.statistics.base import Cost
from ..model.structure import Structure
from ..parameters.values import PerSlot
from ..study.study import Study
from .shapes import Shape, shapes_of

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


class Plan:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.shapes = shapes_of(study, self.row_seconds)
        self._members = Counter(self.shapes[structure] for structure in study.structures)

    def shared_parameters(self, structure: Structure) -> set[str]:
        """The parameters that settle a link's arrivals, if enough rows agree in them for sharing to pay."""
        rows, channel = self._study.rows, structure.channel_model
        bursts = ("molecules", "source_molecules")
        per_slot = any(name in rows.options or isinstance(rows.fixed.get(name), PerSlot) for name in bursts)
        if (
            not self._study.task.shares_arrivals
            or per_slot
            or not COUNT_MODELS[structure.statistics].shared_bytes(structure)
        ):
            return set()
        # The hops of a padded chain depend on its own topology and relays.
        names = channel.arrival_parameters | {"topology", "relays"}
        worth_a_second_kernel = (
            rows.count > _SMALL_STUDY or rows.count * structure.slots > 1 << 18 or channel.integrates
        )
        return names if worth_a_second_kernel and 2 * rows.distinct(names) <= rows.count else set()

    def row_seconds(self, structure: Structure) -> float:
        """A rough cost of one row on one core, from timings of each stage. It sizes chunks and dry runs."""
        rows, slots, channel = self._study.rows, structure.slots, structure.channel_model
        taps = slots * (slots + 1) / 2 if "age" in channel.inputs else slots
        arrivals = taps * min(structure.hops, 3) * (1e-4 if channel.integrates else 2e-8)
        if shared := self.shared_parameters(structure):
            arrivals *= rows.distinct(shared) / rows.count
        passes = structure.hops + 15 * ("target_pf" in rows.given)
        detector = COUNT_MODELS[structure.statistics].detector_seconds(structure) * passes
        return self._study.task.seconds(Cost(arrivals, detector), structure, rows)

    def layout(self, shape: Shape, accelerator: bool) -> Layout:
        study, structure, seconds = self._study, shape.structure, self.row_seconds(shape.structure)
        task, rows = study.task, -(-study.rows.count * self._members[shape] // len(study.structures))
        # A CPU wants its working set in cache; a GPU wants as many rows as its memory allows.
        width = COUNT_MODELS[structure.statistics].numbers_per_link(structure)
        room = min(1 << 20, (1 << 24) // width) if accelerator else min(task.cpu_tile, (1 << 16) // width)
        widest = task.widest_tile(room, accelerator) // (64 if structure.channel_model.integrates else 1)
        # Ctrl-C waits for a tile, and slow rows must be spread over the cores.
        widest = widest if accelerator else min(widest, int(0.25 / seconds))
        # Few distinct sizes, so that small studies reuse each other's kernels; but never pad slow rows much.
        smallest = min(SMALL_TILE, 0.01 / seconds)
        if rows <= _SMALL_STUDY:
            return Layout(_power_of_two(min(widest, SMALL_TILE, max(smallest, rows / 2))), 1)
        tile = _power_of_two(min(widest, 2 * rows - 1))
        # A call should last long enough to hide its overhead, and still leave work for every core.
        tiles = min(128, task.call_seconds / (tile * seconds), rows / (2 * cores() * tile))
        return Layout(tile, 1 if accelerator else _power_of_two(tiles))

    def block_rows(self, stored: bool, accelerator: bool) -> int:
        """Enough rows to fill each shape's chunk; in a folder, about a second's work or 20 MB."""
        slowest = max(self._members, key=lambda shape: self.row_seconds(shape.structure))
        chunk = self.layout(slowest, accelerator).chunk
        useful = (1.0 if stored else 0.1) / self.row_seconds(slowest.structure)
        most = (1 << 21) / max(8, len(self._study.columns) - 4) if stored else chunk * len(self._members)
        return max(chunk, _power_of_two(min(useful, most, 1 << 20)))

    def estimated_seconds(self) -> float:
        """On this machine's CPU, with the time to compile each shape."""
        rows, members = self._study.rows.count, self._members
        mean = sum(self.row_seconds(shape.structure) * n for shape, n in members.items()) / members.total()
        compiling = sum(COUNT_MODELS[s.structure.statistics].compile_seconds(s.structure) for s in members)
        return compiling + rows * mean / min(cores(), rows)
