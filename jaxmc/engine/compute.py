"""The results of any run of a study's rows, on this machine's devices."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import itemgetter

import jax
import numpy as np

from ..devices import device_memory, start_once
from ..errors import InputError, show
from ..link.selecting import Record
from ..machine import available_memory, cores
from ..model.core.status import STATUS, Status, explained
from ..model.core.structure import Structure
from ..numerics.joining import on_a_cpu
from ..study.axes import Columns
from ..study.reduction import MEETS_LIMITS, SCORE
from ..study.rows import Rows
from ..study.study import Study
from ..study.task import CARRIED, CAUSE
from .blocks import Block
from .chunks import ChunkRunner, taken
from .compiling import CALLS_AT_ONCE, HANDED_OVER, is_compiling
from .groups import Group, groups
from .plan import Plan
from .progress import Tick
from .resolved import unresolved_rows
from .retrying import retried, with_rows
from .shapes import Shape
from .workshop import LocalWorkshop


def describe_devices() -> tuple[str, bool]:
    """In words, and whether they are accelerators."""
    devices = jax.local_devices()
    return f"{len(devices)} x {devices[0].device_kind}", not on_a_cpu()


def _emptied(column: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return with_rows(column, {"f": np.nan, "O": ""}.get(column.dtype.kind, 0), rows)


class LocalComputer:
    """Callable from several threads at once. Each thread keeps to one device."""

    def __init__(self, study: Study) -> None:
        start_once()
        self._study, self._plan, self._devices = study, Plan(study), jax.local_devices()
        self.device, self.accelerator = describe_devices()
        self._shapes = {
            own: self._plan.attempts(x, self.accelerator)[0] for own, x in self._plan.shapes.items()
        }
        self.memory = device_memory() if self.accelerator else 0
        # Beside an accelerator, the cores build and write rows while it computes.
        self._calls = (
            CALLS_AT_ONCE * len(self._devices) if self.accelerator else max(cores(), len(self._devices))
        )
        self.threads, self._host_memory = max(cores(), self._calls), available_memory()
        self.workers: list[Record] = []
        self._turn, self._thread = itertools.count(), threading.local()
        self._runners: dict[Shape, ChunkRunner] = {}
        self._starting = threading.Lock()
        self._pool = ThreadPoolExecutor(self._calls, "jaxmc")  # for sequels; its threads start only if used

    def _runner(self, shape: Shape) -> ChunkRunner:
        with self._starting:
            if shape not in self._runners:
                self._runners[shape] = ChunkRunner(self._study, self._plan, shape, self.accelerator)
            return self._runners[shape]

    def _results(self, found: list[Group], device: jax.Device, first: bool, tick: Tick) -> list[Columns]:
        def run(group: Group) -> Columns:
            # A row with a sequel has hardly begun.
            counted = (lambda _: tick(0)) if self._study.task.sequel_columns() else tick
            results = self._runner(group.shape)(group, device, counted)

            def again(shape: Shape, rows: np.ndarray) -> Columns:
                return self._runner(shape)(group.take(rows), device, lambda _: tick(0))

            later = self._later_attempts(group.shape) if STATUS in results else ()
            return retried(results, itemgetter(STATUS), later, again)

        if len(found) == 1 or not first:
            return list(map(run, found))
        with ThreadPoolExecutor(cores(), "jaxmc") as pool:  # new shapes compile side by side
            return list(pool.map(run, found))

    def _later_attempts(self, shape: Shape) -> list[Shape]:
        return [one for one in self._plan.attempts(shape, self.accelerator) if one.attempt > shape.attempt]

    def _own_device(self) -> jax.Device:
        if not hasattr(self._thread, "device"):
            self._thread.device = self._devices[next(self._turn) % len(self._devices)]
        return self._thread.device

    def _with_sequel(self, group: Group, results: Columns, failed: np.ndarray, tick: Tick) -> Columns:
        """Of the rows that have not failed."""
        task, rows = self._study.task, np.delete(np.arange(group.size), failed)
        assert group.row_data is not None
        workshop = LocalWorkshop(
            self._pool,
            self._calls,
            self._plan.workshop_memory(self.accelerator),
            self._own_device,
            self._runner(group.shape).kernel,
            tick,
        )
        found = task.sequel(
            group.shape.structure, taken(results.pop(CARRIED), rows), group.row_data[rows], workshop
        )
        empty = task.empty_columns(group.shape.structure)
        return results | {
            name: with_rows(np.zeros(group.size, column.dtype), column, rows)
            for name, column in found.items()
            if name not in empty
        }

    def leaves_python_free(self) -> bool:
        return HANDED_OVER.is_set()

    def room(self, block_bytes: int) -> int:
        return max(2, min(2 * self.threads, self._host_memory // (2 * block_bytes)))

    def expect(self, block_rows: int) -> None:
        self._plan.most_rows = block_rows

    def is_compiling(self) -> bool:
        return is_compiling()

    def start(
        self, rows: Rows, start: int, stop: int, only: np.ndarray | None = None
    ) -> Callable[[Tick], Block]:
        return partial(self.compute, rows, start, stop, only=only)

    def compute(
        self, rows: Rows, start: int, stop: int, tick: Tick = lambda _: None, only: np.ndarray | None = None
    ) -> Block:
        return self._every_row(rows, start, stop, tick, only, self._shapes)

    def _every_row(
        self,
        rows: Rows,
        start: int,
        stop: int,
        tick: Tick,
        only: np.ndarray | None,
        shapes: Mapping[Structure, Shape],
    ) -> Block:
        wanted, count = (slice(None), stop - start) if only is None else (only, len(only))
        columns = {name: column[wanted] for name, column in rows.columns(start, stop).items()}
        task, prepared, numbers = self._study.task, [], range(start, stop) if only is None else start + only
        places, found = zip(*groups(rows, shapes, columns, count), strict=True)
        first = any(group.shape not in self._runners for group in found)
        for where, group in zip(places, found, strict=True):
            shared = self._runner(group.shape).shared
            channels = rows.setting_numbers(shared, start, stop)[wanted][where] if shared else None
            row_data = task.row_data(group.links(), [columns[name][where] for name in rows.labels])
            prepared.append(group._replace(channels=channels, row_data=row_data))
        block = Block(rows.readable(columns), Counter(), Counter())
        for where, group, results in zip(
            places, prepared, self._results(prepared, self._own_device(), first, tick), strict=True
        ):
            if len(failed := unresolved_rows(results)):
                causes = self._causes(group.take(failed), taken(results, failed))
                self._note(block, rows, numbers, np.arange(count)[where][failed[0]], causes)
            if CARRIED in results:
                results = self._with_sequel(group, results, failed, tick)
                if len(late := np.flatnonzero(why := results.pop(CAUSE, np.zeros(0)))):
                    self._note(block, rows, numbers, np.arange(count)[where][late[0]], why[late].tolist())
                    failed = np.union1d(failed, late)
            if len(failed):
                results = {name: _emptied(column, failed) for name, column in results.items()}
            for name in set(self._study.computed) - set(results):
                results[name] = np.full(group.size, np.nan, self._study.precision)
            for name in self._study.computed:
                if isinstance(where, slice):
                    block.columns[name] = results[name]
                else:
                    block.columns.setdefault(name, np.empty(count, results[name].dtype))[where] = results[
                        name
                    ]
        return block._replace(doubts=task.doubts(block.columns))

    def _note(
        self, block: Block, rows: Rows, numbers: range | np.ndarray, first: int, causes: list[str]
    ) -> None:
        """Count rows that have failed, or else stop at the `first` of them."""
        if not self._study.skips_unresolved:
            link = ", ".join(f"{n} = {show(block.columns[n][first])}" for n in rows.names) or "the only one"
            number, reduction = np.asarray(numbers[first]), self._study.reduction
            number = reduction.numbers_as_written(rows, number) if reduction else number
            raise InputError(
                f"row {number} ({link}): {causes[0]}. To leave such rows empty and go on, "
                'set the top-level key unresolved = "skip"'
            )
        block.unresolved.update(causes)

    def _causes(self, group: Group, results: Columns) -> list[str]:
        """For rows that have failed, in words."""
        structure, task = group.shape.structure, self._study.task
        statuses = results.get(STATUS, [Status.CHANNEL] * group.size)
        causes = [explained(status, structure, self._study.precision) for status in statuses]
        added = [name for name in (*task.derivative_columns, SCORE) if name in results]
        values = {name: column for name, column in results.items() if name not in (*added, MEETS_LIMITS)}
        for row in set(range(group.size)) - set(unresolved_rows(values)) if values else ():
            name = next(name for name in added if not np.isfinite(results[name][row]))
            what = (
                "a formula in [reduce] has no value"
                if name == SCORE
                else f"the derivative {name} is not finite"
            )
            causes[row] = f"{what} there"
        return causes
