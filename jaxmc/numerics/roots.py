"""The root of a rising function, for many points at once.

1. Evaluate the function and its slope at the guess, and move one end of the bracket there.
2. Take Newton's step if it stays inside the bracket and the steps are shrinking. Otherwise bisect.
3. Stop at a root, or at the upper end of a bracket that has closed on a step.

The function appears once in the program, and whatever else it finds at the root is returned too.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .derivatives import derivative_order
from .loops import blank_like, reciprocal_or_zero

Found = TypeVar("Found")
_MOST_STEPS = 200


class _Search(NamedTuple, Generic[Found]):
    steps: Array
    steps_left: Array
    low: Array
    guess: Array
    high: Array
    moves: tuple[Array, Array]  # the last two
    found: Found


def find_root(
    probe: Callable[[Array], tuple[Array, Array, Found]],
    bracket: tuple[Array, Array, Array],
    tolerance: Array,
    is_closed: Callable[[Array, Array], Array] | None = None,
) -> tuple[Array, Found]:
    """`probe` gives the value, the slope and what it finds. `bracket` has a guess between its ends.

    Forward-mode derivatives are the root's own: at the root, each Newton step makes another order exact.
    """
    probe = jax.jit(probe)  # traced once for both uses

    def step(search: _Search[Found]) -> _Search[Found]:
        value, slope, found = probe(search.guess)
        newton = search.guess - value * reciprocal_or_zero(slope)
        order = derivative_order(newton)
        value, guess, proposal = lax.stop_gradient((value, search.guess, newton))
        low, high = jnp.where(value < 0, guess, search.low), jnp.where(value < 0, search.high, guess)
        move = jnp.where(slope > 0, jnp.abs(proposal - guess), jnp.inf)
        at_root = ((move <= tolerance) & (jnp.abs(value) < 1e-3)) | ~(jnp.abs(value) > 0)
        closed = (high - low <= tolerance) | (False if is_closed is None else is_closed(low, high))
        usable = (proposal > low) & (proposal < high) & (move < search.moves[0] / 2)
        onward = jnp.where(closed, high, jnp.where(usable, proposal, (low + high) / 2))
        onward = jnp.where(at_root, guess, onward)
        return _Search(
            search.steps + 1,
            jnp.where((onward == guess).all(), jnp.minimum(search.steps_left - 1, order), _MOST_STEPS),
            low,
            onward + jnp.where(at_root & (slope > 0), newton - proposal, 0),
            high,
            (search.moves[1], jnp.abs(onward - guess)),
            found,
        )

    low, guess, high = lax.stop_gradient(bracket)
    far, nothing = jnp.full_like(guess, jnp.inf), blank_like(probe, guess)[2]
    start = _Search(jnp.zeros((), int), jnp.full((), _MOST_STEPS, int), low, guess, high, (far, far), nothing)
    end = lax.while_loop(lambda search: (search.steps_left > 0) & (search.steps < _MOST_STEPS), step, start)
    return end.guess, end.found
