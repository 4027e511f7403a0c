"""What a fit's record keeps for its figure: some of the points, and which channel to draw through them."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...link.channel import Channel
from ...link.selecting import Record
from ...model.channels import CHANNELS, GivenLaw
from ...model.core.structure import Structure
from .traces import Traces

MOST_GROUPS, _MOST_POINTS = 24, 6000
# A record cannot hold a function, so those of this process are found again by what they compute.
_FUNCTIONS: dict[str, GivenLaw] = {}


class Drawn(NamedTuple):
    signal: str  # its name
    groups: list[Record]  # each one's columns, and its `points` as lists by name
    functions: dict[str, str]  # the digest of each channel of the user's, by its name

    def channel(self, name: str, study: Record) -> str | GivenLaw:
        if name in study.get("taps", {}):
            return Channel(taps=study["taps"][name], name=name)
        if name in study.get("pipes", {}):
            return Channel(**study["pipes"][name], name=name)
        if name not in self.functions and name in CHANNELS:
            return name
        if self.functions.get(name) not in _FUNCTIONS:
            raise InputError(
                f"the fitted curve needs the function of the channel {name}; give the study to jaxmc.run "
                "again, which draws it without fitting anew"
            )
        return _FUNCTIONS[self.functions[name]]


def for_the_record(traces: Traces, structures: Iterable[Structure]) -> str:
    """As one text, which pandas need not copy with every operation on the results."""
    count, points, groups, functions = min(traces.size, MOST_GROUPS), traces.points, [], {}
    for group in range(count):
        first, end = points.starts[group : group + 2]
        most = 2 * _MOST_POINTS // count if traces.settings.symbols else min(1500, _MOST_POINTS // count)
        places = np.unique(np.linspace(first, end - 1, min(end - first, most)).astype(int))
        columns = {"time": points.time, "#signal": points.signal, **points.varying}
        labels = {name: str(traces.take(group, group + 1)[name][0]) for name in traces.by}
        groups.append({"labels": labels, "points": {name: x[places].tolist() for name, x in columns.items()}})
    for structure in structures:
        if isinstance(structure.channel, GivenLaw) and (identity := structure.channel_model.identity()):
            functions[structure.channel.name] = identity.digest
            _FUNCTIONS[identity.digest] = structure.channel
    return json.dumps(Drawn(traces.signal_name, groups, functions))


def in_the_record(study: Record) -> Drawn:
    return Drawn(*json.loads(study["drawn"]))
