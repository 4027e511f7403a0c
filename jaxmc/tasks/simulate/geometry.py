"""The shape of a row's batches. It follows from the row alone, so its draws do not depend on other rows."""

from typing import NamedTuple

from ...model.core.structure import Structure
from ...model.detectors import DETECTORS
from ...model.modulations import MODULATIONS
from ...model.pipeline.schemes import memory_in_use
from .settings import Trials

BLOCK = 256  # symbols of a ring that are tallied as one frame
_SYMBOLS, _STATES = 1 << 15, 1 << 22  # in a batch, so that it stays in the cache
_VECTOR = 32
_ANY_LAGS = 256  # a kernel with room for so many serves all fewer


class Geometry(NamedTuple):
    slots: int  # in a frame or a ring
    lanes: int
    lags: int  # room for so many earlier symbols
    memory: int  # of the detector, or of the information's recursion
    is_ring: bool
    has_background: bool

    @property
    def trials(self) -> int:
        """In a batch: frames, or the symbols of a stream."""
        return self.lanes * (self.slots if self.is_ring else 1)

    @property
    def frames(self) -> int:
        return self.lanes * (self.slots // BLOCK if self.is_ring else 1)


def _power_of_two(at_least: int) -> int:
    return 1 << (max(at_least, 1) - 1).bit_length()


def _evenly(wanted: int, most: int) -> int:
    """So that a few batches waste nothing, and many share one kernel."""
    batches = -(-wanted // most)
    return most if batches > 8 else -(-wanted // batches)


def geometry_of(
    structure: Structure, settings: Trials, channel_memory: float, last_lag: int, has_background: bool
) -> Geometry:
    detector, particles = DETECTORS[structure.detector], settings.level == "particles"
    has_trellis = settings.information or not detector.needs_thresholds
    memory = memory_in_use(structure, channel_memory) * (detector.remembers or settings.information)
    # A trellis pays for every lag that there is room for, and so do the particles of a ring.
    step = (4 if last_lag <= 32 else 32) if has_trellis or (particles and structure.is_steady) else _ANY_LAGS
    lags = -(-max(last_lag, 1) // step) * step if last_lag <= _ANY_LAGS else _power_of_two(last_lag)
    if has_trellis and last_lag <= memory:  # so that its states hold all that interferes
        lags = max(memory, 1)
    if structure.is_steady:
        slots = max(BLOCK * (1 if particles or structure.words else 4), _power_of_two(2 * lags))
    else:
        slots, lags = structure.slots, min(lags, structure.in_slots.slots - 1)
    symbols = _SYMBOLS * (
        4 if has_trellis else 1
    )  # a trellis steps slot by slot, so it gains from more lanes
    most = max(symbols // (slots * structure.word_length * (settings.steps if particles else 1)), 8)
    most = max(min(most, _STATES // (slots * structure.symbols ** (memory * has_trellis))), 1)
    lanes = _evenly(-(-settings.trials // slots) if structure.is_steady else settings.trials, most)
    if lanes > 8 * _VECTOR:  # a loop with no remainder is quicker to compile
        lanes = -(-lanes // _VECTOR) * _VECTOR
    return Geometry(slots, lanes, lags, memory, structure.is_steady, has_background)


def batch_bytes(structure: Structure, settings: Trials, geometry: Geometry) -> int:
    """Its scratch memory on an accelerator, as `make gpu-audit` finds it."""
    has_trellis = settings.information or not DETECTORS[structure.detector].needs_thresholds
    states = structure.symbols**geometry.memory * has_trellis
    kinds = 1 if MODULATIONS[structure.modulation].has_thresholds else structure.symbols
    each = kinds * (250 + 100 * settings.steps * (settings.level == "particles")) + 4 * states
    return geometry.lanes * (
        (geometry.slots * structure.word_length + geometry.lags) * each
        + 12 * states * (geometry.lags + 8) * kinds
    )
