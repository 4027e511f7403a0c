"""Decision feedback: the thresholds of `known`, chosen by the receiver's own last decisions."""

from typing import TYPE_CHECKING

from .known import Known

if TYPE_CHECKING:
    from jax import Array

    from ..modulations import Modulation
    from ..signalling.legs import Leg, Observed


class Feedback(Known):
    name = "feedback"
    is_told = False
    has_formula = False

    def read(self, modulation: "Modulation", leg: "Leg", observed: "Observed", memory: int) -> "Array":
        import jax.numpy as jnp
        from jax import lax

        def step(pattern: "Array", slot: "tuple[Array, Array]") -> "tuple[Array, Array]":
            number, counts = slot
            symbol = modulation.decided(counts, leg.thresholds_at(number, pattern), observed.lots)
            return (pattern * leg.symbols + symbol) & (leg.symbols**memory - 1), symbol

        slots = jnp.arange(len(observed.counts)), observed.counts
        return lax.scan(step, observed.first_pattern(leg.symbols, memory), slots)[1]
