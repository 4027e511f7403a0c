"""Progress on standard error: a bar in a terminal or notebook, and an occasional line in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

_SECONDS_BETWEEN_LINES, LONG_RUN_SECONDS = 3, 30
Tick = Callable[[float], None]  # told of so many more rows that are finished, or of a part of one


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def announce(seconds: float, is_elsewhere: bool, advice: str) -> None:
    """A long run's first rows may be hours away, and only they give a measured rate."""
    if seconds >= LONG_RUN_SECONDS:
        where = " on this machine's CPU alone" * is_elsewhere
        print(f"Estimated time: about {duration_text(seconds)}{where}{advice}", file=sys.stderr, flush=True)


class Progress:
    """Any thread may `advance` it, and one thread shows it."""

    def __init__(self, total: int, done: int, display: Callable[[float, str], None]) -> None:
        self._total, self._before, self._done, self._display = total, done, float(done), display
        self._counting, self._started = Lock(), time.monotonic()
        self._looked, self._compiling_seconds = self._started, 0.0

    def advance(self, rows: float) -> None:
        with self._counting:
            self._done += rows

    def show(self, compiling: bool) -> None:
        now, done = time.monotonic(), self._done
        self._compiling_seconds += (now - self._looked) * compiling
        self._looked, elapsed = now, now - self._started
        if compiling or done == self._before:
            state = f"{'compiling' if compiling else 'computing'}, {duration_text(elapsed)} so far"
        else:
            rate = (done - self._before) / max(elapsed - self._compiling_seconds, 0.05 * elapsed, 1e-9)
            speed = f"{rate:,.{int(rate < 100)}f} rows/s" if rate >= 1 else f"{done / self._total:.0%}"
            state = f"{speed}, {duration_text(elapsed)} so far, "
            state += f"{duration_text(max(self._total - done, 0) / rate)} left"
        self._display(done, f"{int(done + 1e-6):,}/{self._total:,} rows, {state}")


@contextmanager
def show_progress(total: int, done: int, always: bool) -> Iterator[Progress]:
    """Without `always`, only people see it."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (BarColumn(bar_width=20), TextColumn("{task.description}"))
    with Bar(
        *columns,
        console=console,
        disable=not live,
        transient=not always,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task, printed = bar.add_task("", total=total, completed=done), time.monotonic()

        def display(done: float, text: str) -> None:
            nonlocal printed
            bar.update(task, completed=done, description=text)
            if always and not live and time.monotonic() - printed >= _SECONDS_BETWEEN_LINES:
                console.print(text, highlight=False)
                printed = time.monotonic()

        yield (progress := Progress(total, done, display))
        printed = -math.inf
        progress.show(compiling=False)
