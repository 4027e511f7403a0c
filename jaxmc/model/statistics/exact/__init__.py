"""Binomial and Poisson counts, exact over every pattern of earlier symbols.

The generating function of a count is a product with one factor for each burst, so 2^L patterns cost L
factors.

    bursts     one burst's factor
    law        their product; `fixed_nodes` and `moving_nodes` are its two forms
    contour    the circle on which to invert it so that the tails keep their digits
    inversion  the tails, on a window of thresholds
    search     the best threshold, or the rates at a given one
    counter    all that, behind the interface of a count model
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...structure import Structure
from ..base import CountModel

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

    def limits(self, precision: str) -> Mapping[str, float]:
        counts = ("molecules", "source_molecules", "noise_mean", "noise_var", "counting_error")
        return {name: _LARGEST_COUNT[precision] for name in counts if name not in self.unused}

    def detector_seconds(self, structure: Structure) -> float:
        moving = structure.channel_model.shares_separation
        passes = 1 + (structure.hops > 1) * structure.slots / 4
        tables = 1 if structure.average == "last" and structure.hops == 1 else structure.slots
        return passes * structure.slots * (3e-4 if moving else 1e-6) + 1e-5 * tables

    def compile_seconds(self, structure: Structure) -> float:
        copies = 1 + (structure.hops > 1 and (structure.average, structure.detector) != ("frame", "per_slot"))
        return copies * (25.0 if structure.channel_model.shares_separation else 7.0)

    def numbers_per_link(self, structure: Structure) -> int:
        channel = structure.channel_model
        whole_table = "age" in channel.inputs and not channel.shares_separation
        return structure.slots * (structure.slots if whole_table else 1)

    def why_not_finite(self) -> str:
        return (
            f", or {self.name} statistics cannot resolve this link: beta is within about 1e-6 of 0 or 1, "
            "or the count's law or the nodes' walk needs more resolution than docs/statistics.md allows"
        )


class Binomial(_Exact):
    name = "binomial"

    def counter(self) -> "Counter":
        from .counter import BinomialCounter

        return BinomialCounter()


class Poisson(_Exact):
    name = "poisson"
    unused = ("noise_var", "counting_error")

    def counter(self) -> "Counter":
        from .counter import PoissonCounter

        return PoissonCounter()
