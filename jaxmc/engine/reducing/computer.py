"""The summaries of any run of a reduced study's rows, on this machine's devices."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from ...model.core.structure import Structure
from ...study.axes import Columns
from ...study.rows import Rows
from ...study.study import Study
from ..blocks import Block
from ..compute import LocalComputer
from ..groups import groups
from ..progress import Tick
from ..shapes import Shape
from . import summaries
from .chunks import ReducingRunner
from .kernel import FAILED, TRY_AGAIN
from .layout import blocks_between, inner_size
from .summaries import RESOLVED, ROW, STATISTICS

_MOST_BUILT = 1 << 20  # rows that the host builds at once


def computer_for(study: Study) -> LocalComputer:
    return ReducingComputer(study) if study.reduction else LocalComputer(study)


class ReducingComputer(LocalComputer):
    """Its blocks hold a summary of each group that they meet."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        assert study.reduction is not None
        self._reduction, self._inner = study.reduction, inner_size(self._plan, self.accelerator)
        self._reducers: dict[Shape, ReducingRunner] = {}
        # The second attempt, or the first where there is no other.
        self._next_shapes = {own: [*self._later_attempts(x), x][0] for own, x in self._shapes.items()}

    def _reducer(self, shape: Shape) -> ReducingRunner:
        plain = self._runner(shape)
        with self._starting:
            if shape not in self._reducers:
                self._reducers[shape] = ReducingRunner(self._plan, plain, shape, self.accelerator)
            return self._reducers[shape]

    def compute(
        self, rows: Rows, start: int, stop: int, tick: Tick = lambda _: None, only: np.ndarray | None = None
    ) -> Block:
        if self._inner == 1:
            blocks = list(self._on_the_host(rows, np.arange(start, stop), tick, self._shapes))
        else:
            runs = blocks_between(start, stop, max(stop - start, self._inner), self._inner)
            blocks = [block for run in runs for block in self._on_the_device(rows, *run, tick)]
        summary = summaries.merged(self._study, [block.columns for block in blocks])
        return Block(summary, sum((block.unresolved for block in blocks), Counter()), Counter())

    def _on_the_host(
        self, rows: Rows, numbers: np.ndarray, tick: Tick, shapes: Mapping[Structure, Shape]
    ) -> Iterator[Block]:
        """These rows are computed as any study's are, and then summarised."""
        while len(numbers):
            some, numbers = np.split(numbers, [np.searchsorted(numbers, numbers[0] + _MOST_BUILT)])
            start, stop = int(some[0]), int(some[-1]) + 1
            only = None if len(some) == stop - start else some - start
            block = self._every_row(rows, start, stop, tick, only, shapes)
            yield block._replace(columns=summaries.of_rows(self._study, block.columns, some))

    def _on_the_device(self, rows: Rows, start: int, stop: int, tick: Tick) -> Iterator[Block]:
        """For whole outer rows, or a part of one."""
        outer, inner = self._reduction.split(rows)[0], self._inner
        first, end = start // inner, -(-stop // inner)
        run, columns = (start % inner, (stop - 1) % inner + 1), outer.columns(first, end)
        shown, numbers, causes = outer.readable(columns), [], []
        for where, group in groups(outer, self._shapes, columns, end - first):
            reducer, own = self._reducer(group.shape), np.arange(end - first)[where]
            group = group._replace(channels=outer.setting_numbers(reducer.shared, first, end)[where])
            for places, inner_rows, summary, left in reducer(group, *run, self._own_device()):
                summary |= {name: column[own[places]] for name, column in shown.items()}
                summary[ROW] += (first + own[places]) * inner
                yield Block(self._completed(summary), Counter(), Counter())
                numbers.append((first + own[left[0]]) * inner + left[1])
                causes.append(left[2])
                tick(len(places) * inner_rows - len(left[0]))
        # A row that has failed is computed once more, to tell why.
        for cause, shapes in ((FAILED, self._shapes), (TRY_AGAIN, self._next_shapes)):
            left_rows = np.sort(np.concatenate(numbers)[np.concatenate(causes) == cause])
            yield from self._on_the_host(rows, left_rows, tick, shapes)

    def _completed(self, summary: Columns) -> Columns:
        """With the results that mean nothing for its structure, and without what only the device needed."""
        study, ends = self._study, [""] if self._reduction.picks_a_row else STATISTICS
        empty = np.full(len(summary[RESOLVED]), np.nan, study.precision)
        every = {name + end: empty for name in study.results for end in ends} | summary
        return {name: x for name, x in every.items() if name in study.inputs or name not in study.rows.names}
