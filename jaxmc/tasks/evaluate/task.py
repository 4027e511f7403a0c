"""A link's metrics at its own β."""

from functools import partial

from ...model.topology import metrics
from .compute import with_gradients

compute = partial(with_gradients, metrics)
