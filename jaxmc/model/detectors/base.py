"""What the rest of jaxmc may ask of a detector. Only `decide` and `read` may need JAX."""

from collections.abc import Container
from typing import TYPE_CHECKING, Any, ClassVar

from ...errors import InputError
from ...numerics.lazy import Array
from ..core.parameters import LinkParameters
from ..core.results import Decision
from ..modulations import Modulation

__all__ = ["CountDistribution", "Detector", "Leg", "Observed", "Receiver"]

if TYPE_CHECKING:
    from ..statistics.distribution import CountDistribution
    from ..statistics.receiver import Receiver
    from .legs import Leg, Observed
else:  # they bring JAX, and a detector needs them only for its annotations
    CountDistribution = Receiver = Leg = Observed = Any


class Detector:
    """How the last hop's receiver decides."""

    name: ClassVar[str]
    seeks_least_error: ClassVar[bool] = True  # so a solver need vouch only for the error rate
    has_one_threshold: ClassVar[bool] = False  # for all slots, which it reports as `threshold_opt`
    takes_a_threshold: ClassVar[bool] = False  # `threshold` or `target_pf` may replace it
    remembers: ClassVar[bool] = False  # it uses the last `detector_memory` symbols
    knows_symbols: ClassVar[bool] = False  # it is told what they were
    has_formula: ClassVar[bool] = True  # otherwise it is only simulated
    needs_thresholds: ClassVar[bool] = True
    modulations: ClassVar[tuple[str, ...] | None] = ("ook",)  # that it works with; None for all

    def check(self, given: Container[str]) -> None:
        """Refuse parameters that contradict it, or each other."""
        if "threshold" in given and "target_pf" in given:
            raise InputError("give threshold or target_pf, not both")
        for name in ("threshold", "target_pf"):
            if name in given and not self.takes_a_threshold:
                raise InputError(
                    f'detector = "{self.name}" finds the best threshold itself; leave out {name}, or detector'
                )

    def decide(self, link: LinkParameters, counts: CountDistribution, receiver: Receiver) -> Decision:
        """Its thresholds, and the rates at them. By default, those with the fewest errors in each slot."""
        return counts.best()

    def read(self, modulation: Modulation, leg: Leg, observed: Observed, memory: int) -> Array:
        """The symbols that it takes these counts for, `[slots, lanes]`."""
        return modulation.decided(observed.counts, leg.thresholds[:, 0, :, None], observed.lots)
