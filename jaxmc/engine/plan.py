"""How a study is cut up, and what it will cost. It needs no JAX, so a dry run and a refusal are instant.

A tile is the rows that the model sees at once, a chunk is the tiles of one kernel call, and a block is the
rows that one thread or cluster task takes. In a result folder, each block is a part.
"""

import math
from collections import Counter
from functools import cache
from statistics import fmean
from typing import NamedTuple

from ..devices import device_memory
from ..machine import cores
from ..model.core.interferers import OF_EACH
from ..model.core.structure import Structure
from ..model.pipeline.schemes import with_assumed
from ..model.topologies import hop_count
from ..parameters.values import Several
from ..scheduling import attempts, lanes_for, may_try_again, schedule_of
from ..scheduling.costs import Cost, has_plain_hop, outgrows_small_tables, outgrows_tables
from ..study.study import Study
from .cache import holds
from .shapes import Shape, shapes_of

SMALL_TILE = 256
_START_SECONDS = 1.5  # to import the libraries
_LONGEST_RUN = 1 << 16  # of rows that a block is stretched to, so that those with one law meet
SMALL_STUDY = 1 << 14  # rows; below this, compiling takes longer than computing
_FEW_SLOTS = 64  # in all of a study's rows, which the largest transform does sooner than another compiles
_WIDEST_TILE = 1 << 20  # on an accelerator; more would only make the first rows wait
# Of an accelerator's memory, for a kernel's links and for its solver's lanes. Two kernels are under way.
_FOR_LINKS, _FOR_LANES = 0.08, 0.4
_BYTES_A_NUMBER = 200  # for each of a schedule's `numbers_per_link`, with all that is worked out from it


