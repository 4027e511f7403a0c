"""What the rest of jaxmc may ask of a count model without starting JAX."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from ...errors import InputError
from ..core.structure import Structure

if TYPE_CHECKING:
    from .solver import CountSolver


class CountModel(ABC):
    """The law of the number of molecules that a receiver counts in a slot."""

    name: ClassVar[str]
    # Tried in turn, each on the links that the one before could not do.
    solvers: ClassVar[tuple[str, ...]] = ("formulas",)
    burst_law: ClassVar[str] = "binomial"
    has_gaussian_noise: ClassVar[bool] = True  # otherwise `noise_mean` is that of a Poisson background
    counts_molecules: ClassVar[bool] = True  # otherwise its signal is in any unit, and a burst adds its mean
    is_the_papers: ClassVar[bool] = False  # see `pipeline.assumptions`. It simulates whole bursts only

    @abstractmethod
    def solver(self, name: str) -> "CountSolver":
        """Import it here, since it brings JAX."""

    @property
    def unused(self) -> tuple[str, ...]:
        """Parameters that mean nothing under it."""
        return () if self.has_gaussian_noise else ("noise_var", "counting_error")

    def follows_motion(self, structure: Structure) -> bool:
        """Whether the molecules of a burst share the separation of moving nodes, or only its mean effect."""
        return False

    def solvers_for(self, structure: Structure) -> tuple[str, ...]:
        return self.solvers

    def why_no_formula(self, structure: Structure, has_votes: bool) -> str | None:
        return None

    def refuse_delay(self, structure: Structure, name: str) -> None:
        if self.follows_motion(structure):
            raise InputError(
                f"{self.name} statistics do not model any {name} between moving nodes; leave it at 0, "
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
