"""Calling a function of the model on a `Link`, of any shape and under any JAX transformation."""

from collections.abc import Callable, Collection, Hashable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..devices import start_once
from ..errors import InputError, show, warn
from ..identity import Identity, traced_for
from ..link import checks, rules
from ..link.checks import is_traced
from ..link.link import Link, missing, numeric_fields, simplified, structure_of
from ..link.usage import refuse_missing
from ..model.core.status import Status, explained, needs_another_solver
from ..model.core.structure import Assumed
from ..model.pipeline.schemes import with_assumed
from ..scheduling import solver_of
from ..scheduling.padding import Padding
from .batches import Job, as_one_program, in_kernels

Results = TypeVar("Results")
Arguments = ParamSpec("Arguments")


def of_the_channel(link: Any, shares: Array) -> tuple[Array, Array]:
    """With their status, for a function that asks the channel alone."""
    return Status.CHANNEL.unless(~jnp.isnan(shares).reshape(-1, len(link.beta)).any(0)), shares


def checked(link: Link) -> Link:
    if not isinstance(link, Link):
        raise InputError(f"expected a jaxmc.Link, got {show(link)}")
    return link


def _has_a_traced_channel(link: object) -> bool:
    """A channel's function may close over what is being differentiated."""
    if not isinstance(link, Link) or isinstance(link.channel, str):
        return False
    with jax.enable_x64(True):
        identity = structure_of(link).channel_model.identity()
    return identity is not None and identity.is_traced


def in_float64(function: Callable[Arguments, Results]) -> Callable[Arguments, Results]:
    """A plain call computes in float64, as a sweep does. Under a JAX transformation, it follows JAX."""

    @wraps(function)
    def called(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Results:
        start_once()
        given = *arguments, *keywords.values()
        if (
            jnp.result_type(float) == np.float64
            or is_traced((given, jax.device_put(0)))  # inside `jit`, even a constant is traced
            or any(map(_has_a_traced_channel, given))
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
    pads: bool = False,
) -> Results:
    """`function(batch, setting, *arrays)` gives a status and results. It needs a solver only if it `counts`.

    `lacking` are the parameters that it needs and the link has not; by default, those of an error rate.
    `identity` is that of any function of the user's in the setting. It `pads` as `in_kernels` does.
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
    own = structure.channel_model.identity()
    if own and own.is_traced and not all(solver_of(x).has_fixed_loops for x in with_assumed(structure)):
        raise InputError(
            "under exact statistics, a channel's function cannot close over a traced "
            "value; make it an argument with a default, and set it in the Link"
        )
    keys = [one.key for one in (own, identity) if one]
    job, fields = Job(function, setting, structure, counts), numeric_fields(simplified(link))

    def run(tries: tuple[tuple[int, int], ...]) -> tuple[Array, Results]:
        with traced_for(keys):
            return as_one_program(job, tries, shape, fields, Padding(), *arrays)

    if is_traced((fields, arrays, jax.device_put(0))):  # inside `jit`, even a constant is traced
        status, results = run(job.attempts())
    elif keys:  # the user's function may hold a traced value
        status, results = run(job.attempts()[:1])
        if is_traced(status) or needs_another_solver(np.asarray(status)).any():
            status, results = run(job.attempts())
    else:
        status, results = jax.device_put(in_kernels(job, shape, fields, *arrays, pads=pads))
    if not is_traced((status, results)):
        if any(np.isnan(x).any() for x in jax.tree.leaves(results)):
            failures = np.asarray(status)[np.asarray(status) > 0]
            raise InputError(explained(int(failures.min()) if failures.size else 0, structure, precision))
    elif not isinstance(link.channel, str):
        message = structure.channel_model.why_not_finite(precision)
        failed = jnp.isnan(jax.tree.leaves(results)[0]).any()
        jax.debug.callback(lambda failed: warn(message) if failed else None, failed)
    return results
