"""A user's `GivenLaw`, behind the interface of the built-in ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ....parameters import Parameter
from ..base import ChannelModel
from .law import GivenLaw

if TYPE_CHECKING:
    from ....identity import Identity
    from ..physics import Physics

__all__ = ["GivenLaw", "UserChannel"]


@dataclass(frozen=True)
class UserChannel(ChannelModel):
    channel: GivenLaw

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.channel._arguments)

    @property
    def own(self) -> Mapping[str, Parameter]:
        return self.channel._own

    @property
    def integrates(self) -> bool:
        return self.channel.density is not None

    @property
    def is_passive(self) -> bool:
        return self.channel.presence is not None

    def record(self) -> dict[str, Mapping[str, object]]:
        return {"units": dict(self.channel.units)} if self.channel.units else {}

    def physics(self) -> "Physics":
        from .physics import FromDensity, FromDistribution, FromPresence

        if self.is_passive:
            return FromPresence(self.channel)
        return (FromDensity if self.integrates else FromDistribution)(self.channel)

    def why_not_finite(self, precision: str) -> str:
        if self.is_passive:
            return f"channel {self.name}: the presence must be finite, and stay within 0 to 1"
        if not self.integrates:
            return f"channel {self.name}: the distribution must be finite, never fall, and stay within 0 to 1"
        return (
            f"channel {self.name}: the quadrature has not converged, or the density is negative, "
            "not finite or adds up to more than 1; if it is right but very rough, "
            "give its distribution function instead"
        )

    def why_no_particles(self) -> str:
        return f"a {'passive' if self.is_passive else 'hitting-time'} law does not say how molecules move"

    def identity(self) -> "Identity":
        from .physics import identity_of

        return identity_of(self.channel)
