"""The task `response`."""

from typing import TYPE_CHECKING

from ...link.table import PARAMETERS
from ...model.channels import CHANNELS
from ...model.core.structure import Structure
from ...scheduling.costs import Cost
from ...study.rows import Rows
from ...study.task import Prepared
from ..gradients.task import Differentiable

if TYPE_CHECKING:
    from jax import Array

    from ...model.pipeline.batch import Batch

_RESULTS = {
    "response": ("Share of molecules received", ""),
    "density": ("Slope of the response", "1/s"),
    "tap": ("Share counted in one slot", ""),
}
_OF_CHANNELS = set().union(*(channel.arrival_parameters for channel in CHANNELS.values()))
_OF_THE_RECEIVER = {"channel_memory", "sample_time", "samples", "sample_spacing", "receiver_delay"}
OF_THE_RESPONSE = (_OF_CHANNELS - _OF_THE_RECEIVER) | {
    "time",
    "channel",
    "topology",
    "relays",
}


class Response(Differentiable):
    name = "response"
    meanings = _RESULTS
    counts_molecules = False

    @classmethod
    def why_never_used(cls, name: str) -> str | None:
        return (
            "the response is that of one molecule"
            if name in PARAMETERS and name not in OF_THE_RESPONSE
            else None
        )

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        return (3e-4 if structure.channel_model.integrates else 1e-7) * (1 + len(self.wrt))

    def measure(self, link: "Batch", prepared: Prepared) -> "dict[str, Array]":
        from .compute import response

        return response(link)
