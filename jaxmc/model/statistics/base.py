"""What the rest of jaxmc may ask of a count model without starting JAX."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ...errors import InputError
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
    unused: ClassVar[tuple[str, ...]] = ()  # parameters that mean nothing under it
    takes_any_burst: ClassVar[bool] = False  # a fraction of a molecule can be simulated
    sees_separation: ClassVar[bool] = False  # the molecules of a burst share the separation of moving nodes
    has_fine_steps: ClassVar[bool] = False  # the rate can have many small jumps in β
    compiles_slowly: ClassVar[bool] = False  # so that sharing code among hops is worth some speed
    reverse_mode: ClassVar[bool] = True  # JAX can transpose its loops

    @abstractmethod
    def counter(self) -> "Counter":
        """Its formulas. Import them here, since they bring JAX."""

    @abstractmethod
    def detector_seconds(self, structure: Structure) -> float:
        """A rough cost of one hop of one link on one core."""

    def compile_seconds(self, structure: Structure) -> float:
        return 4.0

    def numbers_per_link(self, structure: Structure) -> int:
        """The size of its largest arrays, which sets how many links fit in a tile."""
        return structure.slots

    def shared_bytes(self, structure: Structure) -> int | None:
        """The size of a link's `Counter.arrivals`; None if they are not worth sharing among links."""
        return None

    def limits(self, precision: str) -> Mapping[str, float]:
        """The most that it takes of any parameter."""
        return {}

    def check_limits(self, greatest: Mapping[str, float], precision: str) -> None:
        for name, most in self.limits(precision).items():
            if greatest.get(name, 0) > most:
                raise InputError(
                    f"{name} = {greatest[name]:g} is beyond {self.name} statistics, which go up to {most:g} "
                    f"in {precision}"
                )

    def why_not_finite(self) -> str:
        """The end of a sentence that has blamed the parameters' size."""
        return ""
