"""The inverse Gaussian law with decay, in a form that keeps the digits of both tails."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.special import NORMAL_PEAK, epsilon, gaussian, inverse_root, safe, scaled_tail
from ..physics import Inputs, Medium, SlotwisePhysics
from ..pulses import smooth_mean_rise


def density(t: Array, distance: Array, diff_molecule: Array, flow: Array, decay_rate: Array) -> Array:
    inverse_spread = inverse_root(2 * diff_molecule * t)
    surviving = gaussian((distance - flow * t) * inverse_spread) * jnp.exp(-decay_rate * t)
    return NORMAL_PEAK * surviving * distance * inverse_spread / t


def _passage(time: Array, speed: Array, mirrored: int) -> tuple[Array, Array, Array]:
    """Of the molecules that ever arrive: whether the front has passed, the share in, the share to come.

    With `mirrored` at -1, each molecule counts by its time of arrival over the mean time.
    """
    inverse_spread = inverse_root(2 * time)
    front, mirror = (speed * time - 1) * inverse_spread, (speed * time + 1) * inverse_spread
    passed = front > 0
    # exp(Péclet)·Φ(-mirror) is gaussian(front)·scaled_tail(mirror): combined, nothing overflows.
    direct = gaussian(front) * scaled_tail(jnp.where(passed, front, -front))
    reflected = mirrored * gaussian(front) * scaled_tail(mirror)
    arrived = jnp.where(passed, 1 - direct, direct) + reflected
    return passed, arrived, direct - reflected


class _Span(NamedTuple):
    """Two times, in units of the distance and of the diffusion time distance²/D."""

    first: Array  # it starts at release
    early: Array
    late: Array
    per_second: Array
    speed: Array  # u, which takes in the decay
    reaching: Array  # the share that ever arrives

    @classmethod
    def of(
        cls, start: Array, end: Array, distance: Array, diff_molecule: Array, flow: Array, decay_rate: Array
    ) -> "_Span":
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
        return cls(first, early, late, per_second, speed, jnp.exp(loss / 2))

    def share(self, mirrored: int = 1) -> Array:
        passed, arrived_before, to_come_before = _passage(self.early, self.speed, mirrored)
        _, arrived, to_come = _passage(self.late, self.speed, mirrored)
        # Once the front has passed, both distributions are near 1 and only their complements keep the digits.
        between = jnp.where(passed, to_come_before - to_come, arrived - arrived_before)
        return self.reaching * jnp.where(self.first, arrived, between)


def slot_mass(start: Array, end: Array, **medium: Array) -> Array:
    return _Span.of(start, end, **medium).share()


def mean_rise(start: Array, span: Array, **medium: Array) -> Array:
    """The closed form cancels for a short span and as the speed vanishes. There the response is smooth."""
    begun = start + span > 0
    times = _Span.of(start, safe(start + span, begun), **medium)
    width = span * times.per_second
    sharp = begun & (times.speed > 1) & (width * times.speed**1.5 > 0.1)
    closed = (times.late * times.share() - times.share(-1) / safe(times.speed, sharp)) / safe(width, sharp)
    return jnp.where(sharp, closed, smooth_mean_rise(partial(slot_mass, **medium), start, span))


class AnchoredPhysics(SlotwisePhysics):
    def density(self, t: Array, inputs: Inputs) -> Array:
        return density(t, **inputs)

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        return slot_mass(start, end, **inputs)

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        return mean_rise(start, span, **inputs)

    def medium(self, link: Inputs) -> Medium:
        return Medium(nodes_move=False, flow=link["flow"], decay_rate=link["decay_rate"])
