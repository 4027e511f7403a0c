"""Which rows have results that can be trusted."""

from typing import Any

import jax
import numpy as np

from ..link.columns import THRESHOLD
from ..model.core.status import STATUS
from ..study.axes import Columns
from ..study.reduction import SCORE
from ..study.task import CARRIED


def is_resolved(name: str, column: Any) -> Any:
    """For NumPy and JAX arrays alike."""
    if name == STATUS:
        return column == 0
    if name == CARRIED:
        return ~np.any([np.isnan(x).reshape(len(x), -1).any(1) for x in jax.tree.leaves(column)], 0)
    if name in (*THRESHOLD, SCORE):  # a constant decision has an infinite threshold
        return column == column
    return column.__array_namespace__().isfinite(column)


def unresolved_rows(results: Columns) -> np.ndarray:
    suspects = [resolved for item in results.items() if not (resolved := is_resolved(*item)).all()]
    return np.flatnonzero(~np.all(suspects, 0)) if suspects else np.zeros(0, int)
