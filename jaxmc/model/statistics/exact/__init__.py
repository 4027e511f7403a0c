"""Binomial and Poisson counts, exact over every pattern of earlier symbols.

A count is the sum of what each burst adds, so its law takes one step for each burst, and not one for each
pattern. There are two solvers, and each checks its own error:

    tables     quick to compile and to run, for the counts that most links have
    contours   for the links that `tables` cannot vouch for, and for accelerators

Both are told of a receiver by `lanes`, and of one burst by `bursts`. Between moving nodes, both integrate
over the `separations`. `counter` puts them behind the interface of a count model.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...structure import Structure
from ..base import Cost, CountModel, Sample
from . import costs

if TYPE_CHECKING:
    from ..counter import Counter

# Work grows as the root of a count, and rounding with it. Beyond these, neither is what the docs promise.
_LARGEST_COUNT = {"float64": 1e8, "float32": 1e5}


class _Exact(CountModel):
    takes_any_burst = True
    sees_separation = True
    has_fine_steps = True
    compiles_slowly = True
    reverse_mode = False
    has_two_solvers = True

    def limits(self, precision: str) -> Mapping[str, float]:
        counts = ("molecules", "source_molecules", "noise_mean", "noise_var", "counting_error")
        return {name: _LARGEST_COUNT[precision] for name in counts if name not in self.unused}

    def cost(self, structure: Structure, sample: Sample, thorough: bool) -> Cost:
        return costs.estimate(structure, sample, "noise_var" not in self.unused, thorough)

    def compile_seconds(self, structure: Structure) -> float:
        return (6.0 if structure.channel_model.shares_separation else 3.0) + 2 * (structure.hops > 1)

    def numbers_per_link(self, structure: Structure) -> int:
        channel = structure.channel_model
        whole_table = "age" in channel.inputs and not channel.shares_separation
        return structure.slots * (structure.slots if whole_table else 1) + structure.reach


class Binomial(_Exact):
    name = "binomial"
    after_the_law = ("threshold", "target_pf", "detector", "noise_mean", "noise_var", "counting_error")

    def counter(self) -> "Counter":
        from .counter import BinomialCounter

        return BinomialCounter()


class Poisson(_Exact):
    name = "poisson"
    after_the_law = ("threshold", "target_pf", "detector")
    unused = ("noise_var", "counting_error")

    def counter(self) -> "Counter":
        from .counter import PoissonCounter

        return PoissonCounter()
