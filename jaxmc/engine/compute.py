"""The results of any run of a study's rows, on this machine's devices."""

import itertools
import threading

import jax
import numpy as np

from ..errors import InputError, show
from ..machine import cores
from ..model.columns import THRESHOLD
from ..model.statistics import why_not_finite
from ..model.structure import Structure
from ..study.axes import Columns
from ..study.rows import Rows
from ..study.study import Study
from .chunks import ChunkRunner
from .groups import groups


class LocalComputer:
    """Callable from several threads at once. Each thread keeps to one device."""

    def __init__(self, study: Study) -> None:
        self._study, self._devices = study, jax.local_devices()
        self.accelerator = self._devices[0].platform != "cpu"
        self.device = f"{len(self._devices)} x {self._devices[0].device_kind}"
        # Two threads for each accelerator, so that one prepares rows while the other computes.
        self.threads = 2 * len(self._devices) if self.accelerator else max(cores(), len(self._devices))
        self._turn, self._thread = itertools.count(), threading.local()
        self._runners: dict[Structure, ChunkRunner] = {}
        self._starting = threading.Lock()

    def _runner(self, structure: Structure) -> ChunkRunner:
        with self._starting:
            if structure not in self._runners:
                self._runners[structure] = ChunkRunner(self._study, structure, self.accelerator)
            return self._runners[structure]

    def __call__(self, rows: Rows, start: int, stop: int) -> Columns:
        """Parameters, labels and results of rows `start` to `stop`."""
        if not hasattr(self._thread, "device"):
            self._thread.device = self._devices[next(self._turn) % len(self._devices)]
        task, columns = self._study.task, rows.columns(start, stop)
        table = rows.readable(columns)
        for where, group in groups(rows, columns, stop - start):
            runner = self._runner(group.structure)
            if runner.shared:
                group = group._replace(channels=rows.setting_numbers(runner.shared, start, stop)[where])
            labels = [columns[name][where] for name in rows.labels]
            group = group._replace(row_data=task.row_data(group.links(), labels))
            # The precision is thread-local, so it is set here and not where the sweep starts.
            with jax.enable_x64(self._study.precision == "float64"):
                found = runner(group, self._thread.device)
            for name in task.columns:
                # An infinite threshold is a constant decision.
                finite = ~np.isnan(found[name]) if name in THRESHOLD else np.isfinite(found[name])
                if not finite.all():
                    row = np.arange(stop - start)[where][finite.argmin()]
                    link = ", ".join(f"{n} = {show(table[n][row])}" for n in rows.names) or "the only one"
                    cause = why_not_finite(group.structure, self._study.precision)
                    raise InputError(f"row {start + row} ({link}), {name}: {cause}")
                if isinstance(where, slice):
                    table[name] = found[name]
                else:
                    table.setdefault(name, np.empty(stop - start, found[name].dtype))[where] = found[name]
        return table
