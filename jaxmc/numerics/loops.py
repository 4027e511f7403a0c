"""Small batched building blocks: sums over slots, roots with implicit derivatives, uneven iteration."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .special import divide, negligible

State = TypeVar("State")
Data = TypeVar("Data")
Lead = TypeVar("Lead")


def on_a_cpu() -> bool:
    """A CPU wants steps that stay in cache, and an accelerator wants them as wide as they can be."""
    return jax.default_backend() == "cpu"


def sum_over_slots(terms: Array) -> Array:
    # XLA's CPU reduction over a leading axis is scalar code, and drags the maths before it along.
    unroll = 5 if len(terms) >= 10 else 1  # fewer trips; but with only one, the loop itself would go
    # Indexed and not scanned, because `vmap` would transpose what a scan runs over.
    return lax.fori_loop(
        0, len(terms), lambda slot, total: total + terms[slot], jnp.zeros_like(terms[0]), unroll=unroll
    )


def mean_over_slots(terms: Array) -> Array:
    return sum_over_slots(terms) / len(terms)


def take_points(tree: Data, points: Array) -> Data:
    """These points, from arrays with points on their last axis."""

    def take(x: Array) -> Array:
        # A gather along the last axis comes out transposed, and every loop that reads it then runs scalar.
        rows = jnp.arange(x.size // x.shape[-1], dtype=points.dtype).reshape(*x.shape[:-1], 1)
        return (
            x.ravel()
            .at[rows * x.shape[-1] + points]
            .get(mode="promise_in_bounds", wrap_negative_indices=False)
        )

    return jax.tree.map(take, tree)


def implicit_root(condition: Callable[[Array], Array], solve: Callable[[], Array], like: Array) -> Array:
    """`solve()`, differentiated as the root of the elementwise `condition` and never through the search."""

    def invert(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        # On a plateau the root is arbitrary, so it stays where it is.
        flat = ~(jnp.abs(slope) > negligible(slope))
        return change * jnp.where(flat, 0, divide(jnp.ones_like(slope), jnp.where(flat, 1, slope)))

    return lax.custom_root(condition, jnp.zeros_like(like), lambda *_: solve(), invert)


def settle(
    step: Callable[[State], State], unfinished: Callable[[State], Array], state: State, most: int
) -> State:
    """Step each point until it is finished, then freeze it, so that it does not depend on its neighbours."""

    def advance(carry: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        count, active, old = carry
        new = jax.tree.map(partial(jnp.where, active), step(old), old)
        return count + 1, unfinished(new), new

    start = (jnp.array(0), unfinished(state), state)
    return lax.while_loop(lambda carry: (carry[0] < most) & carry[1].any(), advance, start)[2]


def fill_in(
    solve: Callable[[Lead, Data], Array], answers: Array, size: int, leading: Lead, data: Data
) -> Array:
    """Replace the NaNs among `answers` by `solve`, gathering those points into batches of `size`.

    Points are the first axis of `leading`, and the last of `data`.
    """
    wanted = jnp.isnan(answers)
    # Spare places in the last batch point past the end: they read the last point, and write nowhere.
    queue = jnp.nonzero(wanted, size=len(wanted) + size, fill_value=len(wanted))[0]

    def batch(number: Array, answers: Array) -> Array:
        points = lax.dynamic_slice_in_dim(queue, number * size, size)
        read = jnp.minimum(points, len(wanted) - 1)
        found = solve(jax.tree.map(lambda x: x[read], leading), take_points(data, read))
        return answers.at[points].set(found, mode="drop")

    return lax.fori_loop(0, (wanted.sum() + size - 1) // size, batch, answers)
