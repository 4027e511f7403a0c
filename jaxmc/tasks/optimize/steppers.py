"""Unconstrained descent with optax, one evaluation a step for every lane. Lanes are the last axis.

A stepper's `advance` is told which lanes begin a `fresh` descent, and how small a gradient is `enough`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ...numerics.special import epsilon

_LONGEST_STEP = 0.5  # radians; a longer one could leap from a slope onto a plateau
_MOST_TRIES = 25
Tree = TypeVar("Tree")
ValueOfLane = Callable[[Array, Array], Array]  # of a lane's number and a position


class Sample(NamedTuple):
    position: Array
    value: Array
    gradient: Array


class Move(NamedTuple):
    position: Array  # where to evaluate next
    state: optax.OptState
    level: Array  # the sample is a minimum
    spent: Array  # no minimum, but this descent should end


def _choose(condition: Array, new: Tree, old: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, condition), new, old)


def _each_lane(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)


class _Line(NamedTuple):
    origin: Sample
    direction: Array
    step: Array
    too_short: Array
    too_long: Array
    tries: Array
    memory: optax.OptState


class QuasiNewton:
    """optax's L-BFGS directions with a weak Wolfe line search.

    optax's own line searches loop until they are satisfied, so in a batch every lane would wait for the
    slowest at every step. Here a lane that rejects a step just tries another while the rest move on.
    """

    def __init__(self, coordinates: int) -> None:
        self._lbfgs = optax.scale_by_lbfgs(memory_size=min(coordinates + 3, 12))

    def start(self, position: Array) -> _Line:
        zero = jnp.zeros_like(position[0])
        memory = _each_lane(self._lbfgs.init)(position)
        return _Line(Sample(position, zero, position), position, zero, zero, zero, zero, memory)

    def advance(
        self, line: _Line, sample: Sample, fresh: Array, enough: Array, value_of_lane: ValueOfLane
    ) -> Move:
        eps = epsilon(sample.value)
        slope, slope_now = ((g * line.direction).sum(0) for g in (line.origin.gradient, sample.gradient))
        noise = 16 * eps * (1 + jnp.abs(line.origin.value))
        fall = sample.value - line.origin.value
        lower = (fall <= 1e-4 * line.step * slope + noise) & jnp.isfinite(slope_now)
        longest = _LONGEST_STEP / jnp.abs(line.direction).max(0)
        flatter = (slope_now >= 0.9 * slope) | (line.step >= 0.99 * longest) | (line.tries >= 10)
        accept = fresh | (lower & flatter)

        too_short = jnp.where(lower, line.step, line.too_short)
        too_long = jnp.where(lower, line.too_long, line.step)
        parabola = jnp.nan_to_num(slope * line.step / (2 * (slope * line.step - fall)), nan=0.1)
        step = jnp.where(too_short > 0, (too_short + too_long) / 2, line.step * jnp.clip(parabola, 0.01, 0.5))
        step = jnp.where(jnp.isinf(too_long), jnp.minimum(4 * line.step, longest), step)
        retry = line._replace(step=step, too_short=too_short, too_long=too_long, tries=line.tries + 1)

        blank = self.start(sample.position)
        uphill, memory = _each_lane(self._lbfgs.update)(
            sample.gradient, _choose(fresh, blank.memory, line.memory), sample.position
        )
        # After negative curvature the direction may not descend: forget it and follow the gradient.
        sound = (uphill * sample.gradient).sum(0) > 0
        direction = -jnp.where(sound, uphill, sample.gradient)
        first_step = jnp.minimum(1, _LONGEST_STEP / jnp.abs(direction).max(0))
        memory = _choose(sound, memory, blank.memory)
        onward = _Line(sample, direction, first_step, blank.step, blank.step + jnp.inf, blank.tries, memory)

        line = _choose(accept, onward, retry)
        steepness = jnp.abs(line.origin.gradient).max(0) / (1 + 0.01 * jnp.abs(line.origin.value))
        stuck = (line.tries >= _MOST_TRIES) | (line.step * jnp.abs(line.direction).max(0) < 4 * eps)
        level = (accept & (steepness <= eps**0.45 + enough)) | (stuck & (steepness <= eps**0.25))
        ended = level | stuck | ~jnp.isfinite(steepness)
        position = line.origin.position + jnp.where(ended, 0, line.step * line.direction)
        return Move(position, line, level, ended & ~level)


class Given:
    """A user's optax optimiser, which takes its own steps."""

    _STEPS_PER_DESCENT = 250

    def __init__(self, optimizer: optax.GradientTransformation) -> None:
        self._optimizer = optax.with_extra_args_support(optimizer)

    def start(self, position: Array) -> tuple[Array, optax.OptState]:
        return jnp.zeros(position.shape[1], int), _each_lane(self._optimizer.init)(position)

    def advance(
        self,
        state: tuple[Array, optax.OptState],
        sample: Sample,
        fresh: Array,
        enough: Array,
        value_of_lane: ValueOfLane,
    ) -> Move:
        def update(
            lane: Array, sample: Sample, inner: optax.OptState
        ) -> tuple[optax.Updates, optax.OptState]:
            position, value, gradient = sample
            value_fn = partial(value_of_lane, lane)
            return self._optimizer.update(
                gradient, inner, position, value=value, grad=gradient, value_fn=value_fn
            )

        count, inner = jnp.where(fresh, 0, state[0]) + 1, state[1]
        change, new_inner = _each_lane(update)(jnp.arange(len(count)), sample, inner)
        new_inner = jax.tree.map(lambda new, old: new.astype(old.dtype), new_inner, inner)
        level = jnp.abs(sample.gradient).max(0) <= epsilon(change) ** 0.33 + enough
        position = sample.position + jnp.where(level, 0, change)
        return Move(position, (count, new_inner), level, count >= self._STEPS_PER_DESCENT)
