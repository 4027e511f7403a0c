"""The response of a sphere on a ring, to its own emitter or to a neighbour."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from ....numerics.distinct import once_for_equal_points
from ....numerics.loops import sum_over_slots
from ....numerics.special import safe
from ..passive.physics import PassivePhysics
from ..physics import Inputs
from ..sphere.physics import SpherePhysics
from .geometry import NEIGHBOUR, chord, spheres_on
from .sources import LENGTHS, correction

_WEIGHTS, _UNIT = "_weights", "_unit"


def _further_by(inputs: Inputs, along: Array) -> Array:
    """How much further from the centre a point is when it lies beside a neighbour, `along` the axis."""
    sideways = chord(inputs[NEIGHBOUR], inputs, jnp)
    return sideways**2 / (jnp.sqrt(safe(sideways**2 + along**2, sideways > 0)) + jnp.abs(along))


@dataclass
class CompetingPhysics(SpherePhysics):
    neighbours: int

    def prepared(self, inputs: Inputs) -> dict[str, Array]:
        spheres, radius = lax.stop_gradient(spheres_on(inputs, jnp)), inputs["receiver_radius"]
        # Spheres that are alone all share one stand-in, whose correction is 0.
        ring, distance = (
            safe(radius if length is None else length, spheres > 1, 2 * radius) / radius
            for length in (inputs["ring_radius"], inputs["distance"])
        )
        weights, unit = once_for_equal_points(partial(correction, self.neighbours), spheres, ring, distance)
        return {_WEIGHTS: weights, _UNIT: unit * radius}

    def received(
        self, on_a_line: Callable[..., Array], end: Array, from_release: Array | bool, inputs: Inputs
    ) -> Array:
        distance, place = inputs["distance"], inputs[NEIGHBOUR]
        distance += _further_by(inputs, distance + inputs["receiver_radius"]) if self.neighbours else 0
        alone = super().received(on_a_line, end, from_release, {**inputs, "distance": distance})
        in_front = (len(LENGTHS), *[1] * (alone.ndim - 1), -1)
        terms = on_a_line(
            distance=(LENGTHS.astype(alone.dtype)[:, None] * inputs[_UNIT][place]).reshape(in_front),
            diff_molecule=inputs["diff_molecule"],
            decay_rate=inputs["decay_rate"],
            flow=jnp.zeros_like(end),
        )
        return alone + sum_over_slots(inputs[_WEIGHTS][place].reshape(in_front) * terms)


class BesidePhysics(PassivePhysics):
    def to_surface(self, t: Array, inputs: Inputs) -> Array:
        ahead = super().to_surface(t, inputs)
        along = ahead + inputs["receiver_radius"]
        return ahead + jnp.where(along < 0, -1, 1) * _further_by(inputs, along)
