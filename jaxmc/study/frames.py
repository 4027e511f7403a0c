"""A frame that is too short for the channel's memory. Its results are right, but perhaps not those meant."""

from ..errors import warn
from ..model.channels import GivenLaw
from .task import Scope


def warn_of_a_short_frame(scope: Scope) -> None:
    frames = [structure.in_slots for structure in scope.structures if not structure.is_steady]
    if not frames:
        return
    slots, memory = max(structure.slots for structure in frames), None
    if "channel_memory" in scope.rows.given:
        memory = scope.rows.extent("channel_memory")[1].max()
    lengths = {
        s.channel.name: max((lag for lag, tap in enumerate(s.channel.taps) if tap), default=0)
        for s in frames
        if isinstance(s.channel, GivenLaw) and s.channel.taps
    }
    mend = 'set slots = {}, or average = "steady" for an endless stream'
    if memory is not None and slots <= memory < float("inf"):
        warn(
            f"channel_memory = {memory:.0f} is cut to {slots - 1} by a frame of {slots} slots; "
            + mend.format(int(memory) + 1)
        )
    elif lengths and (lags := max(lengths.values())) >= slots and (memory is None or memory >= slots):
        name = max(lengths, key=lambda name: lengths[name])
        warn(
            f"the channel {name} has {lags + 1} taps, which are cut to a frame of {slots} slots; "
            + mend.format(lags + 1)
        )
