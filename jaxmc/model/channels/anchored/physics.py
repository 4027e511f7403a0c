"""The inverse Gaussian law with decay, in a form that keeps the digits of both tails."""

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.special import NORMAL_PEAK, epsilon, gaussian, scaled_tail
from ..physics import Inputs, Medium, SlotwisePhysics


def density(t: Array, distance: Array, diff_molecule: Array, flow: Array, decay_rate: Array) -> Array:
    inverse_spread = lax.rsqrt(2 * diff_molecule * t)
    surviving = gaussian((distance - flow * t) * inverse_spread) * jnp.exp(-decay_rate * t)
    return NORMAL_PEAK * surviving * distance * inverse_spread / t


def _passage(time: Array, speed: Array) -> tuple[Array, Array, Array]:
    """Of the molecules that ever arrive: whether the front has passed, the share in, the share to come."""
    inverse_spread = lax.rsqrt(2 * time)
    front, mirror = (speed * time - 1) * inverse_spread, (speed * time + 1) * inverse_spread
    passed = front > 0
    # exp(Péclet)·Φ(-mirror) is gaussian(front)·scaled_tail(mirror): combined, nothing overflows.
    direct = gaussian(front) * scaled_tail(jnp.where(passed, front, -front))
    reflected = gaussian(front) * scaled_tail(mirror)
    arrived = jnp.where(passed, 1 - direct, direct) + reflected
    return passed, arrived, direct - reflected


def slot_mass(
    start: Array, end: Array, distance: Array, diff_molecule: Array, flow: Array, decay_rate: Array
) -> Array:
    # In units of distance and of the diffusion time distance²/D.
    per_second = diff_molecule / distance / distance
    peclet = flow / distance / per_second
    first = start == 0
    early, late = jnp.where(first, end, start) * per_second, end * per_second
    # A decay too slow to change any digit keeps the square root differentiable with no flow and no decay.
    decay = 4 * (decay_rate / per_second + lax.stop_gradient(epsilon(end) / late))
    speed = jnp.sqrt(peclet * peclet + decay)
    downstream = peclet > 0
    # peclet - speed cancels in a flow toward the receiver.
    loss = jnp.where(downstream, -decay / jnp.where(downstream, peclet + speed, 1), peclet - speed)
    passed, arrived_before, to_come_before = _passage(early, speed)
    _, arrived, to_come = _passage(late, speed)
    # Once the front has passed, both distributions are near 1 and only their complements keep the digits.
    between = jnp.where(passed, to_come_before - to_come, arrived - arrived_before)
    return jnp.exp(loss / 2) * jnp.where(first, arrived, between)


class AnchoredPhysics(SlotwisePhysics):
    def density(self, t: Array, inputs: Inputs) -> Array:
        return density(t, **inputs)

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        return slot_mass(start, end, **inputs)

    def medium(self, link: Inputs) -> Medium:
        return Medium(nodes_move=False, flow=link["flow"], decay_rate=link["decay_rate"])
