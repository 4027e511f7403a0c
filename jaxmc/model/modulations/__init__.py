"""The modulations: what an emitter sends for each symbol. Each is one file."""

from .base import Modulation
from .csk import Sizes
from .mosk import Kinds
from .ook import OnOff

__all__ = ["MODULATIONS", "Modulation"]

# The first is the default.
MODULATIONS: dict[str, Modulation] = {
    modulation.name: modulation for modulation in (OnOff(), Sizes(), Kinds())
}
