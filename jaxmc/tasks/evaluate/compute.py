"""A task's results with their derivatives, as columns."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...model.arrivals import Arrivals, arrival_sums
from ...model.hops import in_effect
from ...model.link import Link, parameters_of, updated
from ...study.task import Evaluate
from ...parameters.values import PerSlot


def _nudged(link: Link, name: str, slot: int | None, step: Array) -> Link:
    if name not in parameters_of(link):  # it belongs to another row's channel
        return link
    value = in_effect(link, name)
    if isinstance(value, PerSlot):
        return updated(
            link, {name: PerSlot(value.values.at[:, slice(None) if slot is None else slot].add(step))}
        )
    return updated(link, {name: value + step})


def with_gradients(
    measure: Callable[[Link, Arrivals], Any], link: Link, task: Evaluate, shared: Arrivals | None
) -> dict[str, Array]:
    if not task.of:
        return measure(link, arrival_sums(link) if shared is None else shared)._asdict()

    def results(steps: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        moved = link
        # An unset source_molecules follows molecules, so it must be nudged after it.
        for (name, slot), step in sorted(
            zip(task.wrt, steps, strict=True), key=lambda x: x[0][0] != "molecules"
        ):
            moved = _nudged(moved, name, slot, step)
        values = measure(moved, arrival_sums(moved))._asdict()
        return {metric: values[metric] for metric in task.of}, values

    # Points are independent, so one nudge of them all gives each its own derivative. Forward mode keeps
    # memory flat however many slots there are.
    slopes, values = jax.jacfwd(results, has_aux=True)(jnp.zeros(len(task.wrt), link.beta.dtype))
    derivatives = [slopes[metric][:, i] for metric in task.of for i in range(len(task.wrt))]
    return values | dict(zip(task.derivative_columns, derivatives, strict=True))
