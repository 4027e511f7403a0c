"""Limits by the augmented Lagrangian: descend on a penalised objective, update the multipliers, repeat."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ...numerics.special import epsilon
from .problem import Outcome, Problem
from .steppers import Given, QuasiNewton, Sample

Rest = TypeVar("Rest")
_FIRST_PENALTY, _LAST_PENALTY = 30.0, 1e8
_SAME_PLACE = 1e-3  # radians


class Found(NamedTuple):
    """The best position a lane has seen: the lowest that is feasible, or else the least infeasible."""

    position: Array
    value: Array
    violation: Array
    converged: Array
    results: dict[str, Array]


class Lane(NamedTuple):
    position: Array
    stepper: optax.OptState
    multipliers: Array
    shares: Array  # the multipliers of each combination's objective, which add up to 1
    penalty: Array
    residual: Array  # how far the last descent ended from meeting the limits
    stalls: Array
    steps: Array
    fresh: Array  # the merit function has just changed
    done: Array
    found: Found
    unit: Array  # for `Problem.scale`
    slack: Array  # a descent that only guides a later one may end this far off


def ranked(found: Found, starts: int) -> Array:
    """`[starts, links]`, lowest for the best. If no start of a link is feasible, the nearest is."""
    value, violation = (x.reshape(starts, -1) for x in (found.value, found.violation))
    return jnp.where((violation == 0).any(0), jnp.where(violation == 0, value, jnp.inf), violation)


def merit(objective: Array, limits: Array, multipliers: Array | float, penalty: Array | float) -> Array:
    pressure = jnp.maximum(0, multipliers + penalty * limits)
    return objective + ((pressure**2 - multipliers**2) / (2 * penalty)).sum(0)


def _greatest(objectives: Array, shares: Array, penalty: Array) -> tuple[Array, Array]:
    """The greatest objective, made smooth as a limit is; and the next shares.

    It is the least t, subject to each objective being at most t. That t has a closed form.
    """
    if len(objectives) == 1:
        return objectives[0], shares
    pressure = lax.stop_gradient(shares + penalty * (objectives - objectives.max(0)))
    ranks = jnp.arange(1, len(pressure) + 1, dtype=pressure.dtype).reshape(-1, *[1] * (pressure.ndim - 1))
    new = jnp.maximum(pressure - ((jnp.cumsum(-jnp.sort(-pressure, 0), 0) - 1) / ranks).max(0), 0)
    return (new * objectives - (new - shares) ** 2 / (2 * penalty)).sum(0), new


def _gradient(function: Callable[[Array], tuple[Array, Rest]], position: Array) -> tuple[Array, Rest]:
    """Of each lane's value by its own coordinates. Forward mode wins while they are few."""
    if len(position) <= 3:
        slopes, rest = jax.jacfwd(lambda shift: function(position + shift[:, None]), has_aux=True)(
            jnp.zeros(len(position), position.dtype)
        )
        return slopes.T, rest
    values, pull_back, rest = jax.vjp(function, position, has_aux=True)
    return pull_back(jnp.ones_like(values))[0], rest


