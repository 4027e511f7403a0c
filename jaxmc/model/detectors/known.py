"""Is told the last symbols that its emitter sent, and uses the best threshold for each pattern of them."""

from ...numerics.lazy import Array, jnp
from ..modulations import Modulation
from .base import Detector, Leg, Observed


class Known(Detector):
    name = "known"
    remembers = True
    knows_symbols = True
    modulations = ("ook", "csk")

    def read(self, modulation: Modulation, leg: Leg, observed: Observed, memory: int) -> Array:
        assert observed.sent is not None
        sent = jnp.concatenate([observed.before(memory)[::-1], observed.sent])
        patterns = jnp.zeros_like(observed.sent)
        for lag in range(1, memory + 1):
            patterns += sent[memory - lag : len(sent) - lag] * leg.symbols ** (lag - 1)
        thresholds = leg.thresholds_at(jnp.arange(len(patterns))[:, None], patterns)
        return modulation.decided(observed.counts, thresholds, observed.lots)
