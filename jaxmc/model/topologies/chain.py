"""A source, and relays in a row that each decode and forward. With no relays it is `direct`."""

from collections.abc import Collection
from typing import ClassVar

from ...numerics.lazy import Array, jax, jnp, lax
from ...parameters.parameter import FRACTION, Interval, Parameter
from ..core.parameters import Hop, LinkParameters, per_symbol
from ..core.results import LinkResult
from ..core.structure import Structure
from .base import Draws, Formulas
from .direct import Direct


class Chain(Direct):
    name = "chain"
    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter("relays", "Relays", 1, Interval(0, 100, whole=True)),
        Parameter(
            "relay_position", "First hop's share of the distance", None, FRACTION, unset="an equal share"
        ),
    )

    def hop_count(self, structure: Structure) -> int:
        return structure.relays + 1

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        if name in ("relay_pd", "relay_pf"):
            return "a chain works out its relays' rates"
        return None if structure.relays or name == "relays" else super().why_unused(name, structure, given)

    def hops(self, link: LinkParameters) -> list[Hop]:
        """The first, the one between two relays (they are all alike) and the last."""
        if self.hop_count(link.structure) == 1:
            return super().hops(link)
        bursts = per_symbol(self.in_effect(link, "source_molecules")), per_symbol(link.molecules)
        from_source, from_relay = jnp.broadcast_arrays(*bursts)
        share = per_symbol(self.in_effect(link, "relay_position"))[0]
        later = link.distance * (1 - share) / jnp.maximum(self.relays(link), 1)
        first = Hop(link.distance * share, link.diff_source, link.diff_relay, from_source)
        middle = Hop(later, link.diff_relay, link.diff_relay, from_relay)
        last = Hop(later, link.diff_relay, link.diff_destination, from_relay)
        return [first, last] if self.hop_count(link.structure) == 2 else [first, middle, last]

    def kind_of(self, structure: Structure, hop: Array | int) -> Array | int:
        last = self.hop_count(structure) - 1
        return (hop > 0) * 1 + ((hop == last) & (last > 1)) * 1

    def forward(self, link: LinkParameters, formulas: Formulas, hop: Array, before: LinkResult) -> LinkResult:
        return formulas.relay(hop, before)

    def combine(self, link: LinkParameters, formulas: Formulas) -> tuple[LinkResult, LinkResult]:
        relays, in_loop = self.hop_count(link.structure) - 1, formulas.relay_serves_as_destination
        if not relays:
            return super().combine(link, formulas)
        last, emitters = lax.scan(
            lambda before, hop: (self.forward(link, formulas, hop, before), before),
            formulas.start,
            jnp.arange(relays + in_loop),
        )
        if in_loop:
            return last, emitters
        return formulas.destination(last), jax.tree.map(
            lambda x, y: jnp.append(x, y[None], 0), emitters, last
        )

    def transmit(self, structure: Structure, symbols: Array, draws: Draws) -> tuple[Array, Array]:
        if (hops := self.hop_count(structure)) == 1:
            return super().transmit(structure, symbols, draws)

        def forward(state: tuple[Array, ...], hop: Array) -> tuple[tuple[Array, ...], None]:
            counts = draws.counts(hop, state[0])
            return (draws.relayed(hop, counts), counts, state[0]), None

        start: tuple[Array, ...] = symbols, draws.no_counts(symbols), symbols
        _, counts, sent = lax.scan(forward, start, jnp.arange(hops))[0]
        return counts, sent
