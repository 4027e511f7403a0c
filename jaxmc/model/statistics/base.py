"""What the rest of jaxmc may ask of a count model without starting JAX."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ...errors import InputError
from ..structure import Structure

if TYPE_CHECKING:
    from .counter import Counter


Sample = Callable[[str], np.ndarray]  # some of a study's values of a parameter, in one order for all of them


class Cost(NamedTuple):
    """Rough seconds on one core for one link, from timings of each stage."""

    arrivals: float  # what does not depend on β
    detector: float  # one pass over the hops
    law: float = 0.0  # what a pass takes besides, unless another row has its law
    sharers: float = 1.0  # rows for each law
    patterns: float = 0.0  # in place of the law, once for a whole search over β; 0 if that cannot be done

    @property
    def total(self) -> float:
        return self.arrivals + self.detector + self.law / self.sharers

    def over_priors(self, passes: int) -> "Cost":
        """For a search over β."""
        if self.patterns:
            return self._replace(detector=passes * self.detector, law=self.patterns)
        return Cost(self.arrivals, passes * (self.detector + self.law))


class CountModel(ABC):
    """The law of the number of molecules that a receiver counts in a slot."""

    name: ClassVar[str]
    unused: ClassVar[tuple[str, ...]] = ()  # parameters that mean nothing under it
    takes_any_burst: ClassVar[bool] = False  # a fraction of a molecule can be simulated
    sees_separation: ClassVar[bool] = False  # the molecules of a burst share the separation of moving nodes
    has_fine_steps: ClassVar[bool] = False  # the rate can have many small jumps in β
    compiles_slowly: ClassVar[bool] = False  # so that sharing code among hops is worth some speed
    reverse_mode: ClassVar[bool] = True  # JAX can transpose its loops
    has_two_solvers: ClassVar[bool] = False  # a quick one for a CPU, and a thorough one: see `Batch.thorough`
    # Parameters that leave a count's law as it is. Neighbouring links that differ only in them share the
    # work. Those of the noise come last.
    after_the_law: ClassVar[tuple[str, ...]] = ()

    @property
    def shares_laws(self) -> bool:
        return bool(self.after_the_law)

    @abstractmethod
    def counter(self) -> "Counter":
        """Its formulas. Import them here, since they bring JAX."""

    @abstractmethod
    def cost(self, structure: Structure, sample: Sample, thorough: bool) -> Cost:
        """Of one link's hops, without their arrivals."""

    def compile_seconds(self, structure: Structure) -> float:
        """For the plainest task, and any quick solver."""
        return 1.5

    def numbers_per_link(self, structure: Structure) -> int:
        """The size of its largest arrays, which sets how many links fit in a tile."""
        return structure.slots + structure.reach

    def shared_bytes(self, structure: Structure) -> int | None:
        """The size of a link's `Counter.arrivals`; None if they are not worth sharing among links."""
        return None

    def takes_a_delay(self, structure: Structure) -> bool:
        return not (self.sees_separation and structure.channel_model.shares_separation)

    def refuse_delay(self, structure: Structure) -> None:
        if not self.takes_a_delay(structure):
            raise InputError(
                f"{self.name} statistics do not model a receiver_delay between moving nodes; leave it at 0, "
                'use statistics = "gaussian", or a channel with fixed nodes'
            )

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
