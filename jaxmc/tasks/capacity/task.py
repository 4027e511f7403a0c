"""A link's capacity, and its metrics at the best β."""

from functools import partial

from ...model.capacity import capacity
from ..evaluate.compute import with_gradients

compute = partial(with_gradients, capacity)
