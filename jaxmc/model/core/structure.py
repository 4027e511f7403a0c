"""The parameters that set the shape of the work. They are static under `jit`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ...parameters.formulas import Derived
from ..channels import ChannelModel, GivenLaw, model_of
from ..channels.ring import on_a_ring
from ..codes import NEAREST, NO_CODE, Code, code_of, positions

ON_OFF, BY_POSITION = "ook", "ppm"


class Assumed(NamedTuple):
    """What the last hop's receiver takes the link to be, where that differs from the truth."""

    values: tuple[tuple[str, float], ...]
    choices: tuple[tuple[str, str], ...]
    formulas: tuple[Derived, ...] = ()  # that depend on those values

    def record(self) -> dict[str, float | str]:
        return dict(sorted((*self.values, *self.choices)))


class Structure(NamedTuple):
    slots: int
    topology: str
    relays: int
    channel: str | GivenLaw
    statistics: str
    average: str
    detector: str
    modulation: str
    alphabet: int
    detector_memory: int
    fusion: str = "majority"
    samples: int = 1
    release: str = "uniform"
    independent_samples: str = "false"
    code: str = NO_CODE
    decoder: str = NEAREST
    # The rest are no parameters.
    reach: int = 0  # how many earlier symbols of a stream are kept one by one
    lookback: int = 0  # how many the detector uses: 0 if it has no memory, and never more than interfere
    has_interferers: bool = False  # in some row
    has_noise_var: bool = False  # so stray molecules are a normal count, and not a Poisson one
    assumed: Assumed | None = None
    has_ring: bool = False  # its receivers' places matter, in some row
    neighbours: int = 0  # room for other emitters so many places round that ring
    has_few_patterns: bool = False  # of earlier words, and no later ones interfere

    @property
    def channel_model(self) -> ChannelModel:
        model = model_of(self.channel)
        if self.has_ring:
            model = on_a_ring(model, self.neighbours)
        return (
            replace(model, **{name: getattr(self, name) for name in model.choices})
            if model.choices
            else model
        )

    @property
    def hears_others(self) -> bool:
        """Than its own emitter."""
        return self.has_interferers or self.neighbours > 0

    @property
    def is_steady(self) -> bool:
        """Then it has one slot, amid an endless stream."""
        return self.average == "steady"

    @property
    def words(self) -> Code | None:
        """If a symbol takes several slots. `slots` then counts those words."""
        if self.modulation == BY_POSITION:
            return positions(self.alphabet)
        return None if self.code == NO_CODE else code_of(self.code, self.decoder)

    @property
    def word_length(self) -> int:
        return self.words.length if self.words else 1

    @property
    def in_slots(self) -> "Structure":
        """Of the on-off link that carries its words."""
        if not self.words:
            return self
        slots = self.slots if self.is_steady else self.slots * self.word_length
        modulation = ON_OFF if self.modulation == BY_POSITION else self.modulation
        return self._replace(
            slots=slots, modulation=modulation, code=NO_CODE, decoder=NEAREST, has_few_patterns=False
        )

    @property
    def is_on_off(self) -> bool:
        return self.modulation == ON_OFF and self.code == NO_CODE

    @property
    def symbols(self) -> int:
        return len(self.words.words) if self.words else 2 if self.is_on_off else self.alphabet

    @property
    def is_plain(self) -> bool:
        """On-off keying with one threshold in a slot: the paper's scheme, which has fast paths."""
        return self.is_on_off and not self.lookback

    @property
    def reports_one(self) -> bool:
        return self.average != "frame"

    @property
    def samples_in_a_slot(self) -> int:
        """1 for a receiver that absorbs."""
        return self.samples if self.channel_model.is_passive else 1


STRUCTURE = Structure._fields[: Structure._fields.index("reach")]
# The least and the greatest value of a parameter among some links; None while it is unset.
Extents = Callable[[str], tuple[float, float] | None]
