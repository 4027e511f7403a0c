"""The share of a Gaussian cloud that lies inside a sphere.

In units of the cloud's deviation √(2Dt), the sphere has radius a and the cloud's centre is m from its own:

    P = ∫₀ᵃ (ρ/m) [φ(ρ - m) - φ(ρ + m)] dρ = G(m - a) - G(m + a) - [φ(m - a) - φ(m + a)] / m

which is a noncentral χ² law with 3 degrees of freedom. The closed form cancels for a small sphere, where the
integrand is so smooth that a short Gauss rule is exact.
"""

import jax.numpy as jnp
from jax import Array

from ....numerics.quadrature import half_gauss_rule
from ....numerics.special import NORMAL_PEAK, at_least, epsilon, gaussian, inverse_root, safe, scaled_tail
from ..physics import Inputs, Medium, SampledPhysics


def _by_quadrature(a: Array, m: Array) -> Array:
    nodes, weights = jnp.asarray(half_gauss_rule(12), a.dtype).T.reshape(2, -1, *[1] * a.ndim)
    rho = a * nodes
    x = at_least(rho * m, epsilon(a) ** 0.5)
    return (
        2
        * NORMAL_PEAK
        * a
        * (weights * rho * rho * jnp.exp(-(rho * rho + m * m) / 2) * jnp.sinh(x) / x).sum(0)
    )


def _closed_form(a: Array, m: Array, gap: Array) -> Array:
    """`gap` is m - a, which the caller knows to more digits."""
    outside, m = gap > 0, at_least(m, epsilon(m) ** 0.5 / a)
    near = scaled_tail(jnp.where(outside, gap, -gap))
    rest = jnp.exp(-2 * a * m) * scaled_tail(m + a) - NORMAL_PEAK * jnp.expm1(-2 * a * m) / m
    return jnp.where(outside, 0, 1) + gaussian(gap) * (jnp.where(outside, near, -near) - rest)


def share_inside(to_surface: Array, radius: Array, variance: Array) -> Array:
    """Of a cloud with this variance along each axis, whose centre has so far to go to the sphere."""
    to_surface, radius, inverse_spread = jnp.broadcast_arrays(to_surface, radius, inverse_root(variance))
    gap = jnp.where(to_surface > -radius, to_surface, -to_surface - 2 * radius) * inverse_spread
    a, m = radius * inverse_spread, jnp.abs(to_surface + radius) * inverse_spread
    small = (a < 2.5) & (a * m < 6)
    return jnp.where(
        small, _by_quadrature(safe(a, small), safe(m, small)), _closed_form(safe(a, ~small), m, gap)
    )


class PassivePhysics(SampledPhysics):
    def to_surface(self, t: Array, inputs: Inputs) -> Array:
        """From the cloud's centre."""
        return inputs["distance"] - inputs["flow"] * t

    def response(self, t: Array, inputs: Inputs) -> Array:
        variance = 2 * inputs["diff_molecule"] * t
        inside = share_inside(self.to_surface(t, inputs), inputs["receiver_radius"], variance)
        return inside * jnp.exp(-inputs["decay_rate"] * t)

    def near_peak(self, duration: Array, inputs: Inputs) -> Array:
        """Where the concentration at the centre peaks."""
        diffusion, centre = inputs["diff_molecule"], inputs["distance"] + inputs["receiver_radius"]
        speed = jnp.sqrt(inputs["flow"] ** 2 + 4 * diffusion * inputs["decay_rate"])
        return centre * centre / (3 * diffusion + jnp.hypot(3 * diffusion, speed * centre))

    def medium(self, link: Inputs) -> Medium:
        return Medium(False, link["flow"], link["decay_rate"], link["receiver_radius"])
