"""The results of any run of a study's rows, on this machine's devices."""

import hashlib
import itertools
import json
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from .. import channel as channels
from ..errors import InputError
from ..parameters import STRUCTURE
from ..study.axes import Columns, plain
from ..study.rows import Rows
from ..study.study import Study
from ..study.tasks import Simulate
from ..study.usage import Structure
from ..values import PerSlot
from . import kernels, plan, sharing


class Computer:
    """Callable from several threads at once. Each thread keeps to one device."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._devices = jax.local_devices()
        self.accelerator = self._devices[0].platform != "cpu"
        self.device = f"{len(self._devices)} x {self._devices[0].device_kind}"
        # Two threads for each accelerator, so that one prepares rows while the other computes.
        self.threads = 2 * len(self._devices) if self.accelerator else max(plan.cores(), len(self._devices))
        self._turn, self._thread = itertools.count(), threading.local()
        # The seed reaches the kernel as keys, so a new seed needs no new kernel.
        self._task = replace(study.task, seed=0) if isinstance(study.task, Simulate) else study.task
        self._dtype = np.dtype(study.precision)
        self._versions = {c: kernels.channel_version(c) for c in {s.channel for s in study.structures}}
        self._layouts: dict[Structure, plan.Layout] = {}
        self._tables: dict[Structure, sharing.ArrivalTable] = {}

    def __call__(self, rows: Rows, start: int, stop: int) -> Columns:
        """Parameters, labels and results of rows `start` to `stop`."""
        if not hasattr(self._thread, "device"):
            self._thread.device = self._devices[next(self._turn) % len(self._devices)]
        columns = rows.columns(start, stop)
        results: Columns = {}
        # The precision is thread-local, so it is set here and not where the sweep starts.
        with jax.enable_x64(self._study.precision == "float64"):
            for where, settings in _groups(rows, columns, stop - start):
                structure = Structure(**{name: settings[name] for name in STRUCTURE if name in settings} | {name: self._study.constants[name] for name in STRUCTURE if name not in settings})
                shared = plan.shared_parameters(self._study, structure)
                numbers = rows.setting_numbers(shared, start, stop)[where] if shared else None
                group = {name: column[where] for name, column in columns.items()}
                count = stop - start if isinstance(where, slice) else len(where)
                found = self._group(structure, self._study.constants | settings, group, numbers, count)
                self._check(found, structure, rows, group, np.arange(start, stop)[where] if count < stop - start else range(start, stop))
                for name in self._study.task.columns:
                    if isinstance(where, slice):
                        results[name] = found[name]
                    else:
                        results.setdefault(name, np.empty(stop - start, found[name].dtype))[where] = found[name]
        return rows.readable(columns) | results

    def _check(self, found: Columns, structure: Structure, rows: Rows, group: Columns, numbers: Any) -> None:
        for name, column in found.items():
            if not np.isfinite(column).all():
                row = int(np.argmin(np.isfinite(column)))
                link = ", ".join(f"{n} = {c[row]}" for n, c in rows.readable(group).items())
                cause = channels.why_not_finite(structure.channel, self._study.precision)
                raise InputError(f"row {numbers[row]}{f' ({link})' if link else ''}, {name}: {cause}")

    def _group(self, structure: Structure, settings: dict[str, Any], columns: Columns, numbers: np.ndarray | None, count: int) -> Columns:
        """Rows of one structure, a chunk at a time."""
        known = channels.parameters_with([structure.channel])
        numeric = [name for name in known if name not in STRUCTURE]
        constant = {name: settings[name] for name in numeric if settings.get(name) is not None}
        varying = {name: columns[name] for name in numeric if name in columns and name not in settings}
        extra = numbers
        if isinstance(self._study.task, Simulate):
            extra = self._keys(self._study.task.seed, structure, constant, varying, columns, count)
        if structure not in self._layouts:
            self._layouts[structure] = plan.layout(self._study, structure, self.accelerator)
        pieces, first = [], 0
        while first < count:
            layout = self._layouts[structure]
            cut = slice(first, min(first + layout.chunk, count))
            try:
                chunk = {name: column[cut] for name, column in varying.items()}
                pieces.append(self._chunk(structure, layout, chunk, constant, None if extra is None else extra[cut], cut.stop - first))
                first = cut.stop
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error) and "out of memory" not in str(error).lower():
                    raise
                if layout.chunk == 1:
                    raise MemoryError("the device has too little memory for even one link of this study") from error
                self._layouts[structure] = layout.halved()
        return pieces[0] if len(pieces) == 1 else {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]}

    def _chunk(self, structure: Structure, layout: plan.Layout, varying: Columns, constant: dict[str, Any], extra: Any, count: int) -> Columns:
        def tiled(column: np.ndarray) -> np.ndarray:
            # Padding repeats a valid row: the shape stays the same, so nothing compiles again.
            padding = [(0, layout.chunk - count)] + [(0, 0)] * (column.ndim - 1)
            return (np.pad(column, padding, "edge") if count < layout.chunk else column).reshape(layout.tiles, layout.tile, *column.shape[1:])

        with np.errstate(over="ignore"):  # a value beyond float32 shows as a result that is not finite
            varying = {name: column.astype(self._dtype, copy=False) for name, column in varying.items()}
            constant = jax.tree.map(lambda value: np.asarray(value, self._dtype), constant)
        table = None
        if shared := plan.shared_parameters(self._study, structure):
            table, extra = self._shared(structure, layout, shared, varying, constant, extra)
            varying = {name: column for name, column in varying.items() if name not in shared or name == "slot_duration"}
        if layout.chunk <= 256 or not varying:
            # With every parameter an array, small studies share one kernel whichever of them vary.
            varying |= {name: np.full(count, value) for name, value in constant.items() if not isinstance(value, PerSlot)}
            constant = {name: value for name, value in constant.items() if name not in varying}
        arguments = (jax.tree.map(tiled, varying), constant, jax.tree.map(tiled, extra), table, np.int32(-(-count // layout.tile)))
        found = self._call(kernels.task_kernel, (self._task, structure), *arguments)
        return {name: column.reshape(-1)[:count] for name, column in found.items()}

    def _call(self, kernel: Any, static: tuple[Any, ...], *arguments: Any) -> Any:
        return kernels.call(kernel, static, self._versions[static[-1].channel], self._thread.device, *arguments)

    def _shared(self, structure: Structure, layout: plan.Layout, shared: set[str], varying: Columns, constant: dict[str, Any], numbers: np.ndarray) -> tuple[Any, np.ndarray]:
        """A table of arrival sums no larger than a chunk, and each row's place in it."""
        distinct = self._study.rows.distinct(shared)
        batch = min(layout.tile, layout.tile if self.accelerator else 512, 1 << (distinct - 1).bit_length())

        def compute(rows: np.ndarray) -> Any:
            fields = {name: varying[name][rows] if name in varying else np.full(batch, constant[name]) for name in shared if name in varying or name in constant}
            return self._call(kernels.arrivals_kernel, (structure,), fields, {})

        if distinct * sharing.entry_bytes(structure) * len(self._study.structures) <= sharing.MOST_TABLE_BYTES:
            table = self._tables.get(structure) or self._tables.setdefault(structure, sharing.ArrivalTable(distinct))
        else:  # too many to keep, so share within this chunk only
            table, numbers = sharing.ArrivalTable(min(distinct, layout.chunk)), np.unique(numbers, return_inverse=True)[1]
        sums = table.filled(numbers, compute, batch)
        if sums.now.shape[-1] > layout.chunk:
            sums, numbers = jax.tree.map(lambda x: x.take(np.resize(numbers, layout.chunk), -1), sums), np.arange(len(numbers))
        return sums, numbers.astype(np.int32)

    def _keys(self, seed: int, structure: Structure, constant: dict[str, Any], varying: Columns, columns: Columns, count: int) -> np.ndarray:
        """A random key for each row, from the seed and what the row holds; not from where it stands."""
        keys = np.empty((count, 2), np.uint32)
        for row in range(count):
            link = constant | structure._asdict() | {name: column[row].item() for name, column in varying.items()}
            labels = [str(columns[name][row]) for name in self._study.rows.labels]
            changed = {name: plain(value) for name, value in link.items() if value != self._study.known[name].default}
            keys[row] = np.frombuffer(hashlib.sha256(json.dumps([seed, changed, labels], sort_keys=True).encode()).digest()[:8], "<u4")
        return keys


def _groups(rows: Rows, columns: Columns, count: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The rows that agree in everything that is not a plain number, and those settings."""
    names = [name for name in rows.parameters if name in STRUCTURE or name in rows.options]
    if not names:
        yield slice(None), {}
        return
    key = np.zeros(count, np.int64)
    for name in names:
        key = np.unique(key * (columns[name].max() + 1) + columns[name], return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    for where in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
        yield where, {name: rows.value(name, columns[name][where[0]]) for name in names}
