"""The physics of a user's channel. What cannot be trusted becomes NaN, which callers turn into an error."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....errors import InputError
from ....identity import Identity, identify, traced_afresh
from ....numerics.quadrature import has_converged, integrate
from ....numerics.special import epsilon, safe
from ..physics import Inputs, Physics, SampledPhysics, Slot, SlotwisePhysics
from .law import GivenLaw

# The first slot is integrated in log time, t = τ·exp(-s), with s = _STRETCH·u/(1 - u). That spreads nodes
# over every scale, for a singularity at 0 or a peak that comes long before the slot's end.
_STRETCH = 4.0


def _call(channel: GivenLaw, t: Array, inputs: Inputs) -> Array:
    try:
        # Vectorised, so that a function written for scalars (with `lax.cond`, say) works too.
        value = jnp.vectorize(lambda t, *rest: channel._function(t, **dict(zip(inputs, rest, strict=True))))
        with traced_afresh():
            return value(t, *inputs.values()).astype(t.dtype)
    except (jax.errors.JAXTypeError, ValueError) as error:
        raise InputError(
            f"channel {channel.name}: the function must return one number and use jax.numpy, with "
            f"jnp.where for `if` ({str(error).splitlines()[0]})"
        ) from error


class _Vetted(Physics):
    def vetted(self, tap: Array, total: Array) -> Array:
        return jnp.where(self.is_probability(tap, total), tap, jnp.nan)

    def tap(self, lag: Array, slot: Slot, before: Array, inputs: Inputs) -> tuple[Array, Array]:
        mass, total = super().tap(lag, slot, before, inputs)
        return self.vetted(mass, total), total


@dataclass
class FromDistribution(_Vetted):
    channel: GivenLaw

    def response(self, t: Array, inputs: Inputs) -> Array:
        return _call(self.channel, t, inputs)


@dataclass
class FromPresence(SampledPhysics):
    channel: GivenLaw

    def response(self, t: Array, inputs: Inputs) -> Array:
        present = _call(self.channel, t, inputs)
        return present * jnp.where(self.is_probability(present, present), 1, jnp.nan)


@dataclass
class FromDensity(_Vetted, SlotwisePhysics):
    channel: GivenLaw

    def density(self, t: Array, inputs: Inputs) -> Array:
        return _call(self.channel, t, inputs)

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        return jax.checkpoint(lambda *arguments: self._integrated(*arguments))(start, end, inputs)

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        weighted = jax.checkpoint(
            lambda first, last, given: self._integrated(first, last, given, falling=True)
        )
        begun = start + span > 0
        return jnp.where(begun, weighted(start, safe(start + span, begun), inputs), 0)

    def _integrated(self, start: Array, end: Array, inputs: Inputs, falling: bool = False) -> Array:
        """If `falling`, with a weight that falls from 1 to 0 between the two times."""
        start, end, *_ = jnp.broadcast_arrays(start, end, *inputs.values())
        first = start == 0
        # Deeper than this, a user's t**3 could underflow. What is left is extrapolated as a power law.
        log_cutoff = 69.0 if end.dtype == jnp.float64 else 14.0
        span = log_cutoff / (log_cutoff + _STRETCH)

        def integrand(x: Array) -> Array:
            u = span * x
            early = end * jnp.exp(-_STRETCH * u / (1 - u))
            t = jnp.where(first, early, start + x * (end - start))
            height = self.density(t, inputs) * (1 - jnp.where(first, t / end, x) if falling else 1)
            return height * jnp.where(first, early * _STRETCH * span / (1 - u) ** 2, end - start)

        area, error = integrate(integrand, end)
        times = jnp.stack([end * jnp.exp(step - log_cutoff) for step in range(3)])
        rest, error_bound = _power_law_remainder(times * self.density(times, inputs))
        area, error = area + jnp.where(first, rest, 0), error + jnp.where(first, error_bound, 0)
        return jnp.where(has_converged(area, error), area, jnp.nan)


def _power_law_remainder(mass: Array) -> tuple[Array, Array]:
    """The integral from 0 to the first of three times, each e times the last, from t·density there."""
    # Below this the remainder changes no digit, and the logarithm's derivative could overflow.
    matters = mass[0] > epsilon(mass) ** 2
    powers = jnp.diff(
        jnp.log(jnp.where(matters, mass, jnp.arange(1, 4).reshape(3, *[1] * matters.ndim))), axis=0
    )
    estimates = jnp.where(matters, mass[0] / powers, 0)
    error_bound = jnp.where(powers[0] > 0, jnp.abs(estimates[0] - estimates[1]), jnp.inf)
    return estimates[0], lax.stop_gradient(error_bound)


def identity_of(channel: GivenLaw) -> Identity:
    one = jax.ShapeDtypeStruct((), jnp.result_type(float))
    kind = [law is None for law in (channel.density, channel.distribution)]
    own = [(parameter.name, parameter.default, parameter.unit) for parameter in channel._own.values()]
    return identify(
        partial(_call, channel), one, dict.fromkeys(channel._arguments, one), settings=[kind, own]
    )