class Layout(NamedTuple):
    tile: int
    tiles: int
    lanes: int = 0  # of a `Batch`

    @property
    def chunk(self) -> int:
        return self.tile * self.tiles

    def halved(self) -> "Layout":
        if self.chunk == 1 and self.lanes <= 1:
            raise MemoryError("the device has too little memory for even one link")
        if self.tiles > 1:
            return self._replace(tiles=self.tiles // 2)
        return Layout(max(1, self.tile // 2), 1, -(-self.lanes // 2))


def power_of_two(at_most: float) -> int:
    return 1 << max(0, int(math.log2(max(at_most, 1))))


class Plan:
    def __init__(self, study: Study, memory: int = 0) -> None:
        """`memory` is an accelerator's, if that is on another machine."""
        self._memory, self.most_rows = memory, study.rows.count  # the second is of a block
        self.study, self._sample, self._cost = study, cache(study.rows.sample), cache(self._worked_out_cost)
        shapes = shapes_of(study, self.row_seconds)
        self.shapes = {structure: self._with_quicker_solver(shape) for structure, shape in shapes.items()}
        self._members = Counter(self.shapes[structure] for structure in study.structures)
        self._sharing = Counter(shape._replace(attempt=0) for shape in self._members.elements())

    def _compile_seconds(self, shape: Shape) -> float:
        each = (schedule_of(one, shape.attempt).compile_seconds(one) for one in with_assumed(shape.structure))
        pulse = 9.0 if self._is_pulsed and self.integrates(shape.structure) else 0.0
        return self.study.task.compile_seconds(sum(each) + pulse)

    def _attempts(self, structure: Structure, accelerator: bool) -> tuple[int, ...]:
        is_small = self.study.rows.count * structure.slots <= _FEW_SLOTS and not accelerator
        return attempts(structure, accelerator, is_small)

    def attempts(self, shape: Shape, accelerator: bool) -> list[Shape]:
        """Each takes the rows that the one before could not do."""
        found = self._attempts(shape.structure, accelerator)
        return [shape._replace(attempt=one) for one in found if accelerator or one >= shape.attempt]

    def _with_quicker_solver(self, shape: Shape) -> Shape:
        """On a CPU, the second attempt goes first if that saves more than it costs."""
        structure, (first, *later) = shape.structure, self._attempts(shape.structure, False)
        if first or not later:
            return shape._replace(attempt=first)
        second, rows = shape._replace(attempt=later[0]), self.study.rows.count / len(self.study.structures)
        saved = (self.row_seconds(structure) - self.row_seconds(structure, second.attempt)) * rows
        outgrows = outgrows_tables if has_plain_hop(structure) else outgrows_small_tables
        if outgrows(structure, self._sample):  # so it would be compiled anyway
            return second if -saved < self._compile_seconds(shape) else shape
        return second if saved > self._compile_seconds(second) else shape

    def shared_parameters(self, structure: Structure) -> set[str]:
        """The parameters that settle a link's arrivals, if enough rows agree in them for sharing to pay."""
        rows, channel = self.study.rows, structure.channel_model
        bursts = ("molecules", "source_molecules", *(p.name for p in OF_EACH))
        per_slot = any(name in rows.options or isinstance(rows.fixed.get(name), Several) for name in bursts)
        if (
            not self.study.task.shares_arrivals
            or per_slot
            or structure.assumed
            or not schedule_of(structure).shared_bytes(structure)
        ):
            return set()
        # The hops of a padded chain depend on its own topology and relays.
        names = channel.arrival_parameters | {"topology", "relays"}
        names |= {"interferer_distance", "interferer_offset"} if structure.has_interferers else set()
        worth_a_second_kernel = (
            rows.count > SMALL_STUDY
            or rows.count * structure.slots > 1 << 18
            or self.integrates(structure)
            or (channel.geometry and rows.count > SMALL_TILE)
        )
        return names if worth_a_second_kernel and 2 * rows.distinct(names) <= rows.count else set()

    @property
    def _is_pulsed(self) -> bool:
        study = self.study
        return "pulse_duration" in (*study.rows.given, *study.task.chooses, *study.task.nudges)

    def integrates(self, structure: Structure) -> bool:
        """Whether a tap takes thousands of evaluations."""
        channel = structure.channel_model
        return channel.integrates or (self._is_pulsed and not channel.has_quick_pulses)

    def beside_the_law(self, structure: Structure) -> set[str]:
        """The parameters in which rows may differ, and still share the work on a count's law."""
        return self.study.task.beside_the_law(schedule_of(structure).after_the_law(structure))

    def _descriptions(self, structure: Structure) -> int:
        """Of emitters; like interferers share one."""
        rows, names = self.study.rows, [parameter.name for parameter in OF_EACH] * structure.has_interferers
        given = [value for name in names for value in (rows.fixed.get(name), *rows.options.get(name, ()))]
        listed = (len(x.values) for x in given if isinstance(x, Several))
        return 1 + (structure.neighbours or max(listed, default=bool(names)))

    def _worked_out_cost(self, structure: Structure, attempt: int) -> Cost:
        rows, slots, channel = self.study.rows, structure.slots, structure.channel_model
        taps = slots * (slots + 1) / 2 if channel.ages else slots
        taps = (taps + structure.reach + 45 * structure.is_steady) * (1 + ("receiver_delay" in rows.given))
        each, trials = (1e-6 if self._is_pulsed else 2e-8), 100  # and the taps that finding a peak is worth
        if self.integrates(structure):
            each, trials = 1e4 * channel.response_seconds, 1 if self._is_pulsed else trials
        elif channel.geometry:
            each = max(each, channel.response_seconds)
        arrivals = taps * structure.samples_in_a_slot + trials * channel.is_passive
        arrivals *= min(hop_count(structure), 3) * each
        arrivals *= self._descriptions(structure)
        if shared := self.shared_parameters(structure):
            arrivals *= rows.distinct(shared) / rows.count
        # Each tile prepares its own geometries.
        arrivals += channel.geometry_seconds * max(
            rows.distinct(channel.geometry) / rows.count, 1 / SMALL_TILE
        )
        schedule = schedule_of(structure, attempt)
        cost = schedule.cost(structure, self._sample)
        laws = rows.distinct(set(rows.parameters) - set(rows.variables) - self.beside_the_law(structure))
        sharers = min(rows.count / laws, _LONGEST_RUN) if not attempt else 1
        passes = 1 + ("target_pf" in rows.given) * (
            1 if schedule.after_the_law(structure) else 15 / hop_count(structure)
        )
        return cost._replace(arrivals=arrivals, detector=cost.detector * passes, sharers=sharers)

    def row_seconds(self, structure: Structure, attempt: int = 0) -> float:
        """A rough cost of one row on one core, from timings of each stage. It sizes chunks and dry runs."""
        task, rows = self.study.task, self.study.rows
        return sum(task.seconds(self._cost(one, attempt), one, rows) for one in with_assumed(structure))

    def workshop_memory(self, accelerator: bool) -> int:
        return int(_FOR_LANES * (self._memory or device_memory())) if accelerator else 0

    def share(self, shape: Shape) -> float:
        """Of the study's rows that have this shape, roughly."""
        return self._sharing[shape._replace(attempt=0)] / len(self.study.structures)

    def shares_laws(self, shape: Shape) -> bool:
        return self._cost(shape.structure, shape.attempt).sharers > 1

    def slowest(self, accelerator: bool) -> Shape:
        """In its first attempt."""
        shape = max(self._members, key=lambda shape: self.row_seconds(shape.structure))
        return self.attempts(shape, accelerator)[0]

    def layout(self, shape: Shape, accelerator: bool) -> Layout:
        study, structure, seconds = (
            self.study,
            shape.structure,
            self.row_seconds(shape.structure, shape.attempt),
        )
        task, rows = study.task, math.ceil(study.rows.count * self.share(shape))
        # A CPU wants its working set in cache; a GPU wants as many rows as its memory allows.
        width, lanes = schedule_of(structure).numbers_per_link(structure) * self._descriptions(structure), 0
        width *= structure.samples_in_a_slot
        prepared = structure.channel_model.prepared_numbers * (1 + len(task.nudges))
        room = min(task.cpu_tile, max(min((1 << 16) // width, (1 << 21) // max(prepared, 1)), 1))
        if accelerator:
            memory = (self._memory or device_memory()) / task.memory_multiple(structure)
            thresholds = structure.symbols**structure.lookback * structure.symbols // 8
            each = (
                task.bytes_per_row + 32 * prepared + _BYTES_A_NUMBER * (width + structure.slots * thresholds)
            )
            room = min(_WIDEST_TILE, int(_FOR_LINKS * memory / each))
            lanes = lanes_for(structure, shape.attempt, _FOR_LANES * memory)
        widest = task.widest_tile(room, accelerator) // (
            64 if self.integrates(structure) else 8 if self._is_pulsed else 1
        )
        # Ctrl-C waits for a tile, and slow rows must be spread over the cores.
        # But rows that share a law do so only within a tile.
        sharers = self._cost(structure, shape.attempt).sharers
        widest = (
            widest
            if accelerator
            else min(widest, int(max(0.25 / seconds, min(2 * sharers - 1, 3 / seconds))))
        )
        # Few distinct sizes, so that small studies reuse each other's kernels; but never pad slow rows much.
        smallest = min(SMALL_TILE, 0.01 / seconds)
        if accelerator:
            # Or a CPU's blocks would be mostly padding, and so would the few rows that are tried again.
            rows = min(rows, self.most_rows)
            if shape.attempt > self.attempts(shape, True)[0].attempt:
                widest = min(widest, lanes)
            return Layout(power_of_two(min(widest, max(smallest, 2 * rows - 1))), 1, lanes)
        if rows <= SMALL_STUDY:
            return Layout(power_of_two(min(widest, SMALL_TILE, max(smallest, rows / 2))), 1)
        tile = power_of_two(min(widest, 2 * rows - 1))
        # A call should last long enough to hide its overhead, and still leave work for every core.
        tiles = min(128, task.call_seconds / (tile * seconds), rows / (2 * cores() * tile))
        return Layout(tile, power_of_two(tiles))

    def block_rows(self, stored: bool, accelerator: bool) -> int:
        """Enough rows to fill each shape's chunk; in a folder, about a second's work or 20 MB."""
        slowest = self.slowest(accelerator)
        chunk = self.layout(slowest, accelerator).chunk
        useful = (1.0 if stored else 0.1) / self.row_seconds(slowest.structure)
        most = (1 << 21) / max(8, len(self.study.columns) - 4) if stored else chunk * len(self._members)
        run = self.study.rows.period(self.beside_the_law(slowest.structure))
        return max(chunk, power_of_two(min(useful, most, 1 << 20)), run if run <= _LONGEST_RUN else 1)

    def cache_note(self, shape: Shape) -> str:
        """What tells this study's kernel from others, as far as that shows without JAX."""
        study, layout = self.study, self.layout(shape, False)
        varying = sorted(study.rows.parameters) if layout.chunk > SMALL_TILE else []
        optional = (study.known[name] for name in {*study.rows.given, *study.rows.implied})
        given = sorted(p.name for p in optional if (p.default is None and not p.is_required) or p.dormant)
        return repr([study.task.for_kernel(), shape, study.computed, study.precision, layout, varying, given])

    def estimated_seconds(self, done: int = 0) -> float:
        """On this machine's CPU, with the time to start and to compile each shape that is not cached."""
        rows, members = self.study.rows.count - done, self._members
        if rows <= 0:
            return _START_SECONDS
        # A padded row takes as long as its shape's largest, unless its solver skips what it lacks.
        mean = fmean(
            self.row_seconds(
                own if may_try_again(own) and not self.shapes[own].attempt else self.shapes[own].structure,
                self.shapes[own].attempt,
            )
            for own in self.study.structures
        )
        compiling = sum(
            self._compile_seconds(shape) for shape in members if not holds(self.cache_note(shape))
        )
        return _START_SECONDS + compiling + rows * mean / min(cores(), rows)
