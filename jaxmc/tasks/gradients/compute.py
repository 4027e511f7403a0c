"""Derivatives of a batch's results by its parameters."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ...model.pipeline.batch import Batch
from ...model.pipeline.derived import rederived
from ...model.topologies.base import FOLLOWERS
from ...numerics.derivatives import slopes_in_turn
from ...parameters.formulas import Derived
from ...parameters.values import Several

Results = dict[str, Array]


def _nudged(link: Batch, name: str, slot: int | None, step: Array) -> Batch:
    if name not in link.named:  # it belongs to another row's channel
        return link
    value = link.in_effect(name)
    if isinstance(value, Several):
        return link.updated(
            {name: type(value)(value.values.at[:, slice(None) if slot is None else slot].add(step))}
        )
    return link.updated({name: value + step})


def with_slopes(
    measure: Callable[[Batch], Results],
    link: Batch,
    of: Sequence[str],
    wrt: Sequence[tuple[str, int | None]],
    formulas: Sequence[Derived] = (),
) -> tuple[Results, list[Array]]:
    """The results, and the derivative of each in `of` by each in `wrt`."""

    def results(steps: Array) -> Results:
        nudges, moved = dict(zip(wrt, steps, strict=True)), link
        own = {e.name: nudges.pop((e.name, None)) for e in formulas if (e.name, None) in nudges}
        # A parameter that is unset, and follows another, must be nudged after everything else.
        last = [key for key in nudges if key[0] in FOLLOWERS and link.named[key[0]] is None]
        for key in (key for key in nudges if key not in last):
            moved = _nudged(moved, *key, nudges[key])
        moved = rederived(moved, formulas, own)
        for key in last:
            moved = _nudged(moved, *key, nudges[key])
        return measure(moved)

    # Points are independent, so one nudge of them all gives each its own derivative. Forward mode keeps
    # memory flat however many slots there are.
    if link.has_fixed_loops:
        slopes, values = jax.jacfwd(lambda steps: (results(steps),) * 2, has_aux=True)(
            jnp.zeros(len(wrt), link.beta.dtype)
        )
        return values, [slopes[metric][:, i] for metric in of for i in range(len(wrt))]
    values, slopes = slopes_in_turn(results, len(wrt), link.beta)
    return values, [slope for metric in of for slope in slopes[metric]]
