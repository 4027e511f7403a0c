"""Pulse position modulation: one burst in `alphabet` slots. That is a code, whose slots are on-off keyed."""

from ..core.structure import BY_POSITION
from .ook import OnOff


class Positions(OnOff):
    name = BY_POSITION
    parameters = ("alphabet",)
