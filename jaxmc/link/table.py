"""The parameters that a link has, their checked values, and the structure that those make."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..model.channels import GivenLaw, model_of
from ..model.core.structure import STRUCTURE, Structure
from ..parameters import Parameter, units, values
from ..parameters.sections import as_several, is_list, not_a_list, table
from ..parameters.values import PerSlot, Several
from .channel import Channel
from .parameters import PARAMETERS, typical

Value: TypeAlias = float | int | str | GivenLaw | Several
Known: TypeAlias = Mapping[str, Parameter]


def parameters_with(channels: Iterable[str | GivenLaw]) -> dict[str, Parameter]:
    """The built-in parameters, and those of these channels."""
    return PARAMETERS | {name: p for channel in channels for name, p in model_of(channel).own.items()}


def check_one_unit(name: str, channels: Iterable[str | GivenLaw]) -> None:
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


def frame_in(given: Mapping[str, Any]) -> dict[str, Any]:
    """`slots` and `average`. A link is an endless stream, unless something that it is given needs a frame."""
    lengths = (np.shape(value.values)[-1] for value in given.values() if isinstance(value, PerSlot))
    slots = given.get("slots") or next(lengths, None)
    is_framed = slots or (given.get("channel") and model_of(given["channel"]).ages)
    return {"slots": slots, "average": given.get("average") or ("frame" if is_framed else "steady")}


def structure_in(given: Mapping[str, Any]) -> Structure:
    """Of a link with these checked values, and defaults for the rest."""
    given = {**given, **frame_in(given)}
    fields = {
        name: PARAMETERS[name].default if given.get(name) is None else given[name] for name in STRUCTURE
    }
    # A stream has no use for the slots, and whatever else lacks them is refused.
    fields["slots"] = fields["slots"] or typical(PARAMETERS["slots"])
    return Structure(**fields, has_noise_var=given.get("noise_var") is not None)  # type: ignore[arg-type]


def parse_channel(value: object) -> str | GivenLaw:
    if callable(value):
        raise InputError("wrap the function: channel=jaxmc.Channel(density=...) or Channel(distribution=...)")
    if isinstance(value, Mapping):
        kind = ("pipes", "dispersion") if "pipes" in value else ("taps", "pipes")
        return Channel(**table(value, (*kind, "name"), required=kind[:1]))
    return value if isinstance(value, GivenLaw) else values.choice(PARAMETERS["channel"], value)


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
    return value.name if isinstance(value, GivenLaw) else value
