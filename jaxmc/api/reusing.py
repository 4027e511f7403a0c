"""`reuse`: rows whose links an earlier result has are copied from it, and only the others are computed."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.blocks import Block
from ..engine.progress import Tick
from ..engine.runner import Computer, Scheduler, blocks_of, open_computer
from ..errors import InputError, place, show, warn
from ..link.parameters import PARAMETERS, is_idle_when_unset
from ..link.selecting import REMARKS, Record, axes_in
from ..link.table import plain
from ..machine import cores
from ..parameters.sections import listed
from ..parameters.values import as_path
from ..study.axes import BATCH, Columns
from ..study.rows import Rows, as_text
from ..study.study import Study
from ..version import __version__

# What says which links a study has, and not how they are computed.
_OF_THE_LINKS = {
    "fixed",
    "grid",
    "paired",
    "paired_groups",
    "sample",
    "cases",
    "keep",
    "taps",
    "pipes",
    "units",
}


def _differences(study: Study, record: Record) -> Iterator[str]:
    old, new = record["study"], json.loads(json.dumps(study.record()))
    if (release := record["versions"]["jaxmc"]) != __version__:
        yield f"the release (it is from jaxmc {release}, and this is {__version__})"
    for key in (key for key in {**old, **new} if key not in {*_OF_THE_LINKS, *REMARKS}):
        if old.get(key) != new.get(key):
            yield f"{key} ({show(old.get(key))} there, and {show(new.get(key))} here)"
    for key in ("taps", "pipes", "units"):
        yield from (
            f"the {key} of {n}" for n, x in new.get(key, {}).items() if old.get(key, {}).get(n, x) != x
        )
    for name, identity in study.identities.items():
        if identity.opaque:
            yield f"perhaps {name}, since jaxmc cannot see into its callback"
        elif record.get("functions", {}).get(name, identity.digest) != identity.digest:
            yield f"the function of {name}"
    if lacking := [name for name in study.results if name not in record["columns"]]:
        yield f"the results (it has no {', '.join(lacking)})"


class _Earlier:
    def __init__(self, study: Study, path: Path) -> None:
        from ..store.lookup import Lookup
        from ..store.reading import stored_record

        self.record = record = stored_record(path)
        if differences := list(_differences(study, record)):
            raise InputError(
                f"{path} was not computed as this study would be; it differs in {'; '.join(differences)}"
            )
        old, rows = record["study"], study.rows
        varying = [name for axis in axes_in(old) for name in axis.names]
        # A label may have a parameter's name, in either study. That parameter is then not its column.
        labels = [
            name
            for name in varying
            if name not in study.known
            or name in old["fixed"]
            or name in set(PARAMETERS) - set(old["parameters"])
        ]
        if study.task.depends_on_labels and labels != list(rows.labels):
            raise InputError(
                f"a row's draws depend on its labels, and those of {path} differ: {show(labels)}"
            )
        new = {name: plain(value) for name, value in study.constants.items()}
        # A size that one study lacks has no effect on its links, and so none on those that both have.
        idle = {
            name
            for fixed in (old["fixed"], new)
            for name, value in fixed.items()
            if value is None and is_idle_when_unset(name) and not study.task.depends_on_labels
        }
        inputs = [name for name in varying if name not in {*labels, *idle}]
        self._fixed = {name: old["fixed"][name] for name in set(rows.parameters) & set(old["fixed"]) - idle}
        self._constants = {
            name: new.get(name) for name in inputs if name not in {*rows.parameters, *rows.derived}
        }
        self.unlike = [name for name, x in new.items() if old["fixed"].get(name, x) != x and name not in idle]
        self.unlike += [name for name, value in self._constants.items() if value is None]
        if self.unlike:
            name = self.unlike[0]
            warn(f"no row of {path} is reused: its {name} is {show(old['fixed'].get(name, 'swept'))}")
        else:
            inputs += labels * study.task.depends_on_labels
            self._lookup = Lookup(path, record, inputs, [n for n in study.computed if n in record["columns"]])

    def found(self, columns: Columns, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for name, value in self._fixed.items():
            wanted = wanted & (columns[name] == (as_text(value) if columns[name].dtype == object else value))
        for name, value in self._constants.items():
            one = np.array(value) if isinstance(value, int | float) else np.array(as_text(value), object)
            columns = columns | {name: np.broadcast_to(one, len(wanted))}
        return self._lookup.found(columns, wanted)


class Reuse:
    def __init__(self, study: Study, paths: Sequence[Path]) -> None:
        self._study = study
        self.results = [one for path in paths if not (one := _Earlier(study, path)).unlike]

    def matched(
        self, start: int, stop: int
    ) -> tuple[Columns, list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """These rows' inputs; the places and the results of those that are copied; and the places left."""
        columns = self._study.rows.readable(self._study.rows.columns(start, stop))
        copies, wanted = [], np.ones(stop - start, bool)
        for result in self.results:
            copies.append(result.found(columns, wanted))
            wanted[copies[-1][0]] = False
        return columns, [copy for copy in copies if len(copy[0])], np.flatnonzero(wanted)

    @cached_property
    def count(self) -> int:
        """Of the rows that are copied."""
        rows = self._study.rows.count
        return rows - sum(len(self.matched(*block)[2]) for block in blocks_of(rows, BATCH))

    @property
    def summary(self) -> str:
        return f"{self.count:,} rows are reused, and {self._study.rows.count - self.count:,} are computed"


