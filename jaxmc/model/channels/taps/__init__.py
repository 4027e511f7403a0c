"""A response that was measured, or that came from another tool: q for each lag."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..base import ChannelModel
from ..user import GivenLaw

if TYPE_CHECKING:
    from ..physics import Physics


@dataclass(frozen=True)
class MeasuredTaps(ChannelModel):
    channel: GivenLaw

    has_quick_pulses = True

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("slot_duration",)

    @property
    def taps(self) -> list[float]:
        return list(self.channel.taps or ())

    def physics(self) -> "Physics":
        from .physics import TapsPhysics

        return TapsPhysics(self.taps)

    def why_no_particles(self) -> str:
        return "taps do not say how molecules move"

    def record(self) -> dict[str, Mapping[str, object]]:
        return {"taps": {self.name: self.taps}}
