"""From the source to the destination, with no relay."""

from collections.abc import Collection

from ..core.parameters import Hop, LinkParameters, per_symbol
from ..core.structure import Structure
from .base import Topology


class Direct(Topology):
    name = "direct"

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        if name == "molecules" and "source_molecules" in given and not structure.has_interferers:
            return "there is no relay, and the source sends source_molecules"
        of_relays = ("relays", "relay_position", "relay_pd", "relay_pf", "diff_relay")
        return "there is no relay" if name in of_relays else None

    def hops(self, link: LinkParameters) -> list[Hop]:
        burst = per_symbol(self.in_effect(link, "source_molecules"))
        return [Hop(link.distance, link.diff_source, link.diff_destination, burst)]