def reuse_of(study: Study, out: Path, paths: object) -> Reuse | None:
    if paths is None or not listed(paths):
        return None
    with place("reuse"):
        found = [as_path("reuse", path) for path in listed(paths)]
        if reason := study.task.why_not_reusable:
            raise InputError(reason)
        if study.reduction:
            raise InputError("a reduced study keeps only its groups, so it copies no rows; leave out reuse")
        if any(path.resolve() == out.resolve() for path in found):
            raise InputError(
                f"{out} is the output too, and a result that is reused is never changed; choose another"
            )
        return Reuse(study, found)


class _Reusing:
    """A `Computer` that hands another only the rows that it cannot copy. It needs none if there are none."""

    def __init__(self, study: Study, reuse: Reuse, inner: Computer | None) -> None:
        self._study, self._reuse, self._inner = study, reuse, inner
        self.accelerator, self.threads = (inner.accelerator, inner.threads) if inner else (False, cores())
        self.memory: int = inner.memory if inner else 0
        self.device: str = inner.device if inner else reuse.results[0].record["device"]
        self.workers: list[Record] = inner.workers if inner else []

    def leaves_python_free(self) -> bool:
        return self._inner is None or self._inner.leaves_python_free()

    def is_compiling(self) -> bool:
        return self._inner is not None and self._inner.is_compiling()

    def expect(self, block_rows: int) -> None:
        if self._inner:
            self._inner.expect(block_rows)

    def room(self, block_bytes: int) -> int:
        return self._inner.room(block_bytes) if self._inner else 2 * self.threads

    def start(self, rows: Rows, start: int, stop: int, only: Any = None) -> Callable[[Tick], Block]:
        columns, copies, left = self._reuse.matched(start, stop)
        fetch = self._inner.start(rows, start, stop, left) if self._inner and len(left) else None

        def joined(tick: Tick) -> Block:
            task, block = self._study.task, fetch(tick) if fetch else Block({}, Counter(), Counter())
            parts: list[tuple[np.ndarray, Any]] = [*[(left, block.columns)] * bool(fetch), *copies]
            for _, found in copies:
                if set(task.doubted) <= set(found.dtype.names or ()):
                    block.doubts.update(task.doubts({name: found[name] for name in task.doubted}))
            for name in self._study.results:
                columns[name] = np.empty(stop - start, parts[0][1][name].dtype)
                for places, found in parts:
                    columns[name][places] = found[name]
            return block._replace(columns=columns)

        return joined


@contextmanager
def computer_for(study: Study, scheduler: Scheduler, reuse: Reuse | None) -> Iterator[Computer]:
    if reuse and reuse.count == study.rows.count:
        yield _Reusing(study, reuse, None)
        return
    with open_computer(study, scheduler) as computer:
        yield _Reusing(study, reuse, computer) if reuse and reuse.count else computer
