"""The task `evaluate`."""

from typing import TYPE_CHECKING

from ...link.columns import METRICS, THRESHOLD
from ...study.task import Prepared, Scope
from ..gradients.task import Differentiable

if TYPE_CHECKING:
    from jax import Array

    from ...model.batch import Batch


class Evaluate(Differentiable):
    name = "evaluate"
    meanings = METRICS | THRESHOLD

    @classmethod
    def metrics_of(cls, scope: Scope) -> tuple[str, ...]:
        return (*(name for name in cls.meanings if name not in THRESHOLD), *scope.threshold_column)

    @property
    def shares_arrivals(self) -> bool:
        return not self.of

    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from ...model.topology.route import arrivals_of, metrics

        return metrics(link, prepared.arrivals or arrivals_of(link))
