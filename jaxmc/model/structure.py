"""The parameters that set the shape of the work. They are static under `jit`."""

from typing import NamedTuple

from .channels import Channel, ChannelModel, model_of


class Structure(NamedTuple):
    slots: int
    topology: str
    relays: int
    channel: str | Channel
    statistics: str
    average: str
    detector: str

    @property
    def channel_model(self) -> ChannelModel:
        return model_of(self.channel)

    @property
    def has_source(self) -> bool:
        """Whether the model starts at the source, and not at a relay whose rates are given."""
        return self.topology != "last_hop"

    @property
    def samples(self) -> bool:
        """Whether `sample_time` applies."""
        return self.channel_model.samples and "sample_time" not in self.channel_model.own

    @property
    def hops(self) -> int:
        return self.relays + 1 if self.topology == "chain" else 1

    def padding(self) -> dict[str, int]:
        """What a padded batch needs to know of a link with this structure."""
        sizes = {"slots": self.slots, "relays": self.hops - 1}
        return sizes | {"topology": int(not self.has_source), "average": int(self.average == "last")}

    def holding(self, other: "Structure") -> "Structure":
        """The smallest structure that a batch of links of both can be padded to."""
        relays = max(self.hops, other.hops) - 1
        return self._replace(
            slots=max(self.slots, other.slots),
            topology="chain" if self.has_source or other.has_source else "last_hop",
            relays=relays,
            average="last" if self.average == other.average == "last" else "frame",
        )

    @property
    def family(self) -> tuple[str | Channel, str, str]:
        """Only structures that agree in this can be padded to one."""
        return self.channel, self.statistics, self.detector


STRUCTURE = Structure._fields
