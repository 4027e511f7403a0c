"""Constrained design by gradient: screen many candidates, then descend from the best few."""

import jax
import jax.numpy as jnp
from jax import Array

from ...model.batch import Batch
from ...numerics.special import epsilon
from ...parameters.values import PerSlot
from .lagrangian import descend, merit
from .problem import Problem
from .settings import Goal
from .space import candidates, place

_CANDIDATES_PER_START = 16
_SCREENING_PENALTY = 100.0


def _repeated(link: Batch, times: int) -> Batch:
    return jax.tree.map(lambda x: jnp.concatenate([x] * times), link)


def solve(link: Batch, goal: Goal) -> tuple[Batch, dict[str, Array]]:
    """The best link found, and its metrics with `converged` and `feasible`."""
    # A lane is one start of one point. The problem is built for them all, so every step is one wide batch.
    problem = Problem(_repeated(link, goal.starts), goal)
    trials = candidates(link, goal, _CANDIDATES_PER_START * goal.starts)
    trials = trials.reshape(_CANDIDATES_PER_START, goal.starts, *trials.shape[1:]).swapaxes(1, 2)
    trials = trials.reshape(*trials.shape[:2], -1)
    raw, limits = jax.lax.map(problem.raw, trials)
    problem = problem.scaled_for(raw.reshape(-1, len(link.beta)), goal.starts)
    scores = jax.vmap(lambda r, c: merit(problem.scale(r), c, 0.0, _SCREENING_PENALTY))(raw, limits)
    chosen = jnp.argmin(jnp.where(jnp.isnan(scores), jnp.inf, scores), axis=0)
    found = descend(problem, jnp.take_along_axis(trials, chosen[None, None], 0)[0], goal)

    found = jax.tree.map(lambda x: x.reshape(*x.shape[:-1], goal.starts, -1), found)
    feasible = (found.violation == 0).any(0)
    rank = jnp.where(feasible, jnp.where(found.violation == 0, found.value, jnp.inf), found.violation)
    best = place(link, goal, jnp.take_along_axis(found.position, jnp.argmin(rank, 0)[None, None], 1)[:, 0])
    # Starts that reach the same optimum differ by rounding; it is enough that one of them converged.
    tied = rank <= rank.min(0) + epsilon(rank) ** (1 / 3) * (1 + jnp.abs(rank.min(0)))
    results = Problem(best, goal).results(best)
    converged = (found.converged & tied).any(0) & feasible
    if goal.maximize and isinstance(goal.objective, str):
        converged &= results[goal.objective] > 0  # a plateau at 0 is level, but it is no optimum
    return best, results | {"converged": converged, "feasible": feasible}


def design_columns(link: Batch, goal: Goal) -> dict[str, Array]:
    best, results = solve(link, goal)
    for free in goal.free:
        value = best.named[free.name]
        results.update(
            zip(free.columns, value.values.T if isinstance(value, PerSlot) else [value], strict=True)
        )
    return results
