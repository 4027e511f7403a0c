"""Small batched building blocks: sums over slots, roots with implicit derivatives, uneven iteration."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..xla import is_before_0_12
from .joining import as_one_function, on_a_cpu
from .special import divide, negligible

State = TypeVar("State")
Data = TypeVar("Data")
Lead = TypeVar("Lead")
Results = TypeVar("Results")


def sum_over_slots(terms: Array) -> Array:
    if not on_a_cpu():
        return terms.sum(0, dtype=terms.dtype)
    # XLA's CPU reduction over a leading axis is scalar code, and drags the maths before it along.
    unroll = 5 if len(terms) >= 10 else 1  # fewer trips; but with only one, the loop itself would go
    # Indexed and not scanned, because `vmap` would transpose what a scan runs over.
    return lax.fori_loop(
        0, len(terms), lambda slot, total: total + terms[slot], jnp.zeros_like(terms[0]), unroll=unroll
    )


def sum_of(terms: Iterable[Array], start: Array) -> Array:
    """Of a few dozen arrays, in one kernel. In a single running sum, each step would wait for the last."""
    listed = list(terms)
    return reduce(jnp.add, (reduce(jnp.add, listed[first::4]) for first in range(min(4, len(listed)))), start)


def least(terms: Array) -> Array:
    """The minimum over axis 1. XLA reduces in scalar code, so most of the way is taken elementwise."""
    if on_a_cpu():
        terms = fusion_barrier(reduce(jnp.minimum, jnp.split(terms, math.gcd(terms.shape[1], 16), 1)))
    return terms.min(1)


def greatest(values: Array) -> Array:
    """Of them all."""
    return -least(-values.reshape(1, -1))[0]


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


def blank_like(function: Callable[..., Data], *arguments: object) -> Data:
    """Zeros in the shape of a function's results, for a loop to start from."""
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(function, *arguments))


def part_of(array: Array, starts: Sequence[Array | int], sizes: Sequence[int]) -> Array:
    """A window that slides back inside the array if it would stick out."""
    return lax.dynamic_slice(array, _indices(starts), sizes, allow_negative_indices=False)


def with_part(array: Array, part: Array, starts: Sequence[Array | int]) -> Array:
    """`part` may lack the leading axes."""
    part = part.reshape(*[1] * (array.ndim - part.ndim), *part.shape)
    return lax.dynamic_update_slice(array, part, _indices(starts), allow_negative_indices=False)


def entry(array: Array, *index: Array | int) -> Array:
    """`array[index]`, without the steps that would allow for a negative index."""
    rest = array.shape[len(index) :]
    return part_of(array, (*index, *[0] * len(rest)), (*[1] * len(index), *rest)).reshape(rest)


def _indices(starts: Sequence[Array | int]) -> list[Array]:
    return [jnp.asarray(start, int) for start in starts]


def changed_if(condition: Array, change: Callable[[State], State], state: State) -> State:
    """A loop of at most one step: XLA would copy a large state through a branch that leaves it alone."""
    return lax.fori_loop(0, condition.astype(int), lambda _, old: change(old), state)


def while_at_most(
    most: int, going: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """`while_loop`. An accelerator would wait for the host at each step, so it takes the `most` there are."""
    if on_a_cpu():
        return lax.while_loop(going, step, state)

    def masked(_: Array | int, old: State) -> State:
        return jax.tree.map(partial(jnp.where, going(old)), step(old), old)

    return masked(0, state) if most == 1 else lax.fori_loop(0, most, masked, state)


def for_at_most(most: int, count: Array, step: Callable[[Array, State], State], state: State) -> State:
    """`fori_loop` from 0, likewise."""
    start = jnp.zeros((), int), state
    return while_at_most(most, lambda x: x[0] < count, lambda x: (x[0] + 1, step(*x)), start)[1]


def one_at_a_time(
    function: Callable[[State, Lead, Data], tuple[State, Results]], state: State, leading: Lead, data: Data
) -> Results:
    """`function` on batches of one point, in order, handing a state on.

    Points are the first axis of `leading`, and the last of `data` and of the results.
    """

    def step(state: State, point: tuple[Lead, Data]) -> tuple[State, Results]:
        first, last = point
        state, found = function(
            state, jax.tree.map(lambda x: x[None], first), jax.tree.map(lambda x: x[..., None], last)
        )
        return state, jax.tree.map(lambda x: x[..., 0], found)

    points = leading, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), data)
    found = as_one_function(lambda: lax.scan(step, state, points)[1])
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), found)


def same_as_previous(data: object) -> Array:
    """Which points hold exactly what the point before them does. Points are the last axis."""
    rows = jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(data)])
    return (rows == jnp.roll(rows, 1, 1)).all(0) & (jnp.arange(rows.shape[1]) > 0)


def reciprocal_or_zero(slope: Array) -> Array:
    """How far a root moves for a change in its condition. On a plateau it is arbitrary, so it stays."""
    flat = ~(jnp.abs(slope) > negligible(slope))
    return jnp.where(flat, 0, divide(jnp.ones_like(slope), jnp.where(flat, 1, slope)))


def implicit_root(condition: Callable[[Array], Array], solve: Callable[[], Array], like: Array) -> Array:
    """`solve()`, differentiated as the root of the elementwise `condition` and never through the search."""

    def invert(linear: Callable[[Array], Array], change: Array) -> Array:
        return change * reciprocal_or_zero(linear(jnp.ones_like(change)))

    return lax.custom_root(condition, jnp.zeros_like(like), lambda *_: solve(), invert)


