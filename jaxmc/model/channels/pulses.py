"""A burst that leaves evenly over a pulse, for any law that says how much it absorbs between two times.

The response becomes its own mean over the last pulse. That is its value when the pulse began, plus its *mean
rise* since. Written so, a difference of two responses keeps its digits in a far tail and for a short pulse.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ...numerics.quadrature import early_mean
from ...numerics.special import at_least, safe

Between = Callable[[Array, Array], Array]  # of a start, and an end that is after 0
MeanRise = Callable[[Array, Array], Array]  # of a start and a span


def rise(between: Between, start: Array, end: Array) -> Array:
    """For any times, since nothing arrives before release."""
    start, end = jnp.broadcast_arrays(start, end)
    begun = end > 0
    return jnp.where(begun, between(safe(at_least(start, 0), begun, 0), safe(end, begun)), 0)


def smooth_mean_rise(between: Between, start: Array, span: Array) -> Array:
    """For a response with no sharp front."""
    return early_mean(lambda x: rise(between, start, start + x * span), start)


def rise_over_pulse(between: Between, mean_rise: MeanRise, start: Array, end: Array, pulse: Array) -> Array:
    """`rise`, for the pulse as a whole."""
    times = jnp.stack(jnp.broadcast_arrays(start, end, pulse)[:2])
    began, whole = at_least(times - pulse, 0), times >= pulse
    # Until the pulse has ended, only a part of it has left.
    span = jnp.where(whole, pulse, at_least(times, 0))
    extra = jnp.where(whole, 1, span / safe(pulse, pulse > 0)) * mean_rise(began, span)
    return rise(between, began[0], began[1]) + extra[1] - extra[0]


def rough_mean(response: Callable[[Array], Array], t: Array, pulse: Array, peak: Array) -> Array:
    """Of a response over the pulse before `t`, from a few nodes that crowd toward its `peak`."""
    began, t = jnp.broadcast_arrays(at_least(t - pulse, 0), at_least(t, 0))
    middle = jnp.clip(peak, began, t)
    spans = jnp.stack([began - middle, t - middle])

    def at(x: Array) -> Array:
        times = middle + x * spans
        return jnp.where(times > 0, response(safe(times, times > 0)), 0)

    means = early_mean(at, spans, 12)
    return jnp.where(t > began, (means * jnp.abs(spans)).sum(0) / safe(pulse, pulse > 0), means[0])
