"""Limits by the augmented Lagrangian: descend on a penalised objective, update the multipliers, repeat."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...model.statistics import COUNT_MODELS
from ...numerics.loops import settle
from ...numerics.special import epsilon
from .problem import Problem
from .settings import Goal
from .steppers import Given, QuasiNewton, Sample

_FIRST_PENALTY, _LAST_PENALTY = 30.0, 1e8


class Found(NamedTuple):
    """The best position a lane has seen: the lowest that is feasible, or else the least infeasible."""

    position: Array
    value: Array
    violation: Array
    converged: Array


class _Lane(NamedTuple):
    position: Array
    stepper: Any
    multipliers: Array
    penalty: Array
    residual: Array  # how far the last descent ended from meeting the limits
    stalls: Array
    steps: Array
    fresh: Array  # the merit function has just changed
    done: Array
    found: Found


def merit(objective: Array, limits: Array, multipliers: Any, penalty: Any) -> Array:
    pressure = jnp.maximum(0, multipliers + penalty * limits)
    return objective + ((pressure**2 - multipliers**2) / (2 * penalty)).sum(0)


def _gradient(
    function: Callable[[Array], tuple[Array, Any]], position: Array, reversible: bool
) -> tuple[Array, Any]:
    """Of each lane's value by its own coordinates. Forward mode wins while they are few."""
    if len(position) <= 3 or not reversible:
        slopes, rest = jax.jacfwd(lambda shift: function(position + shift[:, None]), has_aux=True)(
            jnp.zeros(len(position), position.dtype)
        )
        return slopes.T, rest
    values, pull_back, rest = jax.vjp(function, position, has_aux=True)
    return pull_back(jnp.ones_like(values))[0], rest


def descend(problem: Problem, start: Array, goal: Goal) -> Found:
    stepper = QuasiNewton(len(start)) if goal.optimizer is None else Given(goal.optimizer)
    # Aim this far inside each limit, so that the answer meets it outright and not just nearly.
    margin = epsilon(start) ** (0.45 if start.dtype == jnp.float64 and goal.optimizer is None else 0.35)
    margin = min(margin, 3e-5)
    reversible = COUNT_MODELS[problem.link.structure.statistics].reverse_mode

    def step(lane: _Lane) -> _Lane:
        def merits(position: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            objective, limits = problem(position)
            values = merit(objective, limits + margin, lane.multipliers, lane.penalty)
            return values, (values, objective, limits)

        def value_of_lane(index: Array, position: Array) -> Array:
            objective, limits = problem.lane(index)(position[:, None])
            return merit(objective, limits + margin, lane.multipliers[:, index, None], lane.penalty[index])[0]

        gradient, (value, objective, limits) = _gradient(merits, lane.position, reversible)
        multipliers = jnp.maximum(0, lane.multipliers + lane.penalty * (limits + margin))
        residual = jnp.abs(multipliers - lane.multipliers).max(0) / lane.penalty
        met = residual <= margin
        # While the multipliers are still off, a rough minimum improves them as much as an exact one.
        enough = jnp.where(met, 0, jnp.minimum(residual, 3e-3))
        sample = Sample(lane.position, value, gradient)
        move = stepper.advance(lane.stepper, sample, lane.fresh, enough, value_of_lane)

        found = lane.found
        violation = jnp.where(limits.max(0) <= 4 * epsilon(limits), 0, limits.max(0))
        better = (violation < found.violation) | ((violation == found.violation) & (objective <= found.value))
        here = Found(lane.position, objective, violation, found.converged)
        found = jax.tree.map(
            lambda new, old: jnp.where(better & ~jnp.isnan(objective), new, old), here, found
        )

        ended = move.level | move.spent
        slow = ended & ~met & (residual > 0.1 * lane.residual)
        stalls = lane.stalls + (move.spent & met & (goal.optimizer is None))
        converged = move.level & met
        # A weak penalty can let a lane slide onto an infeasible plateau, with no gradient to bring it back.
        lost = slow & (residual > 0.9 * lane.residual) & (violation > 0.01) & (found.violation == 0)
        return _Lane(
            jnp.where(lost, found.position, move.position),
            move.state,
            jnp.where(ended, jnp.where(lost, 0, multipliers), lane.multipliers),
            jnp.where(slow & (move.level | (goal.optimizer is None)), 10 * lane.penalty, lane.penalty),
            jnp.where(ended, residual, lane.residual),
            stalls,
            lane.steps + 1,
            ended,
            converged | (stalls >= 2) | (lane.penalty > _LAST_PENALTY),
            found._replace(converged=converged),
        )

    def unfinished(lane: _Lane) -> Array:
        """After a fair try, a start gives up if another of its point has converged on something as good."""
        value = jnp.where(lane.found.violation == 0, lane.found.value, jnp.inf)
        settled = jnp.where(lane.found.converged, value, jnp.inf).reshape(goal.starts, -1).min(0)
        beaten = jnp.tile(settled, goal.starts) < value + 10 * margin
        return ~lane.done & ~(beaten & (lane.steps >= 60 + 10 * len(start)))

    zero, no = jnp.zeros_like(start[0]), jnp.zeros(start.shape[1], bool)
    multipliers = jnp.zeros(jax.eval_shape(problem, start)[1].shape, start.dtype)
    nothing = Found(start, zero + jnp.inf, zero + jnp.inf, no)
    first = _Lane(
        start,
        stepper.start(start),
        multipliers,
        zero + _FIRST_PENALTY,
        zero + jnp.inf,
        zero,
        zero,
        ~no,
        no,
        nothing,
    )
    return settle(step, unfinished, first, goal.steps).found
