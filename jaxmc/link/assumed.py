"""`[assumed]`: what the last hop's receiver believes of the link. This needs no JAX."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError, show
from ..model.channels import CHANNELS
from ..model.core.counting import check_window
from ..model.core.interferers import check_offset
from ..model.core.streams import check_stream
from ..model.core.structure import Assumed, Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.schemes import as_assumed, check_scheme, delays_of, memory_in_use, remembers
from ..model.statistics import COUNT_MODELS
from ..parameters import values
from ..parameters.sections import by_parameter, is_list
from .table import Known, parse_value, structural

Extents = Mapping[str, tuple[np.ndarray, np.ndarray]]  # the least and greatest of each parameter that is set
_CHOICES = ("statistics", "channel", "release")
_ORDERS = (
    ("relay_pf", "relay_pd", values.check_relay),
    ("sample_time", "slot_duration", values.check_sample_time),
    ("counting_window", "slot_duration", check_window),
    ("interferer_offset", "slot_duration", check_offset),
)


def parse_assumed(section: object, known: Known) -> Assumed | None:
    numbers, choices = [], []
    for parameter, written in by_parameter({} if section is None else section, known).items():
        name = parameter.name
        if name in structural(known) and name not in _CHOICES:
            raise InputError(f"a receiver cannot be wrong about {name}, which shapes its own decisions")
        value = None if is_list(written) else parse_value(parameter, written)
        if isinstance(value, str):
            choices.append((name, value))
        elif isinstance(value, int | float):
            numbers.append((name, float(value)))
        else:
            wanted = f"one of {', '.join(CHANNELS)}" if name == "channel" else "one value"
            raise InputError(f"{name} = {show(written)} must be {wanted}")
    return Assumed(tuple(sorted(numbers)), tuple(sorted(choices))) if numbers or choices else None


def check_assumed(structure: Structure, extents: Extents, precision: str) -> None:
    """The link that is assumed must be a valid one too."""
    assert structure.assumed is not None
    other, numbers = as_assumed(structure), dict(structure.assumed.values)
    if not MODULATIONS[structure.modulation].has_thresholds:
        raise InputError(f'modulation = "{structure.modulation}" has no threshold to choose')
    if remembers(structure) and memory_in_use(other, numbers.get("channel_memory", 0)) > structure.lookback:
        raise InputError(
            f"the detector would remember more than the {structure.lookback} symbols that truly interfere; "
            "lower detector_memory to that"
        )
    ends = {**extents, **{name: values.extent(value) for name, value in numbers.items()}}
    ends = {name: pair for name, pair in ends.items() if name not in structure.channel_model.own}
    most, model = (
        {name: pair[1].max() for name, pair in ends.items()},
        COUNT_MODELS[other.statistics],
    )
    check_scheme(other, ends)
    check_stream(other, ())
    model.check_limits(most, precision)
    if most.get("decay_rate"):
        other.channel_model.refuse_decay()
    for name in filter(most.get, delays_of(other)):
        model.refuse_delay(other, name)
    for lower, upper, check in _ORDERS:
        if {lower, upper} <= set(ends) and {lower, upper} & set(numbers):
            check(ends[lower][1], ends[upper][0])
