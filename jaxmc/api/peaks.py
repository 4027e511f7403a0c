"""When a study's channel delivers its molecules."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engine.groups import groups
from ..engine.shapes import Shape
from ..link.link import to_batch
from ..model.core.parameters import per_symbol
from ..model.pipeline.batch import Batch
from ..study.study import Study

_SLOTS = np.geomspace(1e-3, 1e6, 1 << 17)


def _heights(link: Batch, times: Array) -> Array:
    """Of a burst: a pulse would take an integral at each time, and only moves the peak by about its half."""
    physics, inputs = link.updated({"receiver_delay": None, "pulse_duration": None}).response().timed()
    return (physics.response if link.structure.channel_model.is_passive else physics.density)(times, inputs)


def peak_of_first_row(study: Study) -> tuple[float, float, float]:
    """On the last hop, in seconds; then the slot's length and its delay. With no peak, the delay."""
    shapes = {structure: Shape(structure) for structure in study.structures}
    _, group = next(groups(study.rows, shapes, study.rows.columns(0, 1), 1))
    with jax.enable_x64(True):
        link = to_batch(group.shape.structure, group.constant | group.varying, (1,))
        slot, delay = (
            float(per_symbol(link.in_effect(name))[0, 0]) for name in ("slot_duration", "receiver_delay")
        )
        pulse = 0 if link.pulse_duration is None else float(per_symbol(link.pulse_duration)[0, 0])
        heights = np.nan_to_num(jax.jit(lambda link: _heights(link, jnp.asarray(slot * _SLOTS)))(link))
    return slot * _SLOTS[heights.argmax()] + pulse / 2 if heights.max() > 0 else delay, slot, delay
