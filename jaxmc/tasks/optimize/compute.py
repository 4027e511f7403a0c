"""Constrained design by gradient.

A *position* is a design in the search's own coordinates, and a *lane* is one start of one link.

1. Screen some positions for each lane, and take the best.
2. Descend from there, as `lagrangian` does.
3. For each link, keep its best lane.

Where the model compiles slowly, one loop takes both of the first steps, so that the model appears in it once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...model.core.status import STATUS, Status, needs_another_solver
from ...model.core.thresholds import EXCESS, HELD, TRUE, USED
from ...model.metrics.results import with_status
from ...model.pipeline.batch import Batch
from ...numerics.loops import blank_like, masked_while, unfolded
from ...numerics.special import epsilon
from ...parameters.values import PerSlot
from . import scallops
from .lagrangian import Descent, Found, Lane, merit, ranked
from .problem import Outcome, Problem
from .settings import Goal
from .space import candidates, place, repeated

_CANDIDATES_PER_START = 16
_SCREENING_PENALTY = 100.0


def _screened(problem: Problem, trials: Array, outcomes: Outcome) -> tuple[Array, Array]:
    """Each lane's best trial, and the unit that `Problem.scale` takes."""
    unit = problem.unit_for(outcomes.objective)
    scores = jax.vmap(lambda r, c: merit(problem.scale(r, unit).max(0), c, 0.0, _SCREENING_PENALTY))(
        *outcomes[:2]
    )
    chosen = jnp.argmin(jnp.where(jnp.isnan(scores), jnp.inf, scores), axis=0)
    return jnp.take_along_axis(trials, chosen[None, None], 0)[0], unit


def _in_two_loops(problem: Problem, trials: Array) -> Found:
    outcomes = lax.map(problem.outcome, trials)
    descent = Descent(problem)

    def step(lane: Lane) -> Lane:
        return descent.step(lane, problem.outcome)

    start = descent.start(*_screened(problem, trials, outcomes), jax.tree.map(lambda x: x[0], outcomes))
    return masked_while(step, descent.unfinished, unfolded(start), problem.goal.steps).found


class _Both(NamedTuple):
    number: Array  # of evaluations
    outcomes: Outcome  # of the trials
    lane: Lane
    failed: Array  # the quick solver could not vouch for some position
    stage: scallops.Stage | None


def _in_one_loop(problem: Problem, trials: Array) -> Found:
    descent, linearised = Descent(problem), jax.jit(problem.linearised)  # traced once for both uses
    last = len(trials) - 1

    def unfinished(state: _Both) -> Array:
        return descent.unfinished(state.lane, state.stage is None or state.stage.wanted.kind != HELD)

    def step(state: _Both) -> _Both:
        number, outcomes, lane, failed, stage = state
        position = jnp.where(number <= last, trials[jnp.minimum(number, last)], lane.position)
        active = (number <= last) | unfinished(state)
        wanted = stage and stage.wanted._replace(kind=jnp.where(number <= last, TRUE, stage.wanted.kind))
        here = linearised(position, active, wanted)
        failed |= active & needs_another_solver(here.outcome.results[STATUS])
        outcomes = jax.tree.map(
            lambda every, one: every.at[number].set(one, mode="drop"), outcomes, here.outcome
        )
        begun = descent.start(*_screened(problem, trials, outcomes), here.outcome)
        begun = scallops.roughly(stage, begun) if stage else begun
        moved = jax.tree.map(
            lambda new, old: jnp.where(active, new, old), descent.step(lane, here.near), lane
        )
        lane = jax.tree.map(lambda first, later: jnp.where(number <= last, first, later), begun, moved)
        if stage:
            stage, lane = scallops.next_stage(problem, descent, stage, lane, number - last)
        return _Both(number + 1, outcomes, lane, failed, stage)

    def going(state: _Both) -> Array:
        return (state.number <= last) | (
            unfinished(state).any() & (state.number <= last + problem.goal.steps)
        )

    no = jnp.zeros(trials.shape[-1], bool)
    stage = scallops.first_stage(problem) if scallops.has_scallops(problem) else None
    blank = blank_like(linearised, trials[0], no, stage and stage.wanted).outcome
    outcomes = jax.tree.map(lambda x: jnp.stack([x] * len(trials)), blank)
    lane = descent.start(trials[0], blank.objective[0], blank)
    end = lax.while_loop(going, step, _Both(jnp.zeros((), int), outcomes, lane, no, stage))
    # The best design could lie just where the quick solver failed.
    failed = jnp.tile(end.failed.reshape(problem.goal.starts, -1).any(0), problem.goal.starts)
    results = {name: x for name, x in end.lane.found.results.items() if name not in (USED, EXCESS)}
    status = jnp.where(failed, Status.TOO_SMALL.value, results[STATUS])
    return end.lane.found._replace(results=with_status(results, status, status))


def solve(link: Batch, goal: Goal) -> tuple[Batch, dict[str, Array]]:
    """The best link found, and its metrics with `converged` and `feasible`."""
    # The problem is built for all the lanes, so every step is one wide batch.
    problem = Problem(repeated(link, goal.starts), goal)
    trials = candidates(link, goal, _CANDIDATES_PER_START * goal.starts)
    trials = trials.reshape(_CANDIDATES_PER_START, goal.starts, *trials.shape[1:]).swapaxes(1, 2)
    search = _in_two_loops if link.has_fixed_loops else _in_one_loop
    found = search(problem, trials.reshape(*trials.shape[:2], -1))

    found = jax.tree.map(lambda x: x.reshape(*x.shape[:-1], goal.starts, -1), found)
    feasible = (found.violation == 0).any(0)
    rank = ranked(found, goal.starts)
    winner = jnp.argmin(rank, 0)[None]
    one = link.updated({name: jnp.full_like(link.beta, each[0]) for name, each in goal.over})
    best = place(one, goal, jnp.take_along_axis(found.position, winner[None], 1)[:, 0])
    # Starts that reach the same optimum differ by rounding; it is enough that one of them converged.
    tied = rank <= rank.min(0) + epsilon(rank) ** (1 / 3) * (1 + jnp.abs(rank.min(0)))
    results = {name: jnp.take_along_axis(x, winner, 0)[0] for name, x in found.results.items()}
    converged = (found.converged & tied).any(0) & feasible
    if goal.maximize and isinstance(goal.objective, str):
        converged &= results[goal.objective] > 0  # a plateau at 0 is level, but it is no optimum
    elif goal.maximize and goal.metrics:
        converged &= results["objective"] != 0
    return best, results | {"converged": converged, "feasible": feasible}


def design_columns(link: Batch, goal: Goal) -> dict[str, Array]:
    best, results = solve(link, goal)
    for free in goal.free:
        value = best.named[free.name]
        results.update(
            zip(free.columns, value.values.T if isinstance(value, PerSlot) else [value], strict=True)
        )
    return results | {entry.name: best.named[entry.name] for entry in goal.formulas}
