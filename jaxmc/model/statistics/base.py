"""What the rest of jaxmc may ask of a count model without starting JAX."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from ...parameters import Parameter
from ..core.parameters import LinkParameters
from ..core.structure import Structure

if TYPE_CHECKING:
    from ..signal.receptors import Receptors
    from .solver import CountSolver


class CountModel(ABC):
    """The law of the number of molecules that a receiver counts in a slot."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # the rows that it adds to the table
    # Tried in turn, each on the links that the one before could not do.
    solvers: ClassVar[tuple[str, ...]] = ("formulas",)
    burst_law: ClassVar[str] = "binomial"
    takes_normal_noise: ClassVar[bool] = True  # from `noise_var` and `counting_error`
    is_exact: ClassVar[bool] = False  # its counts are whole, so stray molecules can be a Poisson count
    needs: ClassVar[tuple[str, ...]] = ()  # parameters that must be given, though they need not be elsewhere
    counts_molecules: ClassVar[bool] = True  # otherwise its signal is in any unit, and a burst adds its mean
    is_the_papers: ClassVar[bool] = False  # see `pipeline.assumptions`. It simulates whole bursts only

    @abstractmethod
    def solver(self, name: str) -> "CountSolver":
        """Import it here, since it brings JAX."""

    @property
    def unused(self) -> tuple[str, ...]:
        """Parameters that mean nothing under it."""
        return () if self.takes_normal_noise else ("noise_var", "counting_error")

    def check(self, structure: Structure, is_network: bool) -> None:  # noqa: B027 (most take any link)
        """Refuse a link that it cannot describe."""

    def receptors(self, link: LinkParameters) -> "Receptors | None":
        """If it counts those, and not the molecules themselves."""
        return None

    def has_normal_noise(self, structure: Structure) -> bool:
        """Whether its stray molecules are. It only guides the scheduling."""
        return not self.is_exact or (self.takes_normal_noise and structure.has_noise_var)

    def follows_motion(self, structure: Structure) -> bool:
        """Whether the molecules of a burst share the separation of moving nodes, or only its mean effect."""
        return False

    def solvers_for(self, structure: Structure) -> tuple[str, ...]:
        return self.solvers

    def why_no_formula(self, structure: Structure, has_votes: bool) -> str | None:
        return None

    def limits(self, precision: str) -> Mapping[str, float]:
        """The most that it takes of any parameter."""
        return {}
