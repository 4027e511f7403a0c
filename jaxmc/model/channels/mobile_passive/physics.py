"""Over all paths, a molecule's place beside the receiver is one Gaussian cloud: the variances add up."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from ..passive.physics import share_inside
from ..physics import Inputs, Medium, SampledPhysics, Slot
from ..pulses import smooth_mean_rise
from .mobility import InSpace


class MobilePassivePhysics(SampledPhysics):
    def response(self, t: Array, inputs: Inputs) -> Array:
        wander = 2 * (inputs["diff_emitter"] + inputs["diff_receiver"]) * inputs["age"]
        travel = 2 * (inputs["diff_molecule"] + inputs["diff_receiver"]) * t
        inside = share_inside(inputs["distance"], inputs["receiver_radius"], wander + travel)
        return inside * jnp.exp(-inputs["decay_rate"] * t)

    def for_the_peak(self, inputs: Inputs) -> Inputs:
        """Once the nodes may overlap, the mean response peaks at 0, when no receiver would sample. So the age
        counts only until it has brought the peak about half-way there."""
        apart = (
            12 * (inputs["diff_emitter"] + inputs["diff_receiver"]) * inputs["age"] / inputs["distance"] ** 2
        )
        return {**inputs, "age": inputs["age"] / jnp.maximum(apart, 1)}

    def mean_rise(self, start: Array, span: Array, inputs: Inputs) -> Array:
        return smooth_mean_rise(partial(self.between, inputs=inputs), start, span)

    def mobility(self, slot: Slot, inputs: Inputs) -> InSpace:
        assert slot.sample_time is not None
        emitter, molecule, receiver = (
            2 * inputs[name] * slot.duration for name in ("diff_emitter", "diff_molecule", "diff_receiver")
        )
        return InSpace(
            inputs["distance"] + inputs["receiver_radius"],
            inputs["age"] / slot.duration,
            emitter,
            molecule,
            jnp.zeros_like(molecule),
            radius=inputs["receiver_radius"],
            of_the_receiver=receiver,
            sample_time=slot.sample_time / slot.duration,
            sample_spacing=slot.sample_spacing / slot.duration,
            decay=inputs["decay_rate"] * slot.duration,
        )

    def medium(self, link: Inputs) -> Medium:
        return Medium(True, decay_rate=link["decay_rate"], radius=link["receiver_radius"])
