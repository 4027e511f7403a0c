"""What the rest of jaxmc may ask of a detector. Only `decide` and `read` may need JAX."""

from abc import ABC, abstractmethod
from collections.abc import Container
from typing import TYPE_CHECKING, ClassVar

from ...errors import InputError

if TYPE_CHECKING:
    from jax import Array

    from ..batch import Batch
    from ..modulations import Modulation
    from ..signalling.legs import Leg, Observed
    from ..statistics.counter import Counts, Decision
    from ..topology.ties import Relayed


class Detector(ABC):
    """How the last hop's receiver decides."""

    name: ClassVar[str]
    seeks_least_error: ClassVar[bool] = True  # so a solver need vouch only for the error rate
    has_one_threshold: ClassVar[bool] = False  # for all slots, which it reports as `threshold_opt`
    takes_a_threshold: ClassVar[bool] = False  # `threshold` or `target_pf` may replace it
    remembers: ClassVar[bool] = False  # it uses the last `detector_memory` symbols
    is_told: ClassVar[bool] = False  # what they were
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

    @abstractmethod
    def decide(self, link: "Batch", counts: "Counts", upstream: "Relayed") -> "Decision":
        """For on-off keying with no memory. `upstream` has the emitter's rates for the source's symbol."""

    def read(self, modulation: "Modulation", leg: "Leg", observed: "Observed", memory: int) -> "Array":
        """The symbols that it takes these counts for, `[slots, lanes]`."""
        return modulation.decided(observed.counts, leg.thresholds[:, 0, :, None], observed.lots)
