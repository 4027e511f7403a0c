"""What the rest of jaxmc may ask of a count model without starting JAX."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ..structure import Structure

if TYPE_CHECKING:
    from .counter import Counter


class Cost(NamedTuple):
    """Rough seconds on one core for one link, from timings of each stage."""

    arrivals: float  # what does not depend on β
    detector: float  # one pass over the hops


class CountModel(ABC):
    """The law of the number of molecules that a receiver counts in a slot."""

    name: ClassVar[str]

    @abstractmethod
    def counter(self) -> "Counter":
        """Its formulas. Import them here, since they bring JAX."""

    @abstractmethod
    def detector_seconds(self, structure: Structure) -> float:
        """A rough cost of one hop of one link on one core."""

    def shared_bytes(self, structure: Structure) -> int | None:
        """The size of a link's `Counter.arrivals`; None if they are not worth sharing among links."""
        return None
