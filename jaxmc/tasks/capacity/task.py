"""The task `capacity`."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ...link.columns import CAPACITY_METRICS
from ...model.core.structure import Structure
from ...model.pipeline.schemes import check_prior_is_free, has_one_threshold
from ...model.topologies import hop_count
from ...scheduling import schedule_of
from ...scheduling.costs import Cost
from ...study.rows import Rows
from ...study.task import Prepared, Scope
from ..evaluate.task import Evaluate

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch

BETA_IS_SEARCHED = "the capacity is the best rate over every beta"


def search_cost(cost: Cost, structure: Structure, rows: Rows) -> Cost:
    """With the passes that a search over β takes."""
    fixed_count = bool({"threshold", "target_pf"} & set(rows.given)) or has_one_threshold(structure)
    halvings = schedule_of(structure).halvings if structure.is_plain else 50
    return cost.over_priors(halvings + (100 if fixed_count else 60 if hop_count(structure) > 1 else 20))


class Capacity(Evaluate):
    name = "capacity"
    meanings = CAPACITY_METRICS
    cpu_tile = 4096
    bytes_per_row = 12_000  # its probes
    call_seconds = 0.15

    @property
    def searches_beta(self) -> bool:
        return True

    def check(self, scope: Scope) -> None:
        super().check(scope)
        for structure in scope.structures:
            check_prior_is_free(structure)

    def why_ignored(self, name: str) -> str | None:
        return BETA_IS_SEARCHED if name == "beta" else super().why_ignored(name)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        return super().seconds(search_cost(cost, structure, rows), structure, rows)

    def beside_the_law(self, after_the_law: Collection[str]) -> set[str]:
        shared = super().beside_the_law(after_the_law)
        return shared and shared | {"relay_pd", "relay_pf"}  # they change only the chance of emitting

    def compile_seconds(self, plainest: float) -> float:
        return super().compile_seconds(plainest + 2)

    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from ...model.metrics.capacity import capacity
        from ...model.pipeline.receiving import arrivals_of

        return capacity(link, prepared.arrivals or arrivals_of(link))
