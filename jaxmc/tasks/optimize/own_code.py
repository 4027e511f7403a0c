"""What a user's objective and optimiser compute."""

import jax
import jax.numpy as jnp
from jax import Array

from ...identity import Identity, identify
from ...link.link import to_link
from ...model.pipeline.batch import Batch
from .settings import Goal
from .space import place
from .steppers import Given, Sample


def identity_of(goal: Goal, link: Batch) -> Identity:
    """`link` is a batch of one."""

    def both(link: Batch, position: Array) -> list[object]:
        found: list[object] = []
        one = link.updated({name: link.beta for name, _ in goal.over})
        if callable(goal.objective):
            found.append(jax.vmap(goal.objective)(to_link(place(one, goal, position))))
        if goal.optimizer is not None:
            stepper, value = Given(goal.optimizer), position[0]
            sample, state = Sample(position, value, position), stepper.start(position)
            found.append(
                stepper.advance(state, sample, value > 0, value, lambda _, at: (at * at).sum()).position
            )
        return found

    return identify(both, link, jnp.zeros((goal.coordinates, 1), link.beta.dtype))
