"""The response to the last hop's first emission."""

import jax.numpy as jnp
from jax import Array

from ...model.pipeline.batch import Batch
from ...numerics.special import at_least, safe


def measured(link: Batch, name: str, time: Array) -> Array:
    """The `response`, `density` or `tap` so long after release. It is 0 until then."""
    unused = ("receiver_delay", *["counting_window"] * (name != "tap"))
    physics, inputs = link.updated(dict.fromkeys(unused)).response().timed()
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
    found = {name: measured(link, name, time) for name in ("response", "density", "tap")}
    sound = 1 + 0 * (found["response"] + found["tap"])
    return {name: sound * value for name, value in found.items()}
