"""Other emitters near the last hop's receiver: their parameters, and what they allow. This needs no JAX."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...parameters.parameter import NON_NEGATIVE, POSITIVE, PROBABILITY, Interval, Parameter
from ...parameters.values import Each

COUNT = Parameter("interferers", "Interferers", 0, Interval(0, 1000, whole=True), dormant=True)
OF_EACH = (
    Parameter(
        "interferer_distance",
        "Interferer distance",
        None,
        POSITIVE,
        "m",
        unset="the last hop's",
        suspect_above=0.1,
        each=True,
    ),
    Parameter(
        "interferer_molecules", "Interferer burst", None, NON_NEGATIVE, unset="as molecules", each=True
    ),
    Parameter("interferer_beta", "Interferer's prior of a 1", None, PROBABILITY, unset="as beta", each=True),
    Parameter("interferer_offset", "Interferer offset", 0.0, NON_NEGATIVE, "s", dormant=True, each=True),
)


def check_length(name: str, value: object, interferers: ArrayLike) -> None:
    if isinstance(value, Each) and (wrong := np.asarray(interferers) != value.values.shape[-1]).any():
        raise InputError(
            f"{name} has a value for each of {value.values.shape[-1]}, but interferers = "
            f"{np.asarray(interferers)[wrong][0]:g}"
        )


def check_offset(offset: ArrayLike, slot_duration: ArrayLike) -> None:
    offsets, slots = np.broadcast_arrays(offset, slot_duration)
    if (late := offsets >= slots).any():
        raise InputError(
            f"interferer_offset = {offsets[late][0]:g} s is beyond the slot; it must be less than "
            f"slot_duration = {slots[late][0]:g} s at every point"
        )
