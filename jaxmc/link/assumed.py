"""`[assumed]`: what the last hop's receiver believes of the link. This needs no JAX."""

from ..errors import InputError, show
from ..model.channels import CHANNELS
from ..model.core.structure import STRUCTURE, Assumed, Structure
from ..model.modulations import MODULATIONS
from ..model.pipeline.schemes import as_assumed, memory_in_use, remembers
from ..parameters.sections import by_parameter, is_list
from .table import Known, parse_value

_CHOICES = ("statistics", "channel", "release")


def parse_assumed(section: object, known: Known) -> Assumed | None:
    numbers, choices = [], []
    for parameter, written in by_parameter({} if section is None else section, known).items():
        name = parameter.name
        if name in STRUCTURE and name not in _CHOICES:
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


def check_has_thresholds(structure: Structure, is_threshold_given: bool) -> None:
    """Its receiver must have thresholds to choose, for the patterns that truly interfere."""
    assert structure.assumed is not None
    if not MODULATIONS[structure.modulation].has_thresholds:
        raise InputError(f'modulation = "{structure.modulation}" has no threshold to choose')
    if is_threshold_given:
        raise InputError("it has no effect here, since the threshold is given; leave out one of them")
    memory = dict(structure.assumed.values).get("channel_memory", 0)
    if remembers(structure) and memory_in_use(as_assumed(structure), memory) > structure.lookback:
        raise InputError(
            f"the detector would remember more than the {structure.lookback} symbols that truly interfere; "
            "lower detector_memory to that"
        )
