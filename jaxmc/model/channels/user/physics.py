"""The physics of a user's `Channel`. What cannot be trusted becomes NaN, which callers turn into an error."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from .channel import Channel
from ....errors import InputError
from ....numerics.quadrature import integrate
from ....numerics.special import epsilon

# The first slot is integrated in log time, t = τ·exp(-s), with s = _STRETCH·u/(1 - u). That spreads nodes
# over every scale, for a singularity at 0 or a peak that comes long before the slot's end.
_STRETCH = 4.0


class CustomPhysics:
    """A user's function behind the interface of a built-in channel's module."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        if channel.density is None:
            self.distribution = partial(self._call, channel.distribution)
        else:
            self.slot_mass = jax.checkpoint(self._integrated)

    def _call(self, function: Callable[..., Array] | None, t: Array, /, **inputs: Array) -> Array:
        assert function is not None
        try:
            # Vectorised, so that a function written for scalars (with `lax.cond`, say) works too.
            value = jnp.vectorize(lambda t, *rest: function(t, **dict(zip(inputs, rest, strict=True))))
            return value(t, *inputs.values()).astype(t.dtype)
        except (jax.errors.JAXTypeError, ValueError) as error:
            raise InputError(
                f"channel {self._channel.name}: the function must return one number and use jax.numpy, with "
                f"jnp.where for `if` ({str(error).splitlines()[0]})"
            ) from error

    def density(self, t: Array, /, **inputs: Array) -> Array:
        if self._channel.density is not None:
            return self._call(self._channel.density, t, **inputs)
        return jax.jvp(lambda t: self.distribution(t, **inputs), (t,), (jnp.ones_like(t),))[1]

    def _integrated(self, start: Array, end: Array, /, **inputs: Array) -> Array:
        start, end, *_ = jnp.broadcast_arrays(start, end, *inputs.values())
        first = start == 0
        # Deeper than this, a user's t**3 could underflow. What is left is extrapolated as a power law.
        depth = 69.0 if end.dtype == jnp.float64 else 14.0
        span = depth / (depth + _STRETCH)

        def integrand(x: Array) -> Array:
            u = span * x
            early = end * jnp.exp(-_STRETCH * u / (1 - u))
            t = jnp.where(first, early, start + x * (end - start))
            height = self.density(t, **inputs)
            return height * jnp.where(first, early * _STRETCH * span / (1 - u) ** 2, end - start)

        area, error = integrate(integrand, end)
        times = jnp.stack([end * jnp.exp(step - depth) for step in range(3)])
        rest, doubt = _power_law_remainder(times * self.density(times, **inputs))
        area, error = area + jnp.where(first, rest, 0), error + jnp.where(first, doubt, 0)
        converged = error <= epsilon(end) ** 0.55 * jnp.abs(area) + 8 * epsilon(end)
        return jnp.where(converged, area, jnp.nan)


def _power_law_remainder(mass: Array) -> tuple[Array, Array]:
    """The integral from 0 to the first of three times, each e times the last, from t·density there."""
    # Below this the remainder changes no digit, and the logarithm's derivative could overflow.
    matters = mass[0] > epsilon(mass) ** 2
    powers = jnp.diff(
        jnp.log(jnp.where(matters, mass, jnp.arange(1, 4).reshape(3, *[1] * matters.ndim))), axis=0
    )
    estimates = jnp.where(matters, mass[0] / powers, 0)
    doubt = jnp.where(powers[0] > 0, jnp.abs(estimates[0] - estimates[1]), jnp.inf)
    return estimates[0], lax.stop_gradient(doubt)
