"""The channels. Each is a folder: what it needs and checks in `__init__`, and its formulas in `physics`."""

from .anchored import Anchored
from .base import ChannelModel
from .duct import Duct
from .mobile import Mobile
from .mobile_passive import MobilePassive
from .passive import Passive
from .sphere import Sphere
from .taps import MeasuredTaps
from .user import GivenLaw, UserChannel
from .vessels import Vessels

__all__ = ["CHANNELS", "ChannelModel", "GivenLaw", "model_of"]

CHANNELS: dict[str, ChannelModel] = {
    channel.name: channel for channel in (Mobile(), Anchored(), Sphere(), Passive(), MobilePassive(), Duct())
}


def model_of(channel: str | GivenLaw) -> ChannelModel:
    if isinstance(channel, str):
        return CHANNELS[channel]
    if channel.pipes is not None:
        return Vessels(channel.name, channel.pipes, channel.dispersion)  # type: ignore[arg-type]
    return UserChannel(channel) if channel.taps is None else MeasuredTaps(channel)
