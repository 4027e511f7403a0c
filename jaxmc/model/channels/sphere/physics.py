"""A molecule reaches the sphere with chance r/(r + d); given that, its timing is as on a line."""

import jax.numpy as jnp
from jax import Array

from ..anchored import physics as line
from ..physics import Inputs, Medium, SlotwisePhysics


def _catch(inputs: Inputs) -> Array:
    return inputs["receiver_radius"] / (inputs["receiver_radius"] + inputs["distance"])


def _on_a_line(inputs: Inputs, like: Array) -> dict[str, Array]:
    shared = {name: inputs[name] for name in ("distance", "diff_molecule", "decay_rate")}
    return shared | {"flow": jnp.zeros_like(like)}


class SpherePhysics(SlotwisePhysics):
    def density(self, t: Array, inputs: Inputs) -> Array:
        return _catch(inputs) * line.density(t, **_on_a_line(inputs, t))

    def between(self, start: Array, end: Array, inputs: Inputs) -> Array:
        return _catch(inputs) * line.slot_mass(start, end, **_on_a_line(inputs, end))

    def medium(self, link: Inputs) -> Medium:
        return Medium(nodes_move=False, decay_rate=link["decay_rate"], radius=link["receiver_radius"])