class Descent:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._goal, like = problem, problem.goal, problem.link.beta
        own = self._goal.optimizer
        self._stepper = QuasiNewton(self._goal.coordinates) if own is None else Given(own)
        # Aim this far inside each limit, so that the answer meets it outright and not just nearly.
        self._margin = min(
            epsilon(like) ** (0.45 if like.dtype == jnp.float64 and own is None else 0.35), 3e-5
        )

    def start(self, position: Array, unit: Array, like: Outcome) -> Lane:
        zero, no = jnp.zeros_like(position[0]), jnp.zeros(position.shape[1], bool)
        return Lane(
            position,
            self._stepper.start(position),
            multipliers=jnp.zeros_like(like.limits),
            shares=jnp.full_like(like.objective, 1 / len(like.objective)),
            penalty=zero + _FIRST_PENALTY,
            residual=zero + jnp.inf,
            stalls=zero,
            steps=zero,
            fresh=~no,
            done=no,
            found=Found(position, zero + jnp.inf, zero + jnp.inf, no, like.results),
            unit=unit,
            slack=zero,
        )

    def step(self, lane: Lane, outcome_at: Callable[[Array], Outcome]) -> Lane:
        problem, goal, margin = self._problem, self._goal, self._margin + lane.slack

        def merits(position: Array) -> tuple[Array, tuple[Array, Outcome]]:
            outcome = outcome_at(position)
            outcome = outcome._replace(objective=problem.scale(outcome.objective, lane.unit))
            greatest = _greatest(outcome.objective, lane.shares, lane.penalty)[0]
            values = merit(greatest, outcome.limits + margin, lane.multipliers, lane.penalty)
            return values, (values, outcome)

        def value_of_lane(index: Array, position: Array) -> Array:
            objective, limits, _ = problem.lane(index).outcome(position[:, None])
            objective = problem.scale(objective, lane.unit[index])
            objective = _greatest(objective, lane.shares[:, index, None], lane.penalty[index])[0]
            return merit(
                objective, limits + margin[index], lane.multipliers[:, index, None], lane.penalty[index]
            )[0]

        gradient, (value, (objective, limits, results)) = _gradient(merits, lane.position)
        multipliers = jnp.maximum(0, lane.multipliers + lane.penalty * (limits + margin))
        shares, objective = _greatest(objective, lane.shares, lane.penalty)[1], objective.max(0)
        changes = jnp.concatenate([multipliers - lane.multipliers, shares - lane.shares])
        residual = jnp.abs(changes).max(0) / lane.penalty
        met = residual <= margin
        # While the multipliers are still off, a rough minimum improves them as much as an exact one.
        enough = jnp.where(met, 0, jnp.minimum(residual, 3e-3)) + 10 * lane.slack
        sample = Sample(lane.position, value, gradient)
        move = self._stepper.advance(lane.stepper, sample, lane.fresh, enough, value_of_lane)

        found = lane.found
        violation = jnp.where(limits.max(0) <= 4 * epsilon(limits), 0, limits.max(0))
        better = (violation < found.violation) | ((violation == found.violation) & (objective <= found.value))
        seen, missed = (jnp.where(jnp.isnan(objective), jnp.inf, x) for x in (objective, violation))
        here = Found(lane.position, seen, missed, found.converged, results)
        found = jax.tree.map(
            lambda new, old: jnp.where((better & ~jnp.isnan(objective)) | (lane.steps == 0), new, old),
            here,
            found,
        )

        ended = move.level | move.spent
        slow = ended & ~met & (residual > 0.1 * lane.residual)
        stalls = lane.stalls + (move.spent & met & (goal.optimizer is None))
        converged = move.level & met
        # A weak penalty can let a lane slide onto an infeasible plateau, with no gradient to bring it back.
        lost = slow & (residual > 0.9 * lane.residual) & (violation > 0.01) & (found.violation == 0)
        return Lane(
            jnp.where(lost, found.position, move.position),
            move.state,
            jnp.where(ended, jnp.where(lost, 0, multipliers), lane.multipliers),
            jnp.where(ended, shares, lane.shares),
            jnp.where(slow & (move.level | (goal.optimizer is None)), 10 * lane.penalty, lane.penalty),
            jnp.where(ended, residual, lane.residual),
            stalls,
            lane.steps + 1,
            ended,
            converged | (stalls >= 2) | (lane.penalty > _LAST_PENALTY),
            found._replace(converged=converged),
            lane.unit,
            lane.slack,
        )

    def unfinished(self, lane: Lane, are_alike: Array | bool = True) -> Array:
        """A start gives up if another of its point has converged on something as good.

        It does so after a fair try, or as soon as it reaches the same place on a problem that is alike.
        """
        starts, coordinates = self._goal.starts, len(lane.position)
        value = jnp.where(lane.found.violation == 0, lane.found.value, jnp.inf)
        settled = jnp.where(lane.found.converged, value, jnp.inf).reshape(starts, -1)
        beaten = jnp.tile(settled.min(0), starts) < value + 10 * (self._margin + lane.slack)
        places = lane.found.position.reshape(coordinates, starts, -1)
        best = jnp.take_along_axis(places, jnp.argmin(settled, 0)[None, None], 1)[:, 0]
        has_arrived = jnp.abs(lane.position - jnp.tile(best, starts)).max(0) < _SAME_PLACE + 100 * lane.slack
        has_arrived &= are_alike
        return ~lane.done & ~(beaten & (has_arrived | (lane.steps >= 60 + 10 * coordinates)))
