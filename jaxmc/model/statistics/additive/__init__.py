"""A sensor that sees too many molecules to count: a burst adds exactly its mean, and the noise is normal.

patterns   the ISI of every pattern of symbols, as a mixture of normal laws
solver     its tails and its best thresholds, in whatever unit the sensor has
"""

from typing import TYPE_CHECKING

from ..base import CountModel

if TYPE_CHECKING:
    from ..solver import CountSolver


class Additive(CountModel):
    name = "additive"
    solvers = ("patterns",)
    burst_law = "mean"
    counts_molecules = False
    needs = ("noise_var",)

    def solver(self, name: str) -> "CountSolver":
        from .solver import AdditiveSolver

        return AdditiveSolver()

    @property
    def unused(self) -> tuple[str, ...]:
        return ("counting_error",)
