"""Trying again, with a larger solver, the links that one could not do."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from ..model.core.status import needs_another_solver

Attempt = TypeVar("Attempt")
Results = TypeVar("Results")


def with_rows(column: np.ndarray, values: object, rows: np.ndarray) -> np.ndarray:
    column = column.copy()
    column[rows] = values
    return column


def retried(
    results: Results,
    status_of: Callable[[Results], np.ndarray],
    attempts: Iterable[Attempt],
    run: Callable[[Attempt, np.ndarray], Results],
) -> Results:
    """`run` gives the results of some rows. An attempt that no row needs is never compiled."""
    for attempt in attempts:
        if len(rows := np.flatnonzero(needs_another_solver(status_of(results)))):
            results = jax.tree.map(partial(with_rows, rows=rows), results, run(attempt, rows))
    return results
