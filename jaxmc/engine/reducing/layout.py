"""How a reduced study is cut up. A tile is some outer rows, each with the same inner ones."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..plan import SMALL_STUDY, Layout, Plan, power_of_two
from ..shapes import Shape

_MOST_TILES = 128  # in a call
_CPU_SECONDS_A_CALL = 30  # of one core's work, in an accelerator's call
_MOST_PARTS, _MOST_GROUPS_IN_A_PART = 1024, 1 << 18


class Nesting(NamedTuple):
    outer: Layout  # its rows in a tile, and the most tiles of them in a call
    inner: int  # rows in a tile
    steps: int  # the most tiles of them in a call

    @property
    def inner_rows(self) -> int:
        return self.inner * self.steps

    def halved(self) -> "Nesting":
        if self.outer.chunk > 1 or self.inner == 1:
            return self._replace(outer=self.outer.halved())
        return self._replace(
            outer=self.outer._replace(lanes=-(-self.outer.lanes // 2)), inner=self.inner // 2
        )


def rounded_up(count: float) -> int:
    """To a power of two, so that few sizes of kernel serve every study."""
    return power_of_two(2 * math.ceil(count) - 1)


def inner_size(plan: Plan, accelerator: bool) -> int:
    """1 where the host had better build every row.

    Small studies share one plain kernel. And on a CPU, rows that share a count's law must be sorted first.
    """
    reduction, rows = plan.study.reduction, plan.study.rows
    assert reduction is not None
    if rows.count <= SMALL_STUDY or (not accelerator and any(map(plan.shares_laws, plan.shapes.values()))):
        return 1
    return math.prod(axis.size for axis in rows.axes[reduction.outer :])


def nesting_of(plan: Plan, shape: Shape, accelerator: bool) -> Nesting:
    (tile, tiles, lanes), inner = plan.layout(shape, accelerator), inner_size(plan, accelerator)
    rows = plan.study.rows.count * plan.share(shape)
    if accelerator:
        seconds = tile * plan.row_seconds(shape.structure)
        tiles = power_of_two(min(_MOST_TILES, _CPU_SECONDS_A_CALL / seconds, 2 * rows / tile))

    def padded_rows(width: int) -> int:
        return math.ceil(inner / width) * math.ceil(rows / inner / (tile // width))

    # A call takes all the inner rows, or else only one outer row. So every block is a run of rows.
    widths = [tile >> n for n in range(tile.bit_length()) if n == 0 or (tile >> n) * tiles >= inner]
    width = next(one for one in widths if padded_rows(one) <= 1.03 * min(map(padded_rows, widths)))
    steps = min(tiles, rounded_up(inner / width))
    return Nesting(Layout(tile // width, tiles // steps, lanes), width, steps)


def block_rows(plan: Plan, stored: bool, accelerator: bool) -> int:
    inner, plain = inner_size(plan, accelerator), plan.block_rows(stored, accelerator)
    if inner == 1:
        return plain
    nesting = nesting_of(plan, slowest := plan.slowest(accelerator), accelerator)
    chunk = nesting.outer.chunk * min(inner, nesting.inner_rows)
    return chunk * max(round(1 / plan.share(slowest)) if nesting.outer.tile > 1 else 1, plain // chunk)


def part_groups(plan: Plan, block: int) -> int:
    """How many groups are written together. They fill whole blocks, if they can."""
    study = plan.study
    aligned = math.lcm(block, study.group_size) // study.group_size
    least = max(1, 8 * block // study.group_size, -(-study.size // _MOST_PARTS))
    return min(aligned * -(-least // aligned) if aligned <= 2 * least else least, _MOST_GROUPS_IN_A_PART)


def blocks_between(start: int, stop: int, size: int, inner: int) -> Iterator[tuple[int, int]]:
    """Each is some whole outer rows, or lies within one."""
    while start < stop:
        end = min(start + size, stop)
        if start % inner or end - start < inner:
            end = min(end, start - start % inner + inner)
        else:
            end -= end % inner
        yield start, end
        start = end
