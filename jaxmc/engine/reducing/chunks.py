"""Outer rows of one structure through the reducing kernel. That makes the inner rows by itself."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ...study.axes import Columns
from ...study.rows import Rows
from .. import compiling
from ..chunks import ChunkRunner, tiled
from ..groups import Group
from ..plan import Layout, Plan
from ..shapes import Shape
from ..sharing import SharedArrivals
from .kernel import LEFT, Channels, Points, reducing_kernel
from .layout import Nesting, nesting_of, rounded_up
from .summaries import RESOLVED, ROW

# With fewer rows for each channel, an accelerator computes arrivals sooner than the host can send them.
_LEAST_SHARING = 32


class Reduced(NamedTuple):
    """Some outer rows, each with the same run of inner ones."""

    places: np.ndarray  # in the group of outer rows
    inner_rows: int
    summary: Columns  # its `ROW` is among the inner rows
    left: tuple[
        np.ndarray, np.ndarray, np.ndarray
    ]  # the place, inner row and cause of each that is not in it


class _Met(NamedTuple):
    """An inner axis in one chunk."""

    points: Points
    numbers: np.ndarray  # of those points, on the axis


def _met(inner: Rows, start: int, stop: int) -> list[_Met]:
    found = []
    for axis, stride, runs in inner.runs(start, stop):
        pieces, numbers = [axis.take(*run) for run in runs], np.concatenate([np.arange(*run) for run in runs])
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        short = min(stride, stop - start)  # so that it fits 32 bits
        skipped = max(short - (stride - start % stride), 0)
        found.append(_Met(Points(columns, *np.int32([len(numbers), short, skipped])), numbers))  # type: ignore
    return found


class ReducingRunner:
    def __init__(self, plan: Plan, plain: ChunkRunner, shape: Shape, accelerator: bool) -> None:
        study, self._plain = plan.study, plain
        assert study.reduction is not None
        self._picks_a_row, self._is_double = study.reduction.picks_a_row, study.precision == "float64"
        self._nesting = nesting_of(plan, shape, accelerator)
        outer, self._inner = study.reduction.split(study.rows)
        self.shared, self._outer_channels = plain.shared, outer.distinct(plain.shared)
        channels = self._outer_channels * self._inner.distinct(self.shared)
        self._arrivals = SharedArrivals(plan, shape.structure, channels, plain.kernel)
        rows = self._nesting.outer.chunk * min(self._nesting.inner_rows, self._inner.count)
        is_quick = accelerator and not plan.integrates(shape.structure)
        if is_quick and _LEAST_SHARING * self._most_channels(self._nesting) > rows:
            self.shared = set()

    def _most_points(self, nesting: Nesting) -> list[int]:
        """Of each inner axis, in a chunk."""
        return [
            min(axis.size, nesting.inner_rows, nesting.inner_rows // stride + 2)
            for axis, stride, _ in self._inner.runs(0, 1)
        ]

    def _shared_axes(self) -> list[int]:
        return [n for n, axis in enumerate(self._inner.axes) if self.shared & set(axis.parameters)]

    def _most_channels(self, nesting: Nesting) -> int:
        inner = math.prod(self._most_points(nesting)[axis] for axis in self._shared_axes())
        return rounded_up(min(nesting.outer.chunk, self._outer_channels) * inner)

    def __call__(self, group: Group, start: int, stop: int, device: jax.Device) -> Iterator[Reduced]:
        """With the inner rows from `start` to `stop`."""
        precise = self._plain.at_precision
        group = group._replace(constant=precise(group.constant), varying=precise(group.varying))
        waiting = [(np.arange(group.size), start, stop)]
        while waiting:
            (places, start, stop), nesting = waiting.pop(), self._nesting
            if len(places) > (most := nesting.outer.chunk):
                waiting += [(places[most:], start, stop), (places[:most], start, stop)]
            elif stop > (end := start + nesting.inner_rows):
                waiting += [(places, end, stop), (places, start, end)]
            else:
                try:
                    with jax.enable_x64(self._is_double):
                        found = self._chunk(group, places, start, stop, nesting, device)
                except Exception as error:
                    if not compiling.is_out_of_memory(error):
                        raise
                    self._nesting = nesting.halved()
                    waiting.append((places, start, stop))
                else:
                    yield found

    def _chunk(
        self, group: Group, places: np.ndarray, start: int, stop: int, nesting: Nesting, device: jax.Device
    ) -> Reduced:
        chunk, met, layout = group.take(places), _met(self._inner, start, stop), nesting.outer
        channels, offsets = None, np.zeros(chunk.size, np.int32)
        if self.shared:
            channels, offsets = self._channels(chunk, met, nesting, device)

        unread = self._plain.unread & self.shared & {*chunk.varying, *self._inner.parameters}
        constant = chunk.constant | self._plain.without_values(unread)

        def needed(columns: Columns) -> Columns:
            return {name: column for name, column in columns.items() if name not in unread}

        def padded(points: Points, most: int) -> Points:
            columns = {name: np.resize(x, rounded_up(most)) for name, x in needed(points.columns).items()}
            return points._replace(columns=self._plain.at_precision(columns))

        outer = jax.tree.map(lambda x: tiled(x, layout), (needed(chunk.varying), chunk.padding, offsets))
        inner = [padded(one.points, most) for one, most in zip(met, self._most_points(nesting), strict=True)]
        kernel = self._plain.kernel(reducing_kernel, (*self._plain.static, nesting, self._picks_a_row))
        sizes = np.int32(-(-chunk.size // layout.tile)), np.int32(stop - start)
        found: dict[str, Any] = compiling.call(kernel, device, outer, constant, inner, channels, *sizes)
        on_the_device = found.pop(LEFT).array
        summary = {name: column.ravel()[: chunk.size] for name, column in found.items()}
        rows = summary.get(ROW, np.zeros(chunk.size, np.int32))
        summary[ROW] = start + np.minimum(rows, stop - start - 1).astype(np.int64)
        if self._picks_a_row:
            summary |= {n: x[points.places(rows)] for points, _ in met for n, x in points.columns.items()}
        causes = np.zeros((0, 0), np.int8)
        if (summary[RESOLVED] < stop - start).any():
            causes = np.asarray(on_the_device).swapaxes(1, 2).reshape(layout.chunk, -1)[: chunk.size]
        of_outer, of_inner = np.nonzero(causes)
        left = places[of_outer], start + of_inner, causes[of_outer, of_inner]
        return Reduced(places, stop - start, summary, left)

    def _channels(
        self, chunk: Group, met: list[_Met], nesting: Nesting, device: jax.Device
    ) -> tuple[Channels, np.ndarray]:
        """The arrivals of each channel that a chunk meets, and the offsets of its outer rows among them."""
        axes, most = self._shared_axes(), self._most_channels(nesting)
        _, firsts, offsets = np.unique(np.asarray(chunk.channels), return_index=True, return_inverse=True)
        sizes = [len(firsts), *(len(met[axis].numbers) for axis in axes)]
        outer, *inner = np.indices(sizes).reshape(len(sizes), -1)
        each = chunk.take(firsts[outer])
        numbers, varying = np.asarray(each.channels), dict(each.varying)
        for axis, places in zip(axes, inner, strict=True):
            numbers = numbers * self._inner.axes[axis].size + met[axis].numbers[places]
            varying |= self._plain.at_precision({n: x[places] for n, x in met[axis].points.columns.items()})
        batch = min(most, nesting.outer.tile * nesting.inner)
        table, entries = self._arrivals.of(
            each._replace(varying=varying, channels=numbers), Layout(batch, most // batch), device
        )
        weights = {axis: np.int32(math.prod(sizes[place + 2 :])) for place, axis in enumerate(axes)}
        channels = Channels(table, np.resize(entries, most), weights)
        return channels, (offsets * math.prod(sizes[1:])).astype(np.int32)
