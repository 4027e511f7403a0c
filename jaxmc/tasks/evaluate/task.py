"""The task `evaluate`."""

from typing import TYPE_CHECKING

from ...link.columns import ADDED, METRICS
from ...model.pipeline.schemes import check_formula
from ...parameters.formulas import OF_THE_CHANNEL
from ...study.task import Prepared, Scope
from ..gradients.task import Differentiable

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch


class Evaluate(Differentiable):
    name = "evaluate"
    meanings = METRICS | ADDED

    @classmethod
    def metrics_of(cls, scope: Scope) -> tuple[str, ...]:
        return (*(name for name in cls.meanings if name not in ADDED), *scope.added_metrics)

    def check(self, scope: Scope) -> None:
        for structure in scope.structures:
            check_formula(structure)
        super().check(scope)

    @property
    def shares_arrivals(self) -> bool:
        return not self.of and self.selection.names.isdisjoint(OF_THE_CHANNEL)

    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from ...model.metrics.results import metrics
        from ...model.pipeline.receiving import arrivals_of

        return metrics(link, prepared.arrivals or arrivals_of(link))
