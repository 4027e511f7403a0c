"""The paper's model: ISI, interference and the counting error make one Gaussian."""

from typing import TYPE_CHECKING

from ..base import CountModel

if TYPE_CHECKING:
    from ..solver import CountSolver


class Gaussian(CountModel):
    name = "gaussian"
    is_the_papers = True

    def solver(self, name: str) -> "CountSolver":
        from .solver import GaussianSolver

        return GaussianSolver()