def masked_while(
    step: Callable[[State], State], unfinished: Callable[[State], Array], state: State, most: int
) -> State:
    """Step each point until it is finished, then freeze it, so that it does not depend on its neighbours."""

    def advance(carry: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        count, active, old = carry
        new = jax.tree.map(partial(jnp.where, active), step(old), old)
        return count + 1, unfinished(new), new

    start = (jnp.array(0), unfinished(state), state)
    return lax.while_loop(lambda carry: (carry[0] < most) & carry[1].any(), advance, start)[2]


def recompute_nans(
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


def map_in_groups(
    function: Callable[[Lead, Data], Results], leading: Lead, data: Data, width: int
) -> Results:
    """`function` on `width` points at a time. Points lie as for `one_at_a_time`."""
    points = len(jax.tree.leaves(leading)[0])
    if points <= width:
        return function(leading, data)
    groups = jnp.pad(jnp.arange(points), (0, -points % width), mode="edge").reshape(-1, width)
    found = lax.map(
        lambda some: function(jax.tree.map(lambda x: x[some], leading), take_points(data, some)), groups
    )
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)[..., :points], found)


def map_in_batches(function: Callable[[Array], Results], numbers: Array, at_once: int) -> Results:
    """`lax.map`, with up to so many side by side. A remainder is padded, where JAX would compile it anew."""
    if len(numbers) == 1:
        return jax.tree.map(lambda x: x[None], function(numbers[0]))
    if at_once == 1:
        return lax.map(function, numbers)
    steps = -(-len(numbers) // at_once)
    found = lax.map(
        jax.vmap(function), jnp.pad(numbers, (0, -len(numbers) % steps), "edge").reshape(steps, -1)
    )
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(numbers)], found)


def fold(
    join: Callable[[State, State], State],
    term: Callable[[Array], State],
    count: Array | int,
    most: int,
    start: State,
) -> State:
    """`start`, joined with each of the first `count` terms in turn. There are at `most` so many."""
    width = min(terms_side_by_side(), most)
    if width == 1:
        return as_one_function(lambda: lax.fori_loop(0, count, lambda n, total: join(total, term(n)), start))

    def step(block: Array | int, total: State) -> State:
        numbers = block * width + jnp.arange(width)
        terms = jax.vmap(term)(jnp.minimum(numbers, most - 1))
        for place in range(width):
            joined = join(total, jax.tree.map(itemgetter(place), terms))
            total = jax.tree.map(partial(jnp.where, numbers[place] < count), joined, total)
        return total

    # A few spare steps take an accelerator less time than waiting to be told how many there are.
    blocks = -(-(most if most <= 1024 else count) // width)
    return step(0, start) if width == most else lax.fori_loop(0, blocks, step, start)


def weighted_sums(weights: Array, rows: Array) -> Array:
    """Σ_b weights[a, b, lane] · rows[..., b, n, lane], as `[..., a, n, lane]`, for a few dozen b."""
    if not on_a_cpu():
        return jnp.einsum("abl,...bnl->...anl", weights, rows, precision="highest")
    # A product this small is over before XLA's matrix routine has woken its threads.
    weights, rows = fusion_barrier((weights, rows))
    terms = (weights[:, b, None] * rows[..., None, b, :, :] for b in range(weights.shape[1]))
    return fusion_barrier(reduce(jnp.add, terms))


def fusion_barrier(arrays: Data) -> Data:
    """The same arrays, computed once in a vector loop of their own.

    XLA would fuse their formulas into a reduction or a gather that reads them, which is scalar code. It
    cannot fuse across a loop, even one that never runs. An accelerator would wait for the host at each
    such loop, so it gets a plain barrier.
    """
    if not on_a_cpu():
        return lax.optimization_barrier(arrays)
    never = lax.optimization_barrier(jnp.zeros((), int))
    return lax.fori_loop(0, never, lambda _, kept: jax.tree.map(jnp.negative, kept), arrays)


def unfolded(arrays: Data) -> Data:
    """Hides constants from XLA, which would take minutes to work out what follows from millions of them."""
    return arrays if on_a_cpu() else lax.optimization_barrier(arrays)


@jax.custom_jvp
def _barrier_on_values(arrays: Data) -> Data:
    return fusion_barrier(arrays)


_barrier_on_values.defjvp(lambda values, changes: (_barrier_on_values(*values), *changes))


@jax.custom_jvp
def read_first(arrays: Data) -> Data:
    """For values that replace what they were made from. XLA would copy all of that to read it for a slope."""
    return arrays


read_first.defjvp(lambda values, changes: fusion_barrier((read_first(*values), *changes)))


def ends_a_stage(quotients: Data) -> Data:
    """`fusion_barrier`, for any derivative, where XLA does not store quotients by itself.

    In one long chain of formulas, a CPU would mostly wait for each step's result.
    """
    return _barrier_on_values(quotients) if on_a_cpu() and not is_before_0_12() else quotients


def values_in_a_step() -> int:
    """That a loop's step should work on: few enough to stay in a CPU's cache, or enough to fill a GPU."""
    return 1024 if on_a_cpu() else 1 << 20


def terms_side_by_side() -> int:
    """Of a loop whose length follows the data. An accelerator waits for the host at each of its steps."""
    return 1 if on_a_cpu() else 16


def chebyshev_terms(y: Array, count: int) -> Array:
    """T₀(y), T₁(y) and so on, stacked. Written out, they take a CPU's compiler seconds."""

    def step(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (last[1], 2 * y * last[1] - last[0]), last[0]

    return lax.scan(step, (jnp.ones_like(y), y), length=count, unroll=not on_a_cpu())[1]
