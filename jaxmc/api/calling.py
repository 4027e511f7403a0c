"""Calling a function of the model on a `Link`, of any shape and under any JAX transformation.

A count model's quick solver is tried alone where its results can be looked at. Under `jit` or `vmap` they
cannot, so there the program also holds the thorough solver, which runs for the points that need it.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..errors import InputError, show, warn
from ..identity import Identity
from ..link.link import Link, flattened, in_range, is_traced, numeric_fields, structure_of
from ..model.batch import Batch
from ..model.causes import cause_of, explained
from ..model.statistics import COUNT_MODELS
from ..model.structure import Structure
from ..numerics.derivatives import through_forward_mode
from ..numerics.loops import on_a_cpu
from ..parameters import values

Results = TypeVar("Results")
_AT_ONCE = 16  # points for the thorough solver


def _completed(compute: Callable[[Batch], Results], link: Batch, found: Results) -> Results:
    """With the points that have a NaN computed again, thoroughly."""
    gaps = [jnp.isnan(x).reshape(-1, x.shape[-1]) for x in jax.tree.leaves(found)]
    wanted = jnp.concatenate(gaps).any(0) & in_range(link)
    size = min(_AT_ONCE, len(wanted))
    queue = jnp.nonzero(wanted, size=len(wanted) + size, fill_value=jnp.argmax(wanted))[0]

    def some(number: Array, found: Results) -> Results:
        points = lax.dynamic_slice_in_dim(queue, number * size, size)
        again = compute(replace(jax.tree.map(lambda x: x[points], link), thorough=True))
        return jax.tree.map(lambda old, new: old.at[..., points].set(new), found, again)

    return lax.fori_loop(0, (wanted.sum() + size - 1) // size, some, found)


@partial(jax.jit, static_argnums=(0, 1, 2, 3, 4, 5))
def _batched(
    function: Callable[..., Results],
    setting: Hashable,
    shape: tuple[int, ...],
    structure: Structure,
    users_code: Hashable,
    second_try: bool,
    link: Link,
    *arrays: Array,
) -> Results:
    """Run a model function on the flat link, and give its results the batch's shape.

    `users_code` only keeps JAX from reusing the program of a function that has changed since.
    """
    flat = replace(flattened(link, shape, structure), thorough=not on_a_cpu())
    inside, dtype = in_range(flat), flat.beta.dtype
    leaves, tree = jax.tree.flatten(
        (flat, [jnp.broadcast_to(x, shape).ravel().astype(dtype) for x in arrays])
    )

    def compute(*leaves: Array) -> Results:
        batch, rest = jax.tree.unflatten(tree, leaves)
        found = function(batch, setting, *rest)
        return _completed(lambda some: function(some, setting), batch, found) if second_try else found

    reversible = COUNT_MODELS[flat.structure.statistics].reverse_mode
    results = (compute if reversible else through_forward_mode(compute))(*leaves)
    valid = jnp.where(inside, 1, jnp.nan).astype(dtype)

    def restore(x: Array) -> Array:
        x = x if x.dtype == bool else x * valid
        return jnp.moveaxis(x, -1, 0).reshape((*shape, *x.shape[:-1]))

    return jax.tree.map(restore, results)


def _cause(link: Batch, _: None) -> Array:
    return cause_of(link).astype(link.beta.dtype)


def _has_gaps(results: object) -> bool | None:
    """Whether any is NaN; None if that cannot be seen."""
    try:
        return any(
            bool(jnp.isnan(x).any() if is_traced(x) else np.isnan(x).any()) for x in jax.tree.leaves(results)
        )
    except jax.errors.ConcretizationTypeError:
        return None


def checked(link: Link) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"expected a jaxmc.Link, got {show(link)}")
    return link


def call(
    function: Callable[..., Results],
    link: Link,
    setting: Hashable = None,
    *arrays: ArrayLike,
    counts: bool = True,
    identity: Identity | None = None,
) -> Results:
    """`function(batch, setting, *arrays)`. It needs a count model only if it `counts`.

    `identity` is that of any function of the user's in the setting.
    """
    try:
        shape = np.broadcast_shapes(checked(link).shape, *map(np.shape, arrays))
    except ValueError as error:
        raise InputError(str(error)) from None
    if 0 in shape:
        raise InputError(f"the batch is empty: its shape is {shape}")
    structure, precision = structure_of(link), jnp.result_type(float).name
    if not counts:  # the channel's own results are a frame's, whatever is reported
        structure = structure._replace(slots=link.slots, average="frame", reach=0, lookback=0)
    model = COUNT_MODELS[structure.statistics]
    model.check_limits(
        {n: values.extent(v)[1].max() for n, v in numeric_fields(link).items() if not is_traced(v)}, precision
    )
    identities = (structure.channel_model.identity(), identity)
    users_code = tuple(one.key for one in identities if one)
    run = partial(_batched, function, setting, shape, structure, users_code)
    results = run(False, link, *arrays)
    if counts and model.has_two_solvers and on_a_cpu() and _has_gaps(results) is not False:
        results = run(True, link)
    if not is_traced(results):
        if _has_gaps(results):
            causes = _batched(_cause, None, shape, structure, users_code, False, link)
            raise InputError(explained(int(np.nanmin(causes)), structure, precision))
    elif not isinstance(link.channel, str):
        message = structure.channel_model.why_not_finite(precision)
        failed = jnp.isnan(jax.tree.leaves(results)[0]).any()
        jax.debug.callback(lambda failed: warn(message) if failed else None, failed)
    return results
