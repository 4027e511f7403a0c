"""One relay that decides nothing: in the next slot it releases a multiple of what it counted."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from ...errors import InputError
from ...numerics.lazy import Array, jax, jnp
from ...parameters.parameter import NON_NEGATIVE, Parameter
from ..core.parameters import LinkParameters
from ..core.results import LinkResult
from ..core.structure import Structure
from ..statistics import COUNT_MODELS
from .base import Draws, Formulas, check_is_on_off
from .chain import Chain

if TYPE_CHECKING:
    from ..signal.received import ReceivedSignal

_GAIN = Parameter("amplification", "Amplification", 1.0, NON_NEGATIVE)
_MOST_SLOTS = 1000  # the work can grow as their cube


class Amplify(Chain):
    name = "amplify"
    parameters = (_GAIN,)
    is_network = amplifies = True

    def hop_count(self, structure: Structure) -> int:
        return 2

    def check(self, structure: Structure) -> None:
        check_is_on_off(structure, "its formulas have one threshold")
        if structure.has_interferers:
            raise InputError(
                f'topology = "{self.name}" has no interferers, since its hops carry two kinds of molecule'
            )
        if structure.slots > _MOST_SLOTS:
            raise InputError(
                f'topology = "{self.name}" takes up to {_MOST_SLOTS:,} slots; use average = "steady" for more'
            )

    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        if name == "molecules" and "source_molecules" in given:
            return "the relay's burst follows its count, and the source sends source_molecules"
        return (
            "there is one relay, which decides nothing"
            if name in ("relays", "relay_pd", "relay_pf")
            else None
        )

    def why_no_formula(self, structure: Structure) -> str | None:
        model = COUNT_MODELS[structure.statistics]
        if model.follows_motion(structure):
            return "between moving nodes, an amplifying relay has a formula under gaussian statistics only"
        if model.is_the_papers or model.burst_law != "binomial":
            return None
        return f'an amplifying relay has no formula under {model.name} statistics ("poisson" has one)'

    def heard(
        self,
        link: LinkParameters,
        hop: Array | int,
        signal: "ReceivedSignal",
        first: Callable[[], "ReceivedSignal"],
    ) -> "ReceivedSignal":
        from ..signal.amplified import behind_a_relay

        return behind_a_relay(signal, first(), link.amplification, hop == 1)

    def combine(self, link: LinkParameters, formulas: Formulas) -> tuple[LinkResult, LinkResult]:
        return formulas.destination(formulas.start), jax.tree.map(lambda x: jnp.stack([x, x]), formulas.start)

    def simulated(self, link: LinkParameters) -> dict[str, Array]:
        return {_GAIN.name: link.amplification}

    def transmit(self, structure: Structure, symbols: Array, draws: Draws) -> tuple[Array, Array]:
        bursts, model = (
            draws.settings[_GAIN.name] * draws.counts(0, symbols),
            COUNT_MODELS[structure.statistics],
        )
        bursts = jnp.maximum(bursts, 0) if model.counts_molecules else bursts
        return draws.counts(
            1, symbols, bursts=jnp.round(bursts) if model.burst_law == "binomial" else bursts
        ), symbols
