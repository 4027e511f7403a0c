"""Binomial and Poisson counts, exact over every pattern of earlier symbols.

A count is the sum of what each burst adds, so its law takes one step for each burst, and not one for each
pattern. There are two solvers, and each bounds its own error:

    tables      the CPU's fast path, for the counts that most links have
    transform   for accelerators, far tails and huge counts. It inverts the `generating` function

Both end in a `table` of the count's law, where `threshold` finds the best one.
Between moving nodes, both integrate over the `separations`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...core.structure import Structure
from ..base import CountModel
from .room import LARGEST_COUNT

if TYPE_CHECKING:
    from ..solver import CountSolver


class _Exact(CountModel):
    solvers = ("tables", "transform")
    is_exact = True

    def solver(self, name: str) -> "CountSolver":
        if name == "tables":
            from .tables.solver import TableSolver

            return TableSolver()
        from .transform.solver import TransformSolver

        return TransformSolver()

    def follows_motion(self, structure: Structure) -> bool:
        return structure.channel_model.shares_separation

    def why_no_formula(self, structure: Structure, has_votes: bool) -> str | None:
        if self.follows_motion(structure) and structure.samples_in_a_slot > 1:
            return "between moving nodes, several samples have a formula under gaussian statistics only"
        return None

    def limits(self, precision: str) -> Mapping[str, float]:
        counts = (
            "molecules",
            "source_molecules",
            "interferer_molecules",
            "noise_mean",
            "noise_var",
            "counting_error",
        )
        return {name: LARGEST_COUNT[precision] for name in counts if name not in self.unused}


class Binomial(_Exact):
    name = "binomial"

    def solvers_for(self, structure: Structure) -> tuple[str, ...]:
        # A table takes a burst as one binomial count, and several samples make it a sum of them.
        return self.solvers[-1:] if structure.samples_in_a_slot > 1 else self.solvers

    def why_no_formula(self, structure: Structure, has_votes: bool) -> str | None:
        if structure.samples_in_a_slot > 1 and (has_votes or not structure.is_plain):
            return (
                "under binomial statistics, several samples have a formula for a single threshold only"
                + ' (statistics = "poisson" has one)' * (not self.follows_motion(structure))
            )
        return super().why_no_formula(structure, has_votes)


class Poisson(_Exact):
    name = burst_law = "poisson"
    takes_normal_noise = False
