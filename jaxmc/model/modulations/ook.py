"""On-off keying: a burst for 1, and silence for 0."""

from typing import TYPE_CHECKING

import numpy as np

from ..structure import ON_OFF
from .base import Modulation

if TYPE_CHECKING:
    from jax import Array


class OnOff(Modulation):
    name = ON_OFF

    def bursts(self, molecules: "Array", least: "Array", symbols: int) -> "Array":
        return molecules[:, None, None] * np.arange(2, dtype=molecules.dtype)[:, None]
