"""Eq. (1), and its integral in Owen's T.

Two variances, in units of distance², say everything: `wander`, of the nodes' separation at release, and
`travel`, of a molecule's position relative to the receiver since then.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.owen import owens_t
from ....numerics.special import NORMAL_PEAK, at_least, gaussian, inverse_root, negligible, tails
from ..physics import Inputs, Medium, Physics, Slot
from ..pulses import smooth_mean_rise
from .mobility import OnALine


@jax.custom_jvp
def _absorbed(wander: Array, travel: Array) -> Array:
    # Nodes at rest have wander = 0; the floor gives their limit, the Lévy law, to every digit.
    return 4 * owens_t(inverse_root(wander + travel), jnp.sqrt(travel / at_least(wander, negligible(wander))))


def _terms(wander: Array, travel: Array) -> tuple[Array, Array, Array]:
    """Of Eq. (1): for nodes that are apart at release, and for nodes that touch. Then √(travel/wander)."""
    wander = at_least(wander, negligible(wander))
    h, a = inverse_root(wander + travel), jnp.sqrt(travel) * inverse_root(wander)
    apart = NORMAL_PEAK * gaussian(h) * h**3 * (1 - 2 * tails(a * h)[0])
    return apart, gaussian(inverse_root(wander)) * h * h / math.pi, a


def _density(wander: Array, travel: Array) -> Array:
    """Eq. (1), for each unit of travel. It is the derivative of `_absorbed`."""
    apart, touching, a = _terms(wander, travel)
    return apart + touching / a


@_absorbed.defjvp
def _absorbed_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    apart, touching, a = _terms(*primals)
    return _absorbed(*primals), (apart - touching * a) * tangents[0] + _density(*primals) * tangents[1]


def _growth(inputs: Inputs) -> tuple[Array, Array]:
    """How fast wander and travel grow, per second."""
    inverse = 1 / inputs["distance"]
    return (
        2 * (inputs["diff_emitter"] + inputs["diff_receiver"]) * inverse * inverse,
        2 * (inputs["diff_receiver"] + inputs["diff_molecule"]) * inverse * inverse,
    )


class MobilePhysics(Physics):
    def density(self, t: Array, inputs: Inputs) -> Array:
        wander_rate, travel_rate = _growth(inputs)
        return travel_rate * _density(wander_rate * inputs["age"], travel_rate * t)

    def response(self, t: Array, inputs: Inputs) -> Array:
        wander_rate, travel_rate = _growth(inputs)
        return _absorbed(wander_rate * inputs["age"], travel_rate * t)

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        return smooth_mean_rise(partial(self.between, inputs=inputs), start, span)

    def mobility(self, slot: Slot, inputs: Inputs) -> OnALine:
        distance, duration = inputs["distance"], slot.duration
        wander, travel = (rate * duration * distance * distance for rate in _growth(inputs))
        shared = inputs["diff_receiver"] / (inputs["diff_receiver"] + inputs["diff_molecule"])
        return OnALine(distance, inputs["age"] / duration, wander, travel, shared)

    def medium(self, link: Inputs) -> Medium:
        return Medium(nodes_move=True, flow=link["flow"])
