"""The paper's: a relay whose rates are given, and then one hop to the destination."""

from collections.abc import Collection

from ...errors import InputError
from ...numerics.lazy import Array, jnp
from ...parameters.parameter import PROBABILITY, REQUIRED, Parameter
from ..core.parameters import Hop, LinkParameters, per_symbol
from ..core.structure import Structure
from ..core.transitions import Rates
from .base import Draws, Topology


class LastHop(Topology):
    name = "last_hop"
    parameters = (
        Parameter(
            "relay_pd", "Relay's detection probability", None, PROBABILITY, per_slot=True, unset=REQUIRED
        ),
        Parameter(
            "relay_pf", "Relay's false-alarm probability", None, PROBABILITY, per_slot=True, unset=REQUIRED
        ),
    )

    def check(self, structure: Structure) -> None:
        if structure.symbols > 2:
            raise InputError(
                f'topology = "last_hop" describes its relay by two rates, so it cannot carry '
                f'{structure.symbols} symbols; use topology = "direct" or "chain"'
            )

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        of_the_source = ("relays", "relay_position", "source_molecules", "diff_source")
        return "the link starts at a given relay" if name in of_the_source else None

    def hops(self, link: LinkParameters) -> list[Hop]:
        return [Hop(link.distance, link.diff_relay, link.diff_destination, per_symbol(link.molecules))]

    def latency(self, link: LinkParameters) -> int:
        return 1

    def entry(self, link: LinkParameters) -> Rates:
        detect, false_alarm = per_symbol(link.relay_pd), per_symbol(link.relay_pf)
        return Rates(*jnp.broadcast_arrays(detect, 1 - detect, false_alarm, 1 - false_alarm))

    def transmit(self, structure: Structure, symbols: Array, draws: Draws) -> tuple[Array, Array]:
        return super().transmit(structure, draws.entered(symbols), draws)
