"""The search space. Each coordinate is an angle, and a parameter's share of its range is (1 + sin)/2.

So no step can leave the bounds, and an optimum on a bound is an ordinary smooth minimum.
"""

import math
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...link.parameters import typical
from ...link.table import parameters_with
from ...model.core.parameters import Setting, per_symbol
from ...model.pipeline.batch import Batch
from ...model.pipeline.derived import rederived
from ...parameters.values import PerSlot
from .settings import Free, Goal


def _log_offset(link: Batch, free: Free) -> float | None:
    """The range is searched evenly in log(value + offset), or evenly in the value if this is None."""
    if free.low < 0 or free.name in ("beta", "relay_pd", "relay_position", "receiver_delay"):
        return None
    parameter = parameters_with([link.structure.channel]).get(free.name)  # a user's variable is none
    usual = abs(float((typical(parameter) if parameter else None) or free.high / 100))
    return 0.0 if free.low > 0 else min(usual, free.high)


def _value(link: Batch, free: Free, share: Array) -> Array:
    offset = _log_offset(link, free)
    if offset is None:
        value = free.low + share * (free.high - free.low)
    else:
        low, high = math.log(free.low + offset), math.log(free.high + offset)
        value = jnp.exp(low + share * (high - low)) - offset
    return jnp.clip(value, free.low, free.high)


def _share(link: Batch, free: Free, value: Array) -> Array:
    value, offset = jnp.clip(value, free.low, free.high), _log_offset(link, free)
    if offset is None:
        return (value - free.low) / (free.high - free.low)
    return jnp.log((value + offset) / (free.low + offset)) / math.log(
        (free.high + offset) / (free.low + offset)
    )


def place(link: Batch, goal: Goal, position: Array) -> Batch:
    """The link with its free parameters at `position`, which is `[coordinates, points]`."""
    changes: dict[str, Setting] = {}
    first = 0
    for free in goal.free:
        values = _value(link, free, (1 + jnp.sin(position[first : first + len(free.columns)])) / 2)
        changes[free.name] = PerSlot(values.T) if free.slots else values[0]
        first += len(free.columns)
    return rederived(link.updated(changes), goal.formulas)


def repeated(link: Batch, times: int) -> Batch:
    return jax.tree.map(lambda x: jnp.tile(x, (times, *[1] * (x.ndim - 1))), link)


def in_every_combination(link: Batch, goal: Goal) -> Batch:
    """All the points for the first combination of what the design is `over`, then for the next."""
    if not goal.over:
        return link
    columns = np.repeat(list(product(*dict(goal.over).values())), len(link.beta), 0).T
    changes = {
        name: jnp.asarray(column, link.beta.dtype)
        for (name, _), column in zip(goal.over, columns, strict=True)
    }
    return repeated(link, goal.combinations).updated(changes)


def _even_cover(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly: multiples of the powers of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1


def candidates(link: Batch, goal: Goal, count: int) -> Array:
    """Positions to screen, `[count, coordinates, points]`. The first is the link as it was given."""
    cover, blocks = _even_cover(count, len(goal.free)), []
    for free, column in zip(goal.free, cover.T, strict=True):
        shape = (count, len(free.columns), len(link.beta))
        shares = jnp.broadcast_to(jnp.asarray(column, link.beta.dtype)[:, None, None], shape)
        if free.total is not None:
            shares *= _share(link, free, jnp.asarray(free.total / free.slots))
        if free.name == "beta" and len(goal.free) > 1:
            # A weak link has a rate only beside β = 0.5.
            shares = shares.at[::3].set(_share(link, free, jnp.asarray(0.5)))
        if free.name in link.named and (given := link.in_effect(free.name)) is not None:
            own = _share(link, free, per_symbol(given))
            shares = shares.at[0].set(own if free.slots else own.mean(0, keepdims=True))
        blocks.append(shares)
    return _angles(jnp.concatenate(blocks, axis=1))


def _angles(shares: Array) -> Array:
    """On a bound itself the angle has no gradient, so no descent starts there."""
    return jnp.arcsin(2 * jnp.clip(shares, 1e-3, 1 - 1e-3) - 1)


def off_the_bounds(position: Array) -> Array:
    return _angles((1 + jnp.sin(position)) / 2)
