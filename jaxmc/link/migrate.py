"""All that jaxmc knows of the records of its earlier releases.

A record lacks the parameters that were added after it was written, and its user was free to give one of their
names to a label, a variable or a channel's argument. Today's records list under `parameters` the names that
mean jaxmc's own. Releases 0.1 to 0.4 each said that in another way.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

from .parameters import PARAMETERS

# What a release computed for each parameter that it lacked, where that is not today's default.
_BEFORE_IT_WAS_ADDED = {
    "statistics": "gaussian",
    "counting_error": 1.0,
    "average": "frame",
    "ring_radius": inf,
}
_OF_THE_FIRST = frozenset(
    """distance slot_duration slots first_slot diff_molecule diff_source diff_relay diff_destination flow
    molecules source_molecules noise_mean noise_var relay_pd relay_pf beta threshold target_pf topology relays
    relay_position decay_rate receiver_radius channel""".split()  # noqa: SIM905
)
_OF_THE_SECOND = frozenset(
    "counting_error channel_memory average detector sample_time time statistics reactivity".split()  # noqa: SIM905
)


def _parameters_of(study: Mapping[str, Any]) -> list[str]:
    if "parameters" in study:
        return study["parameters"]
    if "newer_names" in study:  # 0.3 and 0.4
        added = set(study["newer_names"])
    else:
        added = set() if _OF_THE_SECOND.isdisjoint(study["fixed"]) else set(_OF_THE_SECOND)
    return sorted((_OF_THE_FIRST | added) - set(study.get("borrowed", ())))


def migrated(study: Mapping[str, Any]) -> dict[str, Any]:
    """A recorded study from any release, as today's would record it. Anything else is left as it is."""
    if "fixed" not in study:
        return dict(study)
    meant = _parameters_of(study)
    lacking = {
        name: _BEFORE_IT_WAS_ADDED.get(name, p.default) for name, p in PARAMETERS.items() if name not in meant
    }
    kept = {key: value for key, value in study.items() if key not in ("newer_names", "borrowed")}
    return kept | {"fixed": lacking | study["fixed"], "parameters": meant}
