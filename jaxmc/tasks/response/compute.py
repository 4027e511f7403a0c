"""The response to the last hop's first emission."""

import jax.numpy as jnp
from jax import Array

from ...model.batch import Batch
from ...model.topology.hops import distinct_hops, timed_channel
from ...numerics.special import at_least, safe


def response(link: Batch) -> dict[str, Array]:
    physics, inputs = timed_channel(link.updated({"receiver_delay": None}), distinct_hops(link)[-1], 0)
    time = link.slot_duration if link.time is None else link.time
    t = safe(time, time > 0, link.slot_duration)
    share, tap = physics.response(t, inputs), physics.tap_ending(t, link.slot_duration, inputs)
    # As in a link, a user's law that is no probability is an error, and rounding below 0 is not.
    sound = jnp.where(physics.is_probability(tap, share), 1, jnp.nan).astype(t.dtype)
    found = {"response": at_least(share, 0), "density": physics.density(t, inputs), "tap": at_least(tap, 0)}
    return {name: jnp.where(time > 0, sound * value, 0) for name, value in found.items()}
