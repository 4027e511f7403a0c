"""Calling a function of the model on a `Link`, of any shape and under any JAX transformation.

On a CPU a count model's quick solver goes first, and its thorough one takes the points that it cannot do.
That one is compiled only once there are any, under `jit` too.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..devices import device_memory
from ..errors import InputError, show, warn
from ..identity import Identity, traced_for
from ..link import checks, rules
from ..link.checks import is_traced
from ..link.link import Link, flattened, missing, numeric_fields, simplified, structure_of
from ..link.usage import refuse_missing
from ..model.core.status import Status, explained, needs_another_solver
from ..model.core.structure import Assumed, Structure
from ..numerics.deferring import deferred
from ..numerics.derivatives import through_forward_mode
from ..numerics.loops import on_a_cpu
from ..scheduling import has_two_solvers, lanes_for, scheduled

Results = TypeVar("Results")
Arguments = ParamSpec("Arguments")
_AT_ONCE = 16  # points for the thorough solver


def _in_turn(solvers: Sequence[Callable[..., Any]], *arrays: Array) -> Any:
    """The first one's results, whose first array is their status. A second redoes the points that need it."""
    found = solvers[0](*arrays)
    if len(solvers) == 1:
        return found
    wanted = needs_another_solver(jax.tree.leaves(found)[0])
    size = min(_AT_ONCE, len(wanted))
    queue = jnp.nonzero(wanted, size=len(wanted) + size, fill_value=jnp.argmax(wanted))[0]

    def some(number: Array, found: Any) -> Any:
        points = lax.dynamic_slice_in_dim(queue, number * size, size)
        like = jax.tree.map(lambda x: x[..., :size], found)
        again = deferred(solvers[1], like, *(x[points] for x in arrays))
        return jax.tree.map(lambda old, new: old.at[..., points].set(new), found, again)

    return lax.fori_loop(0, (wanted.sum() + size - 1) // size, some, found)


@partial(jax.jit, static_argnums=(0, 1, 2, 3, 4, 5, 6))
def _batched(
    function: Callable[..., tuple[Array, Results]],
    setting: Hashable,
    shape: tuple[int, ...],
    structure: Structure,
    thorough: tuple[bool, ...],
    lanes: int,
    counts: bool,
    link: Link,
    *arrays: Array,
) -> tuple[Array, Results]:
    """Run a model function on the flat link with these solvers, and give its results the batch's shape."""
    flat = flattened(link, shape, structure)
    dtype = flat.beta.dtype
    which = rules.every_rule(dtype.name) if counts else rules.OF_THE_CHANNEL
    in_range = partial(checks.in_range, names=numeric_fields(link).keys(), which=which)
    leaves, tree = jax.tree.flatten(
        (flat, [jnp.broadcast_to(x, shape).ravel().astype(dtype) for x in arrays])
    )

    def compute(thorough: bool, *leaves: Array) -> tuple[Array, Results]:
        batch, rest = jax.tree.unflatten(tree, leaves)
        status, found = function(scheduled(batch, thorough, lanes), setting, *rest)
        return jnp.where(in_range(batch), status, 0).astype(dtype), found

    solvers = [partial(compute, choice) for choice in thorough]
    results = (
        solvers[0](*leaves) if flat.has_fixed_loops else through_forward_mode(solvers, _in_turn)(*leaves)
    )
    valid = jnp.where(in_range(flat), 1, jnp.nan).astype(dtype)

    def restore(x: Array) -> Array:
        x = x if x.dtype == bool else x * valid
        return jnp.moveaxis(x, -1, 0).reshape((*shape, *x.shape[:-1]))

    return jax.tree.map(restore, results)


def of_the_channel(link: Any, shares: Array) -> tuple[Array, Array]:
    """With their status, for a function that asks the channel alone."""
    return Status.CHANNEL.unless(~jnp.isnan(shares).reshape(-1, len(link.beta)).any(0)), shares


def checked(link: Link) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"expected a jaxmc.Link, got {show(link)}")
    return link


