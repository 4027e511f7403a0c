"""Molecule shift keying: the kind of molecule carries the symbol."""

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.lazy import Array, jnp
from .base import Modulation

if TYPE_CHECKING:
    from ...numerics.randomness import Source


class Kinds(Modulation):
    name = "mosk"
    parameters = ("alphabet",)
    has_thresholds = False

    def follows_beta(self, symbols: int) -> bool:
        return False

    def why_no_formula(self, symbols: int) -> str | None:
        return None if symbols == 2 else "mosk has a formula for two kinds only"

    def bursts(self, molecules: Array, least: Array, symbols: int) -> Array:
        return molecules[:, None, None] * np.eye(symbols, dtype=molecules.dtype)[..., None]

    def decided(self, counts: Array, thresholds: Array, lots: "Source") -> Array:
        """The largest count wins, and a tie is drawn by lot."""
        from ...numerics.loops import fusion_barrier

        tied = counts == counts.max(-2, keepdims=True)
        # Joined with the search for the largest, the generator is written out once for each kind.
        drawn = fusion_barrier(jnp.where(tied, lots.uniform(counts.shape, counts.dtype), 0))
        return jnp.argmax(drawn, -2).astype(np.int32)
