"""The model of a train of bursts: Σ s_j measure(time - start - jτ), in time and memory linear in its length.

Every burst has one shape, so the measure is worked out once, on a grid with a whole number of steps in a
slot. A convolution adds up the bursts on that grid, and a cubic gives the sum at the data's own times.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from . import kernel
from .blocks import Blocks
from .model import Lanes, Model
from .settings import SLOT, START

_FEWEST_STEPS, _MOST_STEPS = 128, 2048  # in a slot
_AT_ONCE = 1 << 13
Curves = Callable[[np.ndarray], np.ndarray]  # `[curves, times]`, at times since a release


def superposed(curves: Curves, symbols: np.ndarray, slot: float, time: np.ndarray) -> np.ndarray:
    """Each curve's sum over its row of `symbols`, at these times since the first one."""
    first, last = max(int(time.min() // slot) - 1, -1), max(int(time.max() // slot), 0) + 2
    symbols = symbols[:, : last + 1]
    oldest, slots = max(first - symbols.shape[1] + 1, -1), last - first + symbols.shape[1]
    wanted = np.clip(2 * len(time) / (last - first), _FEWEST_STEPS, _MOST_STEPS)
    steps = int(np.clip((16 * len(time) + (1 << 21)) // slots, 4, wanted))
    found = curves(np.arange(oldest * steps, (last + 1) * steps) * (slot / steps))
    place = np.clip(time / slot * steps - oldest * steps, 1, found.shape[1] - 3)
    x, place = place % 1, place.astype(int)
    weights = (
        x * (x - 1) * (2 - x) / 6,
        (x * x - 1) * (x - 2) / 2,
        x * (x + 1) * (2 - x) / 2,
        x * (x * x - 1) / 6,
    )
    sums = np.empty((len(found), len(time)))
    for total, curve, sent in zip(
        sums, found, np.broadcast_to(symbols, (len(found), symbols.shape[1])), strict=True
    ):
        on_the_grid = signal.fftconvolve(curve.reshape(-1, steps), sent[:, None], axes=0).ravel()
        total[:] = sum(weight * on_the_grid[place + n - 1] for n, weight in enumerate(weights))
    return sums * (time > 0)


def onset_of(time: np.ndarray, pulse: np.ndarray) -> float:
    """When it begins to show."""
    return time[np.argmax(np.abs(pulse) >= 0.02 * np.abs(pulse).max())]


@dataclass
class Train(Model):
    """Of one group."""

    symbols: np.ndarray

    def values_at(self, shape: np.ndarray) -> dict[str, float]:
        given = {name: column[0] for name, column in self.constants.items()}
        return (
            given | {kernel.START: self.settings.value_of(START)} | dict(zip(self.names, shape, strict=True))
        )

    @property
    def _sloped(self) -> tuple[str, ...]:
        return (*(name for name in self.names if name != kernel.START), kernel.START)

    def pulse(self, shape: np.ndarray, time: np.ndarray) -> np.ndarray:
        """One burst's slopes and measure, so long after its release."""
        values = {name: np.float64(x) for name, x in (self.values_at(shape) | {kernel.START: 0}).items()}
        size = _AT_ONCE // (16 if self.structure.channel_model.integrates else 1)
        static = self.structure, self.settings.measures, self._sloped
        calls = [
            self.workshop.submit(
                kernel.curves_kernel, static, values, time.take(first + np.arange(size), mode="clip")
            )
            for first in range(0, len(time), size)
        ]
        self.workshop.advance(0)
        return np.concatenate([call.result() for call in calls], 1)[:, : len(time)]

    def _columns(self, shape: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The train's slope by each value of the shape, and then the train itself."""
        values, sloped = self.values_at(shape), self._sloped
        rows = [*map(sloped.index, self.names), -1, *[-2] * (SLOT in self.names)]
        # A longer slot starts each burst later by its number.
        symbols = np.tile(self.symbols, (len(rows), 1))
        symbols[len(self.names) + 1 :] *= np.arange(len(self.symbols))
        sums = superposed(
            lambda t: self.pulse(shape, t)[rows], symbols, values[SLOT], time - values[kernel.START]
        )
        if SLOT in self.names:
            sums[self.names.index(SLOT)] += sums[-1]
        return sums[: len(self.names) + 1]

    def products(
        self, blocks: Blocks, lanes: Lanes, slopes: bool, curves: list[np.ndarray] | None = None
    ) -> np.ndarray:
        products = []
        for shape, (gain, baseline) in zip(lanes.shape, lanes.linear, strict=True):
            found = self._columns(shape, blocks.time.ravel())
            residuals = blocks.signal.ravel() - baseline - gain * found[-1]
            columns = np.vstack([found if slopes else found[-1], np.ones_like(residuals), residuals])
            products.append(columns * blocks.weight.ravel() @ columns.T)
            if curves is not None:
                curves.append(found[-1].reshape(blocks.time.shape))
        return np.array(products)