def in_float64(function: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """A plain call computes in float64, as a sweep does. Under a JAX transformation, it follows JAX."""

    @wraps(function)
    def called(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Results:
        # Inside `jit`, even a constant is traced.
        if jnp.result_type(float) == np.float64 or is_traced(
            (arguments, list(keywords.values()), jax.device_put(0))
        ):
            return function(*arguments, **keywords)
        with jax.enable_x64(True):
            results = function(*arguments, **keywords)
        # JAX would round its own arrays to float32 at their first use.
        return jax.tree.map(
            lambda x: np.array(x) if isinstance(x, Array) and not is_traced(x) else x,
            results,
            is_leaf=lambda x: isinstance(x, Link),
        )

    return called


def as_floats(name: str, numbers: ArrayLike | Sequence[float]) -> Array:
    """At JAX's precision. Left to JAX, a whole number beyond 32 bits would wrap round."""
    dtype = jnp.result_type(float)
    if not is_traced(numbers) and not isinstance(numbers, Array):
        numbers = np.asarray(numbers, np.float64)
        if (largest := np.abs(numbers).max(initial=0)) > jnp.finfo(dtype).max:
            raise InputError(f"{name} holds {largest:g}, which is too large for {dtype}")
    return jnp.asarray(numbers, dtype)


def call(
    function: Callable[..., tuple[Array, Results]],
    link: Link,
    setting: Hashable = None,
    *arrays: ArrayLike,
    counts: bool = True,
    lacking: Collection[str] | None = None,
    identity: Identity | None = None,
    assumed: Assumed | None = None,
) -> Results:
    """`function(batch, setting, *arrays)` gives a status and results. It needs a solver only if it `counts`.

    `lacking` are the parameters that it needs and the link has not; by default, those of an error rate.
    `identity` is that of any function of the user's in the setting.
    """
    try:
        shape = np.broadcast_shapes(checked(link).shape, *map(np.shape, arrays))
    except ValueError as error:
        raise InputError(str(error)) from None
    if 0 in shape:
        raise InputError(f"the batch is empty: its shape is {shape}")
    structure, precision = structure_of(link)._replace(assumed=assumed), jnp.result_type(float).name
    refuse_missing(missing(link, structure) if lacking is None else lacking)
    if counts:
        checks.check_rules(rules.limits(precision), structure, numeric_fields(link))
    else:  # the channel's own results are a frame's, whatever is reported
        structure = structure._replace(slots=link.slots or 1, average="frame", reach=0, lookback=0)
    keys = [one.key for one in (structure.channel_model.identity(), identity) if one]

    lanes = 0 if on_a_cpu() else lanes_for(structure, True, device_memory() / 8)  # the rest is the caller's

    def run(*thorough: bool) -> tuple[Array, Results]:
        with traced_for(keys):
            return _batched(
                function, setting, shape, structure, thorough, lanes, counts, simplified(link), *arrays
            )

    may_retry = counts and has_two_solvers(structure) and on_a_cpu()
    # A program with no call to the host can go in JAX's own cache, so it is tried where its status shows.
    status, results = run(False, True) if may_retry and is_traced(link) else run(not on_a_cpu())
    if (
        may_retry
        and not is_traced(link)
        and (is_traced(status) or needs_another_solver(np.asarray(status)).any())
    ):
        status, results = run(False, True)
    if not is_traced((status, results)):
        if any(np.isnan(x).any() for x in jax.tree.leaves(results)):
            failures = np.asarray(status)[np.asarray(status) > 0]
            raise InputError(explained(int(failures.min()) if failures.size else 0, structure, precision))
    elif not isinstance(link.channel, str):
        message = structure.channel_model.why_not_finite(precision)
        failed = jnp.isnan(jax.tree.leaves(results)[0]).any()
        jax.debug.callback(lambda failed: warn(message) if failed else None, failed)
    return results
