"""A reduced study's blocks, merged in order into the parts of its result."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import tee
from typing import Protocol

from ...study.axes import Columns
from ...study.study import Study
from . import summaries
from .layout import blocks_between

_SECONDS_BETWEEN_CHECKPOINTS = 5
_MOST_UNMERGED = 256
Unfinished = tuple[int, Columns, Counter[str]]  # a part's next row, summaries and unresolved counts
Run = Callable[[Iterator[tuple[int, int]], int], Iterator[tuple[Columns, Counter[str]]]]


class Checkpoints(Protocol):
    """One group may take hours, so a part is saved while it is under way."""

    def unfinished(self) -> Unfinished | None: ...

    def keep_unfinished(self, row: int, summaries: Columns, unresolved: Counter[str]) -> None: ...


def reduced_parts(
    study: Study, parts: list[tuple[int, int]], block: int, inner: int, run: Run, saved: Checkpoints | None
) -> Iterator[tuple[int, Columns, Counter[str]]]:
    """Each part's first group, rows and unresolved counts. `run` is told how many rows are done."""
    size, resumed = study.group_size, saved.unfinished() if saved else None
    spans = [(first * size, end * size) for first, end in parts]
    # A checkpoint serves only the part that it lies in.
    resumed = resumed if resumed and any(start < resumed[0] < stop for start, stop in spans) else None
    starts = [resumed[0] if resumed and start < resumed[0] < stop else start for start, stop in spans]
    left = [(start, stop) for start, (_, stop) in zip(starts, spans, strict=True)]
    blocks, again = tee(one for span in left for one in blocks_between(*span, block, inner))
    firsts = {stop: start // size for start, stop in spans}  # a part's first group, by the row that ends it
    done = study.rows.count - sum(stop - start for start, stop in left)
    held, unresolved, saved_at = list[Columns](), Counter[str](), time.monotonic()
    for (summary, failed), (start, stop) in zip(run(blocks, done), again, strict=True):
        if resumed and start == resumed[0]:
            held, unresolved = [resumed[1]], resumed[2]
        held, unresolved = [*held, summary], unresolved + failed
        is_due = saved is not None and time.monotonic() > saved_at + _SECONDS_BETWEEN_CHECKPOINTS
        if stop in firsts:
            yield firsts[stop], summaries.finished(study, summaries.merged(study, held)), unresolved
            held, unresolved, saved_at = [], Counter(), time.monotonic()
        elif is_due or len(held) > _MOST_UNMERGED:
            held = [summaries.merged(study, held)]
            if saved and is_due:
                saved.keep_unfinished(stop, held[0], unresolved)
                saved_at = time.monotonic()
