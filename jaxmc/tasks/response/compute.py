"""The response to the last hop's first emission."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ...model.pipeline.batch import Batch
from ...model.signal.emitters import copies
from ...model.signal.impulse_response import ImpulseResponse
from ...numerics.special import at_least, safe


def _of_one_molecule(link: Batch, name: str) -> ImpulseResponse:
    unused = ("receiver_delay", *["counting_window"] * (name != "tap"))
    return link.updated(dict.fromkeys(unused)).response()


def measured(link: Batch, name: str, time: Array, **known: Any) -> Array:
    """The `response`, `density` or `tap` so long after release. It is 0 until then.

    What is `known` are fields of its `ImpulseResponse`.
    """
    physics, inputs = replace(_of_one_molecule(link, name), **known).timed()
    t = safe(time, time > 0, link.slot_duration)
    if name == "density":
        return jnp.where(time > 0, physics.density(t, inputs), 0)
    share = (
        physics.response(t, inputs)
        if name == "response"
        else physics.tap_ending(t, link.slot_duration, inputs)
    )
    # As in a link, a user's law that is no probability is an error, and rounding below 0 is not.
    return jnp.where(
        time > 0, jnp.where(physics.is_probability(share, share), at_least(share, 0), jnp.nan), 0
    )


def response(link: Batch) -> dict[str, Array]:
    time = link.slot_duration if link.time is None else link.time
    prepared, places = link.response().ready().prepared, jnp.arange(1, link.structure.neighbours + 1)
    found = {name: measured(link, name, time, prepared=prepared) for name in ("response", "density", "tap")}
    found["crosstalk"] = jnp.zeros_like(time)
    if len(places):
        each = lax.map(
            lambda place: measured(link, "response", time, prepared=prepared, neighbour=place), places
        )
        found["crosstalk"] = (copies(link, True)[1:] * each).sum(0)
    sound = 1 + 0 * (found["response"] + found["tap"])
    return {name: sound * value for name, value in found.items()}
