"""On-off keying: a burst for 1, and silence for 0."""

import numpy as np

from ...numerics.lazy import Array
from ..core.structure import ON_OFF
from .base import Modulation


class OnOff(Modulation):
    name = ON_OFF

    def bursts(self, molecules: Array, least: Array, symbols: int) -> Array:
        return molecules[:, None, None] * np.arange(2, dtype=molecules.dtype)[:, None]
