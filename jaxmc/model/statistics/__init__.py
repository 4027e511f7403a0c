"""The count models. Each is a folder: its name and cost in `__init__`, and its formulas beside that."""

from ..structure import Structure
from .base import CountModel
from .exact import Binomial, Poisson
from .gaussian import Gaussian

__all__ = ["COUNT_MODELS", "CountModel", "why_not_finite"]

# The first is the default.
COUNT_MODELS: dict[str, CountModel] = {model.name: model for model in (Gaussian(), Binomial(), Poisson())}


def why_not_finite(structure: Structure, precision: str) -> str:
    """The cause to report when a link's results are not finite."""
    return (
        structure.channel_model.why_not_finite(precision)
        + COUNT_MODELS[structure.statistics].why_not_finite()
    )
