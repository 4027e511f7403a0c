"""The count models: from a received signal to the distribution of its count, and so to a decision.

base           `CountModel`: what a model is, without JAX
receiver       `Receiver`: a signal, and what its receiver goes by
distribution   `CountDistribution`: the rates at any threshold, and at the best
solver         `CountSolver`: makes distributions. Its default goes `slot_by_slot`
searching      the best threshold, from tails alone
"""

from ..core.registry import by_name
from .base import CountModel

COUNT_MODELS: dict[str, CountModel] = by_name(
    __name__,
    "gaussian.Gaussian",
    "exact.Binomial",
    "exact.Poisson",
    "additive.Additive",
    "binding.Binding",
)
