"""Running a study's blocks on threads, a bounded number at a time."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import warn
from ..study.axes import Columns
from ..study.study import Study
from .progress import show_progress

Result = TypeVar("Result")


@contextmanager
def open_computer(study: Study, scheduler: Any) -> Iterator[Any]:
    if scheduler is None:
        from .compute import Computer

        yield Computer(study)
    else:
        from .cluster import connect

        with connect(scheduler, study) as cluster:
            yield cluster


def blocks_of(rows: int, size: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + size, rows)) for start in range(0, rows, size))


def _doubts(columns: Columns) -> Counter[str]:
    """How many rows hold something that the user must not overlook."""
    doubts: Counter[str] = Counter()
    if "feasible" in columns and columns["feasible"].dtype == bool and "converged" in columns:
        doubts["have no design within the bounds that meets every limit (feasible is False)"] = int(
            (~columns["feasible"]).sum()
        )
        doubts["did not converge (converged is False)"] = int(
            (columns["feasible"] & ~columns["converged"]).sum()
        )
    for rate in ("sim_p_detect", "sim_p_false_alarm"):
        if f"{rate}_low" in columns:
            unseen = (columns[f"{rate}_low"] == 0) & (columns[f"{rate}_high"] == 1)
            doubts[
                f"never sent the symbol that {rate} counts, so it is unknown: 0.5 with the interval [0, 1]"
            ] = int(unseen.sum())
    return doubts


def run_blocks(
    study: Study,
    computer: Any,
    blocks: Iterable[tuple[int, int]],
    finish: Callable[[int, Columns], Result],
    verbose: bool,
    done: int = 0,
) -> Iterator[Result]:
    """Yields `finish(start, columns)` of each block, in order. It runs on the block's own thread."""

    def work(start: int, stop: int) -> tuple[int, Counter[str], Result]:
        columns = computer(study.rows, start, stop)
        return (
            stop - start,
            _doubts({name: columns[name] for name in study.task.columns}),
            finish(start, columns),
        )

    pool, doubts = ThreadPoolExecutor(computer.threads, "jaxmc"), Counter[str]()
    waiting: deque[Future[tuple[int, Counter[str], Result]]] = deque()
    upcoming = iter(blocks)
    try:
        with show_progress(study.rows.count, done, verbose) as advance:
            while True:
                while len(waiting) < 2 * computer.threads and (block := next(upcoming, None)):
                    waiting.append(pool.submit(work, *block))
                if not waiting:
                    break
                rows, found, result = waiting.popleft().result()
                doubts += found
                advance(rows)
                yield result
    finally:
        # Not waiting keeps Ctrl-C prompt; a block still running has nowhere left to deliver.
        pool.shutdown(wait=False, cancel_futures=True)
    for doubt, count in doubts.items():
        warn(f"{count:,} of {study.rows.count - done:,} rows {doubt}")
