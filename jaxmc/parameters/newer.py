"""Is this name the user's, or a newer parameter?

A program may be older than a parameter, and may have its name already: as a label in a cases table, as an
argument of a channel, or as a variable. So a parameter that the first release did not have is *newer*, and
gives way to the user. A new parameter is newer by not being listed here. These lists never grow.
"""

from collections.abc import Collection, Mapping
from typing import Any

from .parameter import Parameter
from .values import as_choice

Known = Mapping[str, Parameter]

FIRST_PARAMETERS = frozenset(
    """distance slot_duration slots first_slot diff_molecule diff_source diff_relay diff_destination flow
    molecules source_molecules noise_mean noise_var relay_pd relay_pf beta threshold target_pf topology relays
    relay_position decay_rate receiver_radius channel""".split()  # noqa: SIM905
)
FIRST_CHANNELS = ("mobile", "anchored", "sphere")
# What a user's channel may not call its own arguments: the first parameters, results and methods of a link.
TAKEN = FIRST_PARAMETERS.union(
    "capacity beta_opt p_detect p_miss p_false_alarm p_error rate throughput replace shape".split()  # noqa: SIM905
)
# Release 0.2 added these, and its records say only which of them were the user's.
_SECOND_PARAMETERS = [
    "counting_error",
    "channel_memory",
    "average",
    "detector",
    "sample_time",
    "time",
    "statistics",
    "reactivity",
]

_THIRD_PARAMETERS = "receiver_delay pulse_duration detector_memory alphabet least_molecules modulation"
# Those of release 0.3. Any other is among the *latest*, which give way in every study that 0.3 could run.
THIRD_RELEASE = FIRST_PARAMETERS.union(_SECOND_PARAMETERS, _THIRD_PARAMETERS.split())
THIRD_CHOICES = {
    "average": ("frame", "last", "steady"),
    "topology": ("last_hop", "chain", "direct"),
    "detector": ("per_slot", "fixed", "known", "feedback", "sequence"),
    "modulation": ("ook", "csk", "mosk"),
    "channel": (*FIRST_CHANNELS, "passive"),
    "statistics": ("gaussian", "binomial", "poisson"),
}


def is_latest(parameter: Parameter) -> bool:
    return not parameter.own and parameter.name not in THIRD_RELEASE


def is_latest_choice(parameter: Parameter, value: object) -> bool:
    if not isinstance(parameter.allowed, tuple):
        return False
    return as_choice(value) in set(parameter.allowed) - set(THIRD_CHOICES.get(parameter.name, ()))


def is_newer(parameter: Parameter) -> bool:
    return not parameter.own and parameter.name not in FIRST_PARAMETERS


def older(known: Known) -> dict[str, Parameter]:
    """Those that never give way. No label is refused, and no header found, for resembling the others."""
    return {name: parameter for name, parameter in known.items() if not is_newer(parameter)}


def recorded(known: Known, labels: Collection[str], built_in: Known) -> dict[str, list[str]]:
    """What a study's record says of the newer names: which were jaxmc's there, and which the user's."""
    names = [name for name, parameter in built_in.items() if is_newer(parameter)]
    borrowed = [name for name in built_in if name in labels or known[name].own]
    return {"newer_names": [name for name in names if name not in borrowed]} | (
        {"borrowed": borrowed} if borrowed else {}
    )


def meant_in(study: Mapping[str, Any], built_in: Known) -> dict[str, Parameter]:
    """The built-in parameters whose names mean them in a recorded study, from any release."""
    if "newer_names" in study:
        meant = set(study["newer_names"])
    elif "fixed" not in study:  # no record at all
        meant = set(built_in)
    elif set(_SECOND_PARAMETERS).isdisjoint(study["fixed"]):
        meant = set()
    else:
        meant = set(_SECOND_PARAMETERS) - set(study.get("borrowed", ()))
    meant |= FIRST_PARAMETERS.difference(study.get("borrowed", ()))
    return {name: p for name, p in built_in.items() if name in meant}


def defaults(built_in: Known) -> dict[str, float | str | None]:
    """An earlier release ran at these, without recording them."""
    return {name: parameter.default for name, parameter in built_in.items() if is_newer(parameter)}
