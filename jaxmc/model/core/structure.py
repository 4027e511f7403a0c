"""The parameters that set the shape of the work. They are static under `jit`."""

from dataclasses import replace
from typing import NamedTuple

from ...parameters.formulas import Derived
from ..channels import ChannelModel, GivenLaw, model_of

ON_OFF = "ook"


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
    # These five are no parameters.
    reach: int = 0  # how many earlier symbols of a stream are kept one by one
    lookback: int = 0  # how many the detector uses: 0 if it has no memory, and never more than interfere
    has_interferers: bool = False  # in some row
    has_noise_var: bool = False  # so stray molecules are a normal count, and not a Poisson one
    assumed: Assumed | None = None

    @property
    def channel_model(self) -> ChannelModel:
        model = model_of(self.channel)
        return (
            replace(model, **{name: getattr(self, name) for name in model.choices})
            if model.choices
            else model
        )

    @property
    def is_steady(self) -> bool:
        """Then it has one slot, amid an endless stream."""
        return self.average == "steady"

    @property
    def is_on_off(self) -> bool:
        return self.modulation == ON_OFF

    @property
    def symbols(self) -> int:
        return 2 if self.is_on_off else self.alphabet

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


STRUCTURE = Structure._fields[:-5]
