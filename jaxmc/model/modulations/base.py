"""What the rest of jaxmc may ask of a modulation. Only the methods that take arrays may need JAX."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ...numerics.lazy import Array

if TYPE_CHECKING:
    from ...numerics.randomness import Source


class Modulation(ABC):
    """Symbols are numbered from 0. A receiver counts each *kind* of molecule apart."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()  # that only some modulations use
    has_thresholds: ClassVar[bool] = True  # one between each two neighbouring symbols

    def follows_beta(self, symbols: int) -> bool:
        """Otherwise its symbols are equally likely."""
        return symbols == 2

    def why_no_formula(self, symbols: int) -> str | None:
        return None

    def bits(self, symbols: int) -> np.ndarray:
        """What each symbol stands for, as a whole number."""
        return np.arange(symbols)

    def wrong_bits(self, symbols: int) -> np.ndarray:
        """When one symbol is taken for another, `[sent, decided]`."""
        bits = self.bits(symbols)
        return np.bitwise_count(bits[:, None] ^ bits).astype(int)

    @abstractmethod
    def bursts(self, molecules: Array, least: Array, symbols: int) -> Array:
        """`[slots, kinds, symbols, points]`, from `[slots, points]` and `[points]`."""

    def decided(self, counts: Array, thresholds: Array, lots: "Source") -> Array:
        """From `[..., kinds, lanes]` counts and `[..., symbols - 1, lanes]` thresholds."""
        passed = (counts[..., 0, :] > thresholds[..., pair, :] for pair in range(thresholds.shape[-2]))
        return sum((one.astype(np.int32) for one in passed), np.int32(0))  # type: ignore[return-value]
