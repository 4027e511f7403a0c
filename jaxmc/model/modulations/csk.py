"""Concentration shift keying: the burst's size carries the symbol."""

import numpy as np

from ...numerics.lazy import Array
from .base import Modulation


class Sizes(Modulation):
    name = "csk"
    parameters = ("alphabet", "least_molecules")

    def bits(self, symbols: int) -> np.ndarray:
        """Gray's code, in which neighbours differ by one bit."""
        return np.arange(symbols) ^ (np.arange(symbols) >> 1)

    def bursts(self, molecules: Array, least: Array, symbols: int) -> Array:
        steps = np.arange(symbols, dtype=molecules.dtype)[:, None]
        return least + (molecules[:, None, None] - least) * steps / (symbols - 1)
