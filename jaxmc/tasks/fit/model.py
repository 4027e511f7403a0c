"""The model on many lanes, each at its own values, with the best gain and baseline for each."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.core.structure import Structure
from ...study.axes import Columns
from ...study.task import Workshop
from . import kernel
from .blocks import Blocks
from .settings import BASELINE, GAIN, START, Settings
from .traces import runs, starts_of

# Blocks in a kernel call. At a power of two, their points would evict each other from the cache.
_AT_ONCE = 528
_BLOCK_BYTES = 20_000  # in a kernel, for each column
_MEASURE, _RESIDUAL = -3, -1  # among the columns of the products, with 1 between them


class Lanes(NamedTuple):
    groups: np.ndarray
    shape: np.ndarray  # the values of the settings' `shape`, `[lanes, values]`
    linear: np.ndarray  # the gain and the baseline, `[lanes, 2]`

    def take(self, lanes: np.ndarray) -> "Lanes":
        return Lanes(*(x[lanes] for x in self))


class Linearised(NamedTuple):
    """At each lane's best gain and baseline. Values are in the order: the shape's, the gain, the baseline."""

    linear: np.ndarray
    cost: np.ndarray  # the sum of squared residuals; inf if the model is not finite
    curvature: np.ndarray  # JᵀJ, for the Jacobian J
    pull: np.ndarray  # Jᵀr, for the residuals r


@dataclass
class Model:
    structure: Structure
    settings: Settings
    constants: Columns  # the link's other parameters, for each group
    workshop: Workshop

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(kernel.START if free.parameter == START else free.name for free in self.settings.shape)

    @property
    def linear_bounds(self) -> np.ndarray:
        """`[low or high, gain or baseline]`."""
        return np.array([self.settings.range_of(own) for own in (GAIN, BASELINE)]).T

    def _inputs(self, blocks: Blocks, lanes: Lanes, owners: np.ndarray, places: np.ndarray) -> kernel.Inputs:
        values, groups = (
            {kernel.START: np.full(len(owners), self.settings.value_of(START))},
            lanes.groups[owners],
        )
        values |= {name: column[groups] for name, column in self.constants.items()}
        values |= {name: column[places] for name, column in blocks.varying.items()}
        values |= dict(zip(self.names, lanes.shape.take(owners, 0).T, strict=True))
        time, signal, weight = (x.take(places, 0) for x in (blocks.time, blocks.signal, blocks.weight))
        return kernel.Inputs(values, time, signal, weight, lanes.linear.take(owners, 0))  # type: ignore[arg-type]

    def products(
        self, blocks: Blocks, lanes: Lanes, slopes: bool, curves: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """The kernel's, for each lane. The measure on each of their blocks goes into any `curves`."""
        counts = np.diff(blocks.starts)[lanes.groups]
        owners, places = np.repeat(np.arange(len(counts)), counts), runs(blocks.starts[lanes.groups], counts)
        static, sums = (self.structure, self.settings.measures, self.names if slopes else ()), []
        under_way: deque[Future[tuple[np.ndarray, np.ndarray]]] = deque()

        def collect(left: int) -> None:
            while len(under_way) > left:
                products, curve = under_way.popleft().result()
                sums.append(products)
                if curves is not None:
                    curves.append(curve.T)
                self.workshop.advance(0)

        # Screening has many more lanes than a descent, and takes less time for each.
        channel = self.structure.channel_model
        at_once = (
            _AT_ONCE // 16 if channel.integrates or channel.geometry else _AT_ONCE * (1 if slopes else 4)
        )
        # An accelerator takes as many as it has room for, in few enough sizes to compile.
        each = (_BLOCK_BYTES + channel.prepared_numbers * blocks.time.shape[1]) * (1 + len(self.names))
        most = self.workshop.memory // (each * _AT_ONCE) * at_once
        while at_once < len(owners) and 16 * at_once <= most:
            at_once *= 16
        for first in range(0, len(owners), at_once):
            some = np.minimum(first + np.arange(at_once), len(owners) - 1)
            inputs = self._inputs(blocks, lanes, owners[some], places[some])
            under_way.append(self.workshop.submit(kernel.products_kernel, static, inputs))  # type: ignore[arg-type]
            collect(2 * self.workshop.threads)
        collect(0)
        by_block = np.concatenate(sums, -1)[..., : len(owners)]
        return np.moveaxis(np.add.reduceat(by_block, starts_of(counts)[:-1], -1), -1, 0)

    def _best_change(self, products: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the gain and the baseline within their bounds, and the cost then."""
        (ff, f1, fr), (_, n, r1), (_, _, rr) = products[:, _MEASURE:, _MEASURE:].transpose(1, 2, 0)
        low, high = ((end - linear).T for end in self.linear_bounds)

        def gain_at(baseline: np.ndarray) -> np.ndarray:
            return np.clip(np.where(ff > 0, (fr - f1 * baseline) / ff, 0), low[0], high[0])

        # The best gain for a free baseline; the best baseline within its bounds for that; and the gain again.
        spread = ff - f1 * f1 / n
        gain = np.clip(np.where(spread > 1e-12 * ff, (fr - f1 * r1 / n) / spread, 0), low[0], high[0])
        wanted = (r1 - f1 * gain) / n
        baseline = np.clip(wanted, low[1], high[1])
        gain = np.where(baseline == wanted, gain, gain_at(baseline))
        cost = (
            rr
            - 2 * (gain * fr + baseline * r1)
            + gain * gain * ff
            + 2 * gain * baseline * f1
            + baseline**2 * n
        )
        # What the rounding of those terms may hide counts too.
        cost = np.maximum(cost, 0) + 1e-14 * (rr + gain * gain * ff + baseline**2 * n)
        return np.stack([gain, baseline], 1), np.where(np.isfinite(cost), cost, np.inf)

    def linearised(self, blocks: Blocks, lanes: Lanes, slopes: bool = True) -> Linearised:
        products = self.products(blocks, lanes, slopes)
        change, cost = self._best_change(products, lanes.linear)
        linear = np.clip(np.nan_to_num(lanes.linear + change), *self.linear_bounds)
        factors = np.ones(products.shape[:2])[:, :_RESIDUAL]
        factors[:, :-2] = linear[:, :1]
        pull = products[:, :_RESIDUAL, _RESIDUAL] - np.einsum(
            "lij,lj->li", products[:, :_RESIDUAL, _MEASURE:_RESIDUAL], change
        )
        curvature = products[:, :_RESIDUAL, :_RESIDUAL] * factors[:, None] * factors[..., None]
        sound = np.isfinite(curvature).all((1, 2))
        return Linearised(linear, np.where(sound, cost, np.inf), curvature, factors * pull)

    def residuals(self, blocks: Blocks, lanes: Lanes) -> np.ndarray:
        """At every point, for one lane in each group."""
        curves: list[np.ndarray] = []
        self.products(blocks, lanes, False, curves)
        gain, baseline = np.repeat(lanes.linear, np.diff(blocks.starts), 0).T[..., None]
        return (blocks.signal - baseline - gain * np.concatenate(curves)[: len(gain)])[blocks.weight > 0]
