"""The best design where counts are whole, so that the error rate has a local optimum for each threshold.

1. Descend on the smooth curve through the scallops. Its optimum tells which thresholds are worth trying.
2. From there, each start descends with some of those thresholds held, which is a smooth problem too.
   If the farthest from them wins, try beyond it.
3. Those descents are rough. Finish the winner's on the true curve.

All the starts of a link take these steps together.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...model.core.thresholds import HELD, SMOOTH, TRUE, USED, Thresholds
from ...model.pipeline.receiving import has_whole_counts
from ...model.pipeline.schemes import why_not_smooth
from ...model.statistics import COUNT_MODELS
from .lagrangian import Descent, Lane, ranked
from .problem import Outcome, Problem
from .space import off_the_bounds

_SLACK = 2e-4  # of a rough descent, in relative terms
_LAST_STEPS = 50  # are kept for the true curve, however the search stands


def has_scallops(problem: Problem) -> bool:
    """Whether it has some that this search can deal with. An optimiser of the user's sees the true curve."""
    link, goal = problem.link, problem.goal
    return (
        COUNT_MODELS[link.structure.statistics].is_exact
        and link.structure.is_plain
        and link.detector.seeks_least_error
        and not why_not_smooth(link.structure, ())
        and not (goal.searches_beta or goal.has_own_code or goal.steps < 2 * _LAST_STEPS)
    )


class Stage(NamedTuple):
    """Of each lane."""

    wanted: Thresholds
    offset: Array  # of its held thresholds from the last winner's, in counts


def first_stage(problem: Problem) -> Stage:
    link = problem.link
    kind = jnp.where(has_whole_counts(link), SMOOTH, TRUE).astype(link.beta.dtype)
    # Along a chain, each hop has thresholds. Those are only smoothed and released.
    rows = problem.goal.combinations * link.slots
    held = jnp.zeros((rows, len(kind)), kind.dtype) if link.topology.hop_count(link.structure) == 1 else None
    return Stage(Thresholds(kind, held), jnp.zeros_like(kind))


def _offsets_to_try(problem: Problem, last: Array, start: Array) -> tuple[Array, Array]:
    """For each start; and whether it is worth a descent. `last` is the offset that has just won, if any."""
    if not problem.has_one_threshold:  # they move together, and each start rounds them at another phase
        return (start + 0.5) / problem.goal.starts - 0.5, start >= 0
    # -0.5, 0.5, -1.5, ...: the whole counts on either side of a smooth threshold.
    around = (start // 2 + 0.5) * jnp.where(start % 2 == 1, 1, -1) * (problem.goal.starts > 1)
    # The least error has one dip over the thresholds, so the nearest two hold it.
    return jnp.where(last == 0, around, start * jnp.sign(last)), (start < 2) | problem.may_end_on_a_jump


def roughly(stage: Stage, lane: Lane) -> Lane:
    """The smooth curve only tells where to look, so its descent may stop early."""
    return lane._replace(slack=_SLACK * (stage.wanted.kind == SMOOTH).astype(lane.slack.dtype))


def next_stage(
    problem: Problem, descent: Descent, stage: Stage, lane: Lane, steps_taken: Array
) -> tuple[Stage, Lane]:
    """For the links whose starts have all ended."""
    starts, kind = problem.goal.starts, stage.wanted.kind
    start, link = np.divmod(np.arange(len(kind)), len(kind) // starts)

    def of_the_link(reduction: Callable[..., Array], by_lane: Array) -> Array:
        return reduction(by_lane.reshape(starts, -1), 0)[link]

    is_late = steps_taken >= problem.goal.steps - _LAST_STEPS
    has_ended = (lane.slack > 0) & (is_late | ~of_the_link(jnp.any, descent.unfinished(lane, kind != HELD)))
    winner = of_the_link(jnp.argmin, ranked(lane.found, starts)) * (len(kind) // starts) + link
    best, (wanted, offset) = jax.tree.map(lambda x: x[..., winner], (lane, stage))
    found, is_feasible = best.found, best.found.violation == 0

    # Each lane next `tries` other thresholds, `holds` some, or has the true ones; it `runs`, or else rests.
    # Unless the link tries thresholds, only its first start runs, to finish the winner's descent.
    tries = keeps_the_winner = holds = jnp.zeros_like(has_ended)
    runs = jnp.asarray(start == 0)
    if wanted.held is not None:
        ends = (of_the_link(end, stage.offset) for end in (jnp.min, jnp.max))
        is_farthest = (offset != 0) & (offset == jnp.where(offset < 0, *ends)) & problem.may_end_on_a_jump
        tries = ((kind == SMOOTH) | is_farthest) & is_feasible & ~is_late
        holds = tries | ((kind == HELD) & is_feasible & problem.may_end_on_a_jump)
        keeps_the_winner = tries & (kind == HELD) & (start == 0)
        offset, is_worth = _offsets_to_try(problem, offset, jnp.asarray(start, kind.dtype))
        wanted = wanted._replace(held=found.results[USED] + jnp.where(tries, offset, 0))
        runs = jnp.where(tries, is_worth & ~keeps_the_winner, runs)

    position = jnp.where(tries, off_the_bounds(found.position), found.position)
    again = descent.start(position, lane.unit, Outcome(best.shares, best.multipliers, found.results))
    again = again._replace(
        multipliers=best.multipliers,
        shares=best.shares,
        penalty=jnp.where(tries, again.penalty, best.penalty),
        done=~runs,
        found=jax.tree.map(partial(jnp.where, keeps_the_winner), found, again.found),
        slack=jnp.where(tries, lane.slack, 0),
    )
    new = Stage(wanted._replace(kind=jnp.where(holds, HELD, TRUE).astype(kind.dtype)), offset)
    return jax.tree.map(partial(jnp.where, has_ended), (new, again), (stage, lane))
