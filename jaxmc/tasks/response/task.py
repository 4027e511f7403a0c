"""The task `response`."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from ...link.parameters import PARAMETERS
from ...link.usage import OF_A_CHANNEL, response_needs_the_slot
from ...model.channels.ring.geometry import OF_A_RING
from ...model.core.structure import Structure
from ...scheduling.costs import Cost
from ...study.rows import Rows
from ...study.task import Prepared, Scope
from ..gradients.task import Differentiable

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch

_RESULTS = {
    "response": ("Fraction of molecules received", ""),
    "density": ("Rate of reception", "1/s"),
    "tap": ("Channel coefficient", ""),
    "crosstalk": ("Crosstalk from the other emitters", ""),
}
# What the field calls them, by whether the receiver is passive.
BY_RECEIVER = {
    False: {"response": "Fraction of molecules absorbed", "density": "Impulse response: hitting rate"},
    True: {
        "response": "Impulse response: observation probability",
        "density": "Rate of change of the impulse response",
    },
}
_OF_THE_RECEIVER = {"channel_memory", "sample_time", "samples", "sample_spacing", "receiver_delay"}
OF_THE_RESPONSE = (OF_A_CHANNEL - _OF_THE_RECEIVER) | {
    "time",
    "channel",
    "topology",
    "relays",
    *OF_A_RING,
}


def why_not_in_the_response(name: str) -> str | None:
    return "the response is that of one molecule" if name in PARAMETERS.keys() - OF_THE_RESPONSE else None


class Response(Differentiable):
    name = "response"
    meanings = _RESULTS
    counts_molecules = False

    @classmethod
    def metrics_of(cls, scope: Scope) -> tuple[str, ...]:
        has_neighbours = any(structure.neighbours for structure in scope.structures)
        return tuple(name for name in _RESULTS if name != "crosstalk" or has_neighbours)

    def why_ignored(self, name: str) -> str | None:
        return why_not_in_the_response(name)

    def depends_on(
        self, name: str, structure: Structure, given: Collection[str], results: Collection[str]
    ) -> bool:
        if name in OF_A_RING:
            return structure.has_ring
        if name != "slot_duration":
            return super().depends_on(name, structure, given, results)
        has_a_tap = any(result == "tap" or result.startswith("d_tap_") for result in results)
        return "time" not in given or response_needs_the_slot(structure, has_a_tap)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        return (3e-4 if structure.channel_model.integrates else 1e-7) * (1 + len(self.wrt))

    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .compute import response

        return response(link)
