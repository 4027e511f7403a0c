"""What the rest of jaxmc may ask of a topology. The defaults are those of one hop from a faultless source."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, ClassVar, Protocol, TypeVar

from ...errors import InputError
from ...numerics.lazy import Array, jax, jnp
from ...parameters import Parameter
from ..core.parameters import Hop, LinkParameters, Setting
from ..core.results import LinkResult
from ..core.structure import Extents, Structure
from ..core.transitions import Transitions, faultless
from ..detectors import DETECTORS
from ..statistics import COUNT_MODELS

if TYPE_CHECKING:
    from ..signal.received import ReceivedSignal
    from ..statistics.solver import CountSolver

Parameters = TypeVar("Parameters", bound=LinkParameters)
STAND_INS = {
    "source_molecules": "molecules",
    "time": "slot_duration",
    "counting_window": "slot_duration",
    "interferer_molecules": "molecules",
    "interferer_beta": "beta",
}
FOLLOWERS = (*STAND_INS, "interferer_distance")  # while unset, they move with other parameters


def check_is_on_off(structure: Structure, why: str) -> None:
    """With a detector that has no memory."""
    scheme = (
        f'detector = "{structure.detector}"'
        if structure.is_on_off
        else f'modulation = "{structure.modulation}"'
    )
    if not structure.is_on_off or DETECTORS[structure.detector].remembers:
        raise InputError(f'topology = "{structure.topology}" does not work with {scheme}, since {why}')


class Formulas(Protocol):
    """A link's receivers, by formula. Hops are numbered from 0, and a number may be traced."""

    @property
    def start(self) -> LinkResult: ...

    @property
    def relay_serves_as_destination(self) -> bool:
        """They decide alike, and compiling both would be slow."""

    def relay(self, hop: Array, before: LinkResult, wanted: Array | bool = True) -> LinkResult:
        """Where it is not `wanted`, the result may be anything finite."""

    def destination(self, before: LinkResult) -> LinkResult: ...


class Draws(Protocol):
    """A link's nodes, in a simulation. Symbols are `[slots, lanes]`."""

    def entered(self, symbols: Array) -> Array:
        """What the first emitter sends for these, by its `entry` rates."""

    def counts(
        self, hop: Array | int, sent: Array, *, receiver: Array | None = None, bursts: Array | None = None
    ) -> Array:
        """At one of several receivers, if so said; and from these bursts, if not from the symbols' own."""

    def by_chance(self, probability: Array, shape: tuple[int, ...], receiver: Array) -> Array: ...

    @property
    def settings(self) -> Mapping[str, Array]:
        """What the topology said is `simulated`."""

    def no_counts(self, sent: Array) -> Array: ...

    def relayed(self, hop: Array | int, counts: Array) -> Array:
        """What a relay decides."""


class Topology(ABC):
    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # the rows that it adds to the table
    # Its destination hears more than one hop's signal. With no formula, a pilot crosses all of it.
    is_network: ClassVar[bool] = False
    has_several_receivers: ClassVar[bool] = False  # whose counts are `gathered`
    amplifies: ClassVar[bool] = False  # so its relay has no decisions, and a burst that varies

    def hop_count(self, structure: Structure) -> int:
        return 1

    def check_channel(self, structure: Structure) -> None:
        """Refuse one that has no place for its nodes."""
        if self.hop_count(structure) > 1 and (reason := structure.channel_model.why_not_placed()):
            raise InputError(f'topology = "{self.name}" has no place for a relay: {reason}')

    def check(self, structure: Structure) -> None:  # noqa: B027 (most carry any scheme)
        """Refuse a scheme that it cannot carry."""

    def sized(self, structure: Structure, extents: Extents) -> Structure:
        """With the room that links of these values need."""
        return structure

    @abstractmethod
    def why_unused(self, name: str, structure: Structure, given: Collection[str]) -> str | None:
        """Why a parameter has no effect on it, when these are `given`."""

    def why_no_formula(self, structure: Structure) -> str | None:
        return None

    def has_votes(self, structure: Structure) -> bool:
        """Then the thresholds are its receivers', and a centre says 1 where what is `gathered` is above 0."""
        return False

    def constants(self, structure: Structure) -> dict[str, float]:
        """Choices that are numbers among a link's values."""
        return {}

    def solvers(self, structure: Structure) -> tuple[str, ...]:
        return COUNT_MODELS[structure.statistics].solvers_for(structure)

    def solver(self, statistics: str, name: str) -> "CountSolver":
        return COUNT_MODELS[statistics].solver(name)

    def for_formulas(self, link: Parameters) -> Parameters:
        """A link with the same results that is simpler to work out."""
        return link

    def heard(
        self,
        link: LinkParameters,
        hop: Array | int,
        signal: "ReceivedSignal",
        first: Callable[[], "ReceivedSignal"],
    ) -> "ReceivedSignal":
        """What a hop's receiver counts, given its emitter's own signal, and a way to the first hop's."""
        return signal

    def simulated(self, link: LinkParameters) -> dict[str, Array]:
        """The values that `transmit` needs."""
        return {}

    def gathered(self, structure: Structure, draws: Draws, counts_of: Callable[[Array], Array]) -> Array:
        """What the destination decides on, from each receiver's counts."""
        return counts_of(jnp.array(0))

    @abstractmethod
    def hops(self, link: LinkParameters) -> list[Hop]:
        """Those that differ, in order. Their bursts have one shape."""

    def kind_of(self, structure: Structure, hop: Array | int) -> Array | int:
        """Which of its `hops` the hop with this number is."""
        return 0

    def hop(self, link: LinkParameters, number: Array | int) -> Hop:
        hops, kind = self.hops(link), self.kind_of(link.structure, number)
        return hops[kind] if isinstance(kind, int) else jax.tree.map(lambda *x: jnp.stack(x)[kind], *hops)

    def in_effect(self, link: LinkParameters, name: str) -> Setting:
        """A parameter's value, or what stands in for it while it is unset."""
        value = link.named[name]
        if value is None and name == "relay_position":
            return jnp.ones_like(link.distance) / (self.relays(link) + 1)
        if value is None and name == "interferer_distance":
            return self.hops(link)[-1].distance
        if value is None and name in STAND_INS:
            return link.named[STAND_INS[name]]
        return value

    def relays(self, link: LinkParameters) -> Array | int:
        """Those whose decisions are worked out."""
        return self.hop_count(link.structure) - 1

    def latency(self, link: LinkParameters) -> Array | int:
        """The slots by which relays delay a frame."""
        return self.relays(link)

    def entry(self, link: LinkParameters) -> Transitions:
        """The first emitter's rates for the source's symbol."""
        return faultless(link.structure.symbols, link.beta)

    def combine(self, link: LinkParameters, formulas: Formulas) -> tuple[LinkResult, LinkResult]:
        """The result at the destination, and those at each hop's emitter, stacked."""
        return formulas.destination(formulas.start), jax.tree.map(lambda x: x[None], formulas.start)

    def transmit(self, structure: Structure, symbols: Array, draws: Draws) -> tuple[Array, Array]:
        """The destination's counts, and the symbols that its emitter sent."""
        return draws.counts(0, symbols), symbols
