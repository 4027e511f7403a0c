"""Running a study's blocks on threads, a bounded number at a time."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from threading import Event
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

import numpy as np

from ..errors import empty_rows, warn
from ..link.selecting import Record
from ..study.axes import Columns
from ..study.rows import Rows
from ..study.sizes import row_bytes
from ..study.study import Study
from ..study.summary import quicker_way
from .blocks import Block
from .plan import Plan
from .progress import Tick, announce, show_progress
from .reducing import layout
from .reducing.running import Checkpoints, reduced_parts

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_CHORES = 0.5, 0.01
Result = TypeVar("Result")
Scheduler: TypeAlias = "str | Client | None"


class Computer(Protocol):
    """Where blocks are computed: this machine's devices, or a cluster."""

    accelerator: bool
    memory: int  # of that accelerator
    threads: int  # of this process, that take a block each
    device: str  # for the record, with any `workers`
    workers: list[Record]

    def leaves_python_free(self) -> bool:
        """Whether other work can run now without holding up the first block."""

    def is_compiling(self) -> bool: ...

    def expect(self, block_rows: int) -> None:
        """Before the first block. Its kernels are sized for so many."""

    def room(self, block_bytes: int) -> int:
        """How many blocks to have under way now."""

    def start(
        self, rows: Rows, start: int, stop: int, only: np.ndarray | None = None
    ) -> Callable[[Tick], Block]:
        """Gives what a thread calls for these rows' columns, or for `only` those at some places among them.

        That may `Tick` some of them off on the way.
        """


@contextmanager
def open_computer(study: Study, scheduler: Scheduler) -> Iterator[Computer]:
    if scheduler is None:
        from .reducing.computer import computer_for

        yield computer_for(study)
    else:
        from .cluster import connect

        with connect(scheduler, study) as cluster:
            yield cluster


def blocks_of(rows: int, size: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + size, rows)) for start in range(0, rows, size))


def part_rows(plan: Plan, stored: bool, accelerator: bool) -> int:
    """How many of the result's rows are finished together."""
    if plan.study.reduction:
        return layout.part_groups(plan, layout.block_rows(plan, stored, accelerator))
    return plan.block_rows(stored, accelerator)


def run_parts(
    plan: Plan,
    computer: Computer,
    size: int,
    finish: Callable[[int, Columns, Counter[str]], Result],
    verbose: bool,
    chores: Sequence[Callable[[], object]],
    lacks: Callable[[int], bool] = lambda _: True,
    done: int = 0,
    copied: int = 0,
    saved: Checkpoints | None = None,
) -> Iterator[Result]:
    """Yields `finish(start, columns, unresolved)`, in order, for each part of the result that it `lacks`."""
    study = plan.study
    parts = (part for part in blocks_of(study.size, size) if lacks(part[0]))
    if not study.reduction:

        def of_a_block(start: int, columns: Columns, unresolved: Counter[str]) -> Result:
            return finish(start, {name: columns[name] for name in study.columns}, unresolved)

        computer.expect(size)
        return run_blocks(plan, computer, parts, of_a_block, verbose, done, chores, copied)

    def run(blocks: Iterator[tuple[int, int]], done: int) -> Iterator[tuple[Columns, Counter[str]]]:
        return run_blocks(plan, computer, blocks, lambda _, *found: found, verbose, done, chores)  # type: ignore

    block = layout.block_rows(plan, bool(saved or computer.workers), computer.accelerator)
    inner = layout.inner_size(plan, computer.accelerator)
    computer.expect(block)
    return (finish(*part) for part in reduced_parts(study, list(parts), block, inner, run, saved))


def run_blocks(
    plan: Plan,
    computer: Computer,
    blocks: Iterable[tuple[int, int]],
    finish: Callable[[int, Columns, Counter[str]], Result],
    verbose: bool,
    done: int = 0,
    chores: Sequence[Callable[[], object]] = (),
    copied: int = 0,
) -> Iterator[Result]:
    """Yields `finish(start, columns, unresolved)` of each block, in order. It runs on the block's own thread.

    `chores` only save time later, as imports do. They are done while XLA works, if there is time.
    So many rows are only `copied`.
    """
    study = plan.study
    announce(
        plan.estimated_seconds(max(done, copied)),
        computer.accelerator or bool(computer.workers),
        quicker_way(study),
    )

    def work(
        start: int, stop: int, fetch: Callable[[Tick], Block]
    ) -> tuple[Counter[str], Counter[str], Result]:
        ticked: list[float] = []

        def tick(rows: float) -> None:
            if stopped.is_set():
                raise CancelledError
            ticked.append(rows)
            progress.advance(rows)

        columns, unresolved, doubts = fetch(tick)
        progress.advance(stop - start - sum(ticked))
        return doubts, unresolved, finish(start, columns, unresolved)

    pool, doubts, skipped = ThreadPoolExecutor(computer.threads, "jaxmc"), Counter[str](), Counter[str]()
    waiting: deque[Future[tuple[Counter[str], Counter[str], Result]]] = deque()
    upcoming, undone, largest, stopped = iter(blocks), deque(chores), 1, Event()
    inner = layout.inner_size(plan, computer.accelerator) if study.reduction else 1
    try:
        with show_progress(study.rows.count, done, verbose) as progress:
            while True:
                while len(waiting) < computer.room(largest) and (block := next(upcoming, None)):
                    largest = max(largest, ((block[1] - block[0]) // inner) * row_bytes(study, "csv"))
                    waiting.append(pool.submit(work, *block, computer.start(study.rows, *block)))
                if not waiting:
                    break
                progress.show(computer.is_compiling())
                # Meanwhile a cluster may have grown.
                if wait([waiting[0]], _SECONDS_BETWEEN_CHORES if undone else _SECONDS_BETWEEN_LOOKS).done:
                    found, unresolved, result = waiting.popleft().result()
                    doubts, skipped = doubts + found, skipped + unresolved
                    yield result
                elif undone and computer.leaves_python_free():
                    with suppress(Exception):  # the real use will report it, once the rows are safe
                        undone.popleft()()
    finally:
        # Not waiting keeps Ctrl-C prompt; a block still running ends at its next tick.
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
    if skipped:
        warn(empty_rows(skipped, study.rows.count - done, bool(study.reduction)))
    for doubt, count in doubts.items():
        warn(f"{count:,} of {study.rows.count - done:,} rows {doubt}")
