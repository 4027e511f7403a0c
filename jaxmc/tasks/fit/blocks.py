"""Groups of any length as blocks of one size, so that one kernel serves them all."""

from typing import NamedTuple

import numpy as np

from ...study.axes import Columns
from .traces import Points, runs, starts_of

BLOCK = 32  # points


class Blocks(NamedTuple):
    """Arrays are `[blocks, BLOCK]`. Spare places repeat a group's last point, with no weight."""

    time: np.ndarray
    signal: np.ndarray
    weight: np.ndarray  # how many measurements each stands for
    varying: Columns
    starts: np.ndarray  # each group's first block, and then their end

    @classmethod
    def of(cls, points: Points, weights: np.ndarray | None = None) -> "Blocks":
        counts = -(-points.sizes // BLOCK)
        places = runs(points.starts[:-1], counts * BLOCK).reshape(-1, BLOCK)
        last = np.repeat(points.starts[1:] - 1, counts)[:, None]
        places, present = np.minimum(places, last), places <= last
        weight = present * (1.0 if weights is None else weights[places])
        varying = {name: column[places] for name, column in points.varying.items()}
        return cls(points.time[places], points.signal[places], weight, varying, starts_of(counts))


def binned(points: Points, bins: int) -> tuple[Points, np.ndarray]:
    """At most so many means of neighbouring points for each group, and the number in each.

    Half are spread evenly, and half go where the signal stands out, so a narrow peak keeps its shape.
    """
    owners, sizes = points.owners, points.sizes
    departure = (points.signal - (points.sums(points.signal) / sizes)[owners]) ** 2
    share = (1 / sizes[owners] + departure / points.sums(departure)[owners]) / 2
    before = np.cumsum(share) - share
    number = np.minimum((before - before[points.starts[owners]]) * bins, bins - 1).astype(int)
    changes = (
        (np.diff(number, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0) | (sizes[owners] <= bins)
    )
    firsts = np.flatnonzero(changes)
    lengths = np.diff(firsts, append=len(owners))
    middles = firsts + lengths // 2
    # A bin that runs into another series keeps only its middle point's.
    inside = points.series == np.repeat(points.series[middles], lengths)
    weights, time, signal = (np.add.reduceat(inside * x, firsts) for x in (1.0, points.time, points.signal))
    few = points.at(middles, np.bincount(owners[firsts]))
    return few._replace(time=time / weights, signal=signal / weights), weights
