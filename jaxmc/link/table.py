"""The one table of parameters. It drives defaults, checks, units, help, plot labels and the docs."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..model.channels import CHANNELS, Channel, model_of
from ..model.core import interferers
from ..model.core.structure import STRUCTURE, Structure
from ..model.detectors import DETECTORS
from ..model.modulations import MODULATIONS
from ..model.statistics import COUNT_MODELS
from ..model.topologies import TOPOLOGIES
from ..parameters import Parameter, units, values
from ..parameters.common import COMMON
from ..parameters.sections import as_several, is_list, not_a_list, table
from ..parameters.values import Several

Value: TypeAlias = float | int | str | Channel | Several
Known: TypeAlias = Mapping[str, Parameter]

_TABLE = (
    *COMMON,
    Parameter("topology", "Topology", next(iter(TOPOLOGIES)), tuple(TOPOLOGIES)),
    *(parameter for topology in TOPOLOGIES.values() for parameter in topology.parameters),
    Parameter("detector", "Detector", next(iter(DETECTORS)), tuple(DETECTORS)),
    Parameter("modulation", "Modulation", next(iter(MODULATIONS)), tuple(MODULATIONS)),
    Parameter("channel", "Channel", next(iter(CHANNELS)), tuple(CHANNELS)),
    Parameter("statistics", "Count statistics", next(iter(COUNT_MODELS)), tuple(COUNT_MODELS)),
    interferers.COUNT,
    *interferers.OF_EACH,
    *(parameter for channel in CHANNELS.values() for parameter in channel.parameters),
)
BORROWED = "#own "  # among a link's fields, before the name of a variable that a parameter has too
PARAMETERS = {parameter.name: parameter for parameter in _TABLE}


def parameters_with(channels: Iterable[str | Channel]) -> dict[str, Parameter]:
    """The built-in parameters, and those of these channels."""
    return PARAMETERS | {name: p for channel in channels for name, p in model_of(channel).own.items()}


def check_one_unit(name: str, channels: Iterable[str | Channel]) -> None:
    """One number cannot serve channels that measure an argument of this name differently."""
    having = [(model.name, model.own[name]) for model in map(model_of, channels) if name in model.own]
    for (first, one), (second, other) in pairwise(having):
        if (
            bool(one.unit) != bool(other.unit)
            or not units.fits(other.unit, one)
            or units.scale(other.unit, one) != 1
        ):
            raise InputError(
                f"{name} is in {one.unit or 'no unit'} on the channel {first}, but in "
                f"{other.unit or 'no unit'} on "
                f"{second}, so one value cannot serve both; give them one unit, or two names"
            )


def is_dormant(parameter: Parameter | None, value: object) -> bool:
    """Whether this is the plain default of a parameter that then needs no work."""
    return (
        parameter is not None
        and parameter.dormant
        and isinstance(value, int | float)
        and value == parameter.default
    )


def structure_in(given: Mapping[str, Any]) -> Structure:
    """Of a link with these checked values, and defaults for the rest."""
    defaults: dict[str, Any] = {name: PARAMETERS[name].default for name in STRUCTURE}
    own = model_of(given.get("channel", defaults["channel"])).own
    return Structure(
        **defaults | {name: given[name] for name in STRUCTURE if name in given and name not in own}
    )


def structural(known: Known) -> tuple[str, ...]:
    """The names in `STRUCTURE` that no user's channel has taken for a number of its own."""
    return tuple(name for name in STRUCTURE if name in known and not known[name].continuous)


def parse_channel(value: object) -> str | Channel:
    if callable(value):
        raise InputError("wrap the function: channel=jaxmc.Channel(density=...) or Channel(distribution=...)")
    if isinstance(value, Mapping):
        return Channel(**table(value, ("taps", "name"), required=("taps",)))
    return value if isinstance(value, Channel) else values.choice(PARAMETERS["channel"], value)


def parse_value(parameter: Parameter, value: object) -> Value:
    """One checked value: a number, a named option, a channel or `Several`."""
    if parameter.name == "channel":
        return parse_channel(value)
    if isinstance(parameter.allowed, tuple):
        return values.choice(parameter, value)
    if several := as_several(parameter, value):
        if not is_list(several.values) or len(several.values) == 0:
            raise not_a_list(parameter, several)
        return type(several)(np.array([values.number(parameter.in_a_slot, item) for item in several.values]))
    return values.number(parameter, value)


def plain(value: Value | None) -> object:
    """A parsed value, ready for JSON."""
    if isinstance(value, Several):
        return {value.key: value.values.tolist()}
    return value.name if isinstance(value, Channel) else value


def table_rows() -> list[tuple[str, ...]]:
    """The table as people read it, header first."""
    rows: list[tuple[str, ...]] = [("name", "symbol", "meaning", "unit", "default", "allowed")]
    for p in _TABLE:
        default = p.unset or (p.default if isinstance(p.default, str) else f"{p.default:g}")
        rows.append(
            (
                p.name,
                p.symbol,
                p.label,
                p.unit,
                default,
                p.rule + ", or per slot" * p.per_slot + ", or each" * p.each,
            )
        )
    return rows
