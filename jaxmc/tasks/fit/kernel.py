"""What a fit compiles: the measure on some blocks, and the sums that least squares needs of it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...link.link import to_batch
from ...model.core.structure import Structure
from ...numerics.loops import fusion_barrier, sum_of
from ..response.compute import measured
from .settings import ROW_GAIN

START = "#start"  # among the parameters, under a name that no channel can have


class Inputs(NamedTuple):
    """Blocks are the first axis. A value is one number for a block, or one for each of its points."""

    values: dict[str, Array]
    time: Array
    signal: Array
    weight: Array
    linear: Array  # a gain and a baseline that are nearly right, so that the sums do not cancel


def measured_at(structure: Structure, measures: str, values: dict[str, Array], time: Array) -> Array:
    """The values broadcast to the times. Where each link is dear, those that they share make one link."""
    is_dear = bool(structure.channel_model.geometry)
    links = jnp.broadcast_shapes(*map(jnp.shape, values.values())) if is_dear else time.shape
    by_link = time.reshape(-1, math.prod(links)) if is_dear else time.ravel()
    return measured(to_batch(structure, values, links), measures, by_link).reshape(time.shape)


def _with_slopes(
    structure: Structure, measures: str, shape: tuple[str, ...], values: dict[str, Array], time: Array
) -> tuple[Array, list[Array]]:
    def measure(steps: Array) -> tuple[Array, Array]:
        moved = values | {name: values[name] + step for name, step in zip(shape, steps, strict=True)}
        fields = {name: x for name, x in moved.items() if name not in (START, ROW_GAIN)}
        found = measured_at(structure, measures, fields, time - moved[START])
        return (values.get(ROW_GAIN, 1.0) * found,) * 2

    steps = jnp.zeros(len(shape), time.dtype)
    slopes, found = jax.jacfwd(measure, has_aux=True)(steps) if shape else (None, measure(steps)[0])
    return found, [slopes[..., n] for n in range(len(shape)) if slopes is not None]


def curves_kernel(
    structure: Structure, measures: str, shape: tuple[str, ...], values: dict[str, Array], time: Array
) -> Array:
    """The measure's slope by each of `shape`, and then the measure itself."""
    found, slopes = _with_slopes(structure, measures, shape, values, time)
    return jnp.stack([*slopes, found])


def products_kernel(
    structure: Structure, measures: str, shape: tuple[str, ...], inputs: Inputs
) -> tuple[Array, Array]:
    """For each block, the weighted products of these columns with each other; and the measure itself.

    The columns are the measure's slope by each of `shape`, the measure, 1, and the residual.
    """
    values, time, signal, weight, linear = jax.tree.map(jnp.transpose, inputs)
    found, by_shape = fusion_barrier(_with_slopes(structure, measures, shape, values, time))
    columns = jnp.stack([*by_shape, found, jnp.ones_like(found), signal - linear[1] - linear[0] * found])
    columns, weight = fusion_barrier((columns, weight))
    terms = (weight[point] * columns[:, None, point] * columns[:, point] for point in range(len(time)))
    return sum_of(terms, jnp.zeros((), time.dtype)), found
