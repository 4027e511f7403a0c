"""What the rest of jaxmc may ask of a channel without starting JAX."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

from ...parameters.parameter import Numbers, Parameter

if TYPE_CHECKING:
    from ...identity import Identity
    from .physics import Physics

# What a hop can hand to any channel, and the link's parameters that each input is made from.
HOP_INPUTS = {
    "distance": ("distance", "relay_position"),
    "diff_emitter": ("diff_source", "diff_relay"),
    "diff_receiver": ("diff_relay", "diff_destination"),
    "age": ("first_slot",),
    **{name: (name,) for name in ("diff_molecule", "flow", "decay_rate", "receiver_radius")},
}


@dataclass(frozen=True)
class ChannelModel(ABC):
    """How one molecule gets from an emitter to a receiver."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()  # the rows that it adds to the table
    choices: ClassVar[
        tuple[str, ...]
    ] = ()  # those that are no numbers; each is a field of it and of `Structure`
    needs: ClassVar[
        tuple[str, ...]
    ] = ()  # parameters that must be given, though they have defaults elsewhere
    has_quick_pulses: ClassVar[bool] = False  # its `Physics.mean_rise` is no adaptive integral
    # Of one evaluation of its response, on one core. An adaptive integral takes some 10,000 for a tap.
    response_seconds: ClassVar[float] = 1e-8
    # What its `Physics.prepared` depends on, and how long that takes for one link.
    geometry: ClassVar[tuple[str, ...]] = ()
    geometry_seconds: ClassVar[float] = 0.0
    takes_pure_flow: ClassVar[bool] = False  # so `diff_molecule` may be 0
    shares_separation: ClassVar[bool] = False  # its nodes wander, so `Physics.mobility` says how
    correlates_hops: ClassVar[bool] = False  # the formulas allow for a relay's motion on both of its hops

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def inputs(self) -> tuple[str, ...]:
        """What its functions take after the time: names in `HOP_INPUTS`, or parameters."""

    @abstractmethod
    def physics(self) -> "Physics":
        """Its formulas. Import them here, since they bring JAX."""

    @property
    def own(self) -> Mapping[str, Parameter]:
        """Parameters that only links with this channel have."""
        return {}

    @property
    def integrates(self) -> bool:
        """Whether a tap takes thousands of evaluations, and not one."""
        return False

    @property
    def ages(self) -> bool:
        """Whether its nodes drift apart, so that each emission has other taps."""
        return "age" in self.inputs

    @property
    def is_passive(self) -> bool:
        """Whether its receiver counts the molecules present at `sample_time`, and absorbs none."""
        return False

    @property
    def arrival_parameters(self) -> set[str]:
        """The parameters that its arrival probabilities can depend on."""
        return {
            "slot_duration",
            "channel_memory",
            "receiver_delay",
            "pulse_duration",
            *(("sample_time", "samples", "sample_spacing") if self.is_passive else ("counting_window",)),
            *self.choices,
        }.union(*(HOP_INPUTS.get(name, (name,)) for name in self.inputs))

    def share_still_inside(self, spacing: Numbers, values: Mapping[str, Numbers], xp: ModuleType) -> Numbers:
        """Of the molecules in a passive receiver, roughly, so long afterwards. 0 if it cannot tell.

        The arrays have a last axis of one. `xp` is `numpy` or `jax.numpy`.
        """
        return xp.zeros_like(spacing)

    @property
    def prepared_numbers(self) -> int:
        """The size of what its physics prepares for one link."""
        return 0

    def volume(self, values: Mapping[str, Numbers]) -> Numbers | None:
        """Of a passive receiver, if it knows that."""
        return None

    def twin(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """Far other values that give nearly the same response, for a fit to try too."""
        return {}

    def why_not_placed(self) -> str | None:
        """Why a relay or another emitter cannot stand at a distance of its own."""
        return None

    def record(self) -> dict[str, Mapping[str, object]]:
        """What a result must keep of it beside its name, by section."""
        return {}

    def why_not_finite(self, precision: str) -> str:
        return f"the result is not finite: a parameter is too large or too small for {precision}"

    def why_no_particles(self) -> str | None:
        return None

    def identity(self) -> "Identity | None":
        """Of any function of the user's that it calls."""
        return None
