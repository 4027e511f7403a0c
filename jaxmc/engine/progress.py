"""Progress on standard error: a bar in a terminal or notebook, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LINES = 10


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


@contextmanager
def show_progress(total: int, done: int, always: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of rows finished. Without `always`, only people see it."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (BarColumn(bar_width=20), TextColumn("{task.description}"))
    with Progress(
        *columns,
        console=console,
        disable=not live,
        transient=not always,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(f"{done:,}/{total:,} rows, compiling", total=total, completed=done)
        printed = started = time.monotonic()
        before = done

        def advance(rows: int) -> None:
            nonlocal done, printed
            now, done = time.monotonic(), done + rows
            rate = (done - before) / max(now - started, 1e-9)
            left = duration_text((total - done) / rate)
            text = f"{done:,}/{total:,} rows, {rate:,.{int(rate < 100)}f} rows/s, {left} left"
            bar.update(task, completed=done, description=text)
            if always and not live and (done == total or now - printed >= _SECONDS_BETWEEN_LINES):
                console.print(text, highlight=False)
                printed = now

        yield advance
