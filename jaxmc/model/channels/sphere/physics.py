"""A molecule reaches the sphere with probability r/(r + d); given that, its timing is as on a line.

A surface that reacts at a finite rate w keeps the share w/(Dg) of them, with g = w/D + 1/r, and acts like a
perfect absorber that lies further off by an exponential length of mean 1/g. Averaging over that length gives
the usual law in erfcx. Unlike that form it never cancels, and it takes decay as it is.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....numerics.special import safe
from ..anchored import physics as line
from ..physics import Inputs, Medium, SlotwisePhysics

_RULE = np.array(np.polynomial.legendre.leggauss(28))
_CUTOFF = 40.0  # the average stops where its integrand has fallen by e to this power


def _on_the_sphere(
    on_a_line: Callable[..., Array], end: Array, from_release: Array | bool, inputs: Inputs
) -> Array:
    radius, distance, diffusion, decay = (
        inputs[name] for name in ("receiver_radius", "distance", "diff_molecule", "decay_rate")
    )
    at = partial(on_a_line, diff_molecule=diffusion, decay_rate=decay, flow=jnp.zeros_like(end))
    perfect = radius / (radius + distance) * at(distance=distance)
    if inputs["reactivity"] is None:
        return perfect
    unlimited = jnp.isinf(inputs["reactivity"])
    uptake = safe(inputs["reactivity"], ~unlimited) / diffusion
    g, spread = uptake + 1 / radius, 4 * diffusion * end
    slope = g + 2 * distance / spread
    furthest = 2 * _CUTOFF / (slope + jnp.hypot(slope, 2 * jnp.sqrt(_CUTOFF / spread)))
    decayed = jnp.where(
        from_release, _CUTOFF / (g + jnp.sqrt(lax.stop_gradient(decay / diffusion))), furthest
    )
    half = lax.stop_gradient(jnp.minimum(furthest, decayed)) / 2
    nodes, weights = _RULE.astype(half.dtype).reshape(2, -1, *[1] * half.ndim)
    further = half * (1 + nodes)
    average = half * (weights * jnp.exp(-g * further) * at(distance=distance + further)).sum(0)
    return jnp.where(unlimited, perfect, radius / (radius + distance) * uptake * average)


class SpherePhysics(SlotwisePhysics):
    def received(
        self, on_a_line: Callable[..., Array], end: Array, from_release: Array | bool, inputs: Inputs
    ) -> Array:
        """A quantity on the sphere, from the same one on a line."""
        return _on_the_sphere(on_a_line, end, from_release, inputs)

    def density(self, t: Array, inputs: Inputs) -> Array:
        return self.received(partial(line.density, t), t, False, inputs)

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        return self.received(partial(line.slot_mass, start, end), end, start == 0, inputs)

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        end = safe(start + span, start + span > 0)

        def on_a_line(**medium: Array) -> Array:
            return line.mean_rise(*jnp.broadcast_arrays(start, span, medium["distance"])[:2], **medium)

        return self.received(on_a_line, end, start == 0, inputs)

    def medium(self, link: Inputs) -> Medium:
        return Medium(
            False,
            decay_rate=link["decay_rate"],
            radius=link["receiver_radius"],
            reactivity=link["reactivity"],
        )
