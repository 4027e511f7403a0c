"""Decision feedback: the thresholds of `known`, chosen by the receiver's own last decisions."""

from ...numerics.lazy import Array, jnp, lax
from ..modulations import Modulation
from .base import Leg, Observed
from .known import Known


class Feedback(Known):
    name = "feedback"
    knows_symbols = False
    has_formula = False

    def read(self, modulation: Modulation, leg: Leg, observed: Observed, memory: int) -> Array:
        def step(pattern: Array, slot: tuple[Array, Array]) -> tuple[Array, Array]:
            number, counts = slot
            symbol = modulation.decided(counts, leg.thresholds_at(number, pattern), observed.lots)
            return (pattern * leg.symbols + symbol) & (leg.symbols**memory - 1), symbol

        slots = jnp.arange(len(observed.counts)), observed.counts
        return lax.scan(step, observed.first_pattern(leg.symbols, memory), slots)[1]
