"""The modulations: what an emitter sends for each symbol. Each is one file."""

from ..core.registry import by_name
from .base import Modulation

MODULATIONS: dict[str, Modulation] = by_name(
    __name__, "ook.OnOff", "csk.Sizes", "mosk.Kinds", "ppm.Positions"
)
