"""The results of any run of a study's rows, on this machine's devices."""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from ..errors import InputError, show
from ..link.columns import THRESHOLD
from ..machine import cores
from ..model.statistics import why_not_finite
from ..numerics.loops import on_a_cpu
from ..study.axes import Columns
from ..study.rows import Rows
from ..study.study import Study
from .chunks import ChunkRunner
from .compiling import HANDED_OVER, is_compiling
from .groups import Group, groups
from .plan import Plan
from .progress import Tick
from .shapes import Shape, for_device, has_a_second_try


def describe_devices() -> tuple[str, bool]:
    """In words, and whether they are accelerators."""
    devices = jax.local_devices()
    return f"{len(devices)} x {devices[0].device_kind}", not on_a_cpu()


def _is_resolved(name: str, column: np.ndarray) -> np.ndarray:
    return ~np.isnan(column) if name in THRESHOLD else np.isfinite(column)  # that may be a constant decision


def _unresolved(results: Columns) -> np.ndarray:
    return np.flatnonzero(~np.logical_and.reduce([_is_resolved(*item) for item in results.items()]))


class LocalComputer:
    """Callable from several threads at once. Each thread keeps to one device."""

    def __init__(self, study: Study) -> None:
        self._study, self._plan, self._devices = study, Plan(study), jax.local_devices()
        self.device, self.accelerator = describe_devices()
        # Two threads for each accelerator, so that one prepares rows while the other computes.
        self.threads = 2 * len(self._devices) if self.accelerator else max(cores(), len(self._devices))
        self.workers: list[dict[str, Any]] = []
        self._turn, self._thread = itertools.count(), threading.local()
        self._runners: dict[Shape, ChunkRunner] = {}
        self._starting = threading.Lock()

    def _runner(self, shape: Shape) -> ChunkRunner:
        shape = for_device(shape, self.accelerator)
        with self._starting:
            if shape not in self._runners:
                self._runners[shape] = ChunkRunner(self._study, self._plan, shape, self.accelerator)
            return self._runners[shape]

    def _results(self, found: list[Group], device: jax.Device, first: bool, tick: Tick) -> list[Columns]:
        def run(group: Group) -> Columns:
            results = self._runner(group.shape)(group, device, tick)
            if has_a_second_try(group.shape, self.accelerator) and len(rows := _unresolved(results)):
                again = self._runner(group.shape._replace(thorough=True))(
                    group.take(rows), device, lambda _: None
                )
                results = {name: column.copy() for name, column in results.items()}
                for name, column in again.items():
                    results[name][rows] = column
            return results

        if len(found) == 1 or not first:
            return list(map(run, found))
        with ThreadPoolExecutor(cores(), "jaxmc") as pool:  # new shapes compile side by side
            return list(pool.map(run, found))

    def leaves_python_free(self) -> bool:
        return HANDED_OVER.is_set()

    def room(self, block_bytes: int) -> int:
        return 2 * self.threads

    def is_compiling(self) -> bool:
        return is_compiling()

    def start(self, rows: Rows, start: int, stop: int) -> Callable[[Tick], Columns]:
        return partial(self.compute, rows, start, stop)

    def compute(self, rows: Rows, start: int, stop: int, tick: Tick = lambda _: None) -> Columns:
        if not hasattr(self._thread, "device"):
            self._thread.device = self._devices[next(self._turn) % len(self._devices)]
        task, columns, prepared = self._study.task, rows.columns(start, stop), []
        places, found = zip(*groups(rows, self._plan.shapes, columns, stop - start), strict=True)
        first = any(for_device(group.shape, self.accelerator) not in self._runners for group in found)
        for where, group in zip(places, found, strict=True):
            shared = self._runner(group.shape).shared
            channels = rows.setting_numbers(shared, start, stop)[where] if shared else None
            row_data = task.row_data(group.links(), [columns[name][where] for name in rows.labels])
            prepared.append(group._replace(channels=channels, row_data=row_data))
        table = rows.readable(columns)
        for where, group, results in zip(
            places, found, self._results(prepared, self._thread.device, first, tick), strict=True
        ):
            for name in self._study.computed:
                finite = _is_resolved(name, results[name])
                if not finite.all():
                    row = np.arange(stop - start)[where][finite.argmin()]
                    link = ", ".join(f"{n} = {show(table[n][row])}" for n in rows.names) or "the only one"
                    cause = why_not_finite(group.shape.structure, self._study.precision)
                    raise InputError(f"row {start + row} ({link}), {name}: {cause}")
                if isinstance(where, slice):
                    table[name] = results[name]
                else:
                    table.setdefault(name, np.empty(stop - start, results[name].dtype))[where] = results[name]
        return table
