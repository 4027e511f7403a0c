"""The count models. Each is a folder: its name and cost in `__init__`, and its formulas beside that."""

from .base import CountModel
from .exact import Binomial, Poisson
from .gaussian import Gaussian

__all__ = ["COUNT_MODELS", "CountModel"]

# The first is the default.
COUNT_MODELS: dict[str, CountModel] = {model.name: model for model in (Gaussian(), Binomial(), Poisson())}
