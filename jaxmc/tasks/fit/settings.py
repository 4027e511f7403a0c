"""The `[fit]` section, and the names that a fit adds."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, place, show
from ...link.table import Known
from ...parameters import Interval, Parameter, values
from ...parameters.names import lookup
from ...parameters.parameter import FINITE, POSITIVE
from ...parameters.sections import is_list, listed, one_of, table
from ...tables.instants import is_a_moment
from .symbols import MOST_SYMBOLS, parse_symbols

GAIN, BASELINE, START = OWN = (
    Parameter("gain", "Gain", 1.0, FINITE),
    Parameter("baseline", "Baseline", 0.0, FINITE),
    Parameter("start", "Start", 0.0, FINITE, "s"),
)
ROW_GAIN = "#gain"  # from a column of the data, under a name that no channel can have
# Results that only the warnings read. The first two have a bit for each free value.
TANGLED, ON_A_BOUND, CORRELATED, NO_RESPONSE, OTHER_PULSES, WRONGLY_KNOWN = HIDDEN = (
    "#tangled",
    "#on_a_bound",
    "#correlated",
    "#no_response",
    "#other_pulses",
    "#wrongly_known",
)
DECODED, DECODED_ERROR, SLOT = "decoded", "decoded_error", "slot_duration"
_INTERVAL = Parameter("sample_interval", "", None, POSITIVE, "s")
_FEWEST_KNOWN = 8
MEASURES = ("response", "density", "tap")
_KEYS = ("data", "signal", "measures", "free", "by", *(parameter.name for parameter in OWN))
_OF_A_RECORDING = ("time", "sample_interval", "window", "symbols", "decode")


class Free(NamedTuple):
    parameter: Parameter
    low: float
    high: float

    @property
    def name(self) -> str:
        return self.parameter.name


@dataclass(frozen=True)
class Settings:
    measures: str
    free: tuple[Free, ...]
    given: tuple[tuple[str, float], ...]  # those of `OWN` that the section sets
    window: tuple[float, float] | None = None
    symbols: tuple[float, ...] = ()  # with none, there is one burst
    decode: int = 0
    sample_interval: float | None = None  # of data with no times
    starts_by_a_clock: bool = False  # `start` joins what is `given` only once the data are read

    def value_of(self, own: Parameter) -> float:
        assert isinstance(own.default, float)
        return dict(self.given).get(own.name, own.default)

    def range_of(self, own: Parameter) -> tuple[float, float]:
        """Its bounds, which meet unless it is free."""
        bounds = ((free.low, free.high) for free in self.free if free.parameter == own)
        return next(bounds, (self.value_of(own),) * 2)

    def why_settled(self, name: str) -> str | None:
        """Why a column of the data cannot set this one of `OWN`."""
        if name in dict(self.given) or (name == START.name and self.starts_by_a_clock):
            return f"[fit] sets {name}"
        return f"{name} is free" if name in (free.name for free in self.free) else None

    @property
    def shape(self) -> tuple[Free, ...]:
        return tuple(free for free in self.free if free.parameter not in (GAIN, BASELINE))

    def record(self) -> dict[str, object]:
        free = {f.name: [x if math.isfinite(x) else None for x in (f.low, f.high)] for f in self.free}
        is_text = all(symbol in range(10) for symbol in set(self.symbols))
        symbols = "".join(f"{symbol:.0f}" for symbol in self.symbols) if is_text else list(self.symbols)
        added = {"window": list(self.window or ()), "symbols": symbols, "decode": self.decode}
        return {"measures": self.measures, "free": free, **dict(self.given)} | {
            k: x for k, x in added.items() if x
        }


def section_of(section: object) -> dict[str, Any]:
    if section is None:
        raise InputError('give data and free, such as data = "trace.csv" and free = ["flow"]')
    return table(section, (*_KEYS, *_OF_A_RECORDING), required=("data", "free"))


def _free(name: object, bounds: Any, known: Known) -> Free:
    # An argument of the user's channel keeps its name.
    own = next((parameter for parameter in OWN if parameter.name == name and name not in known), None)
    parameter = values.continuous(own or lookup(name, {p.name: p for p in OWN} | dict(known)), "fit")
    if parameter.name == "diff_molecule":  # only a duct may have none, and a search goes by its logarithm
        parameter = replace(parameter, allowed=POSITIVE)
    assert isinstance(parameter.allowed, Interval)
    if bounds is None:
        return Free(parameter, parameter.allowed.low, parameter.allowed.high)
    bounds = table(bounds, ("bounds",), ("bounds",))["bounds"] if isinstance(bounds, Mapping) else bounds
    if not is_list(bounds) or len(bounds) not in (0, 2):
        raise InputError(f"{parameter.name} needs bounds as [low, high], or [] for none; got {show(bounds)}")
    if not len(bounds):
        return _free(name, None, known)
    low, high = (values.to_si(parameter, bound) for bound in bounds)
    if not low < high:
        raise InputError(f"{parameter.name}: the lower bound {low:g} must be below the upper bound {high:g}")
    # An open end of what is allowed, such as a distance of 0, may still be a bound.
    values.check_range(
        parameter, [x for x in (low, high) if x not in (parameter.allowed.low, parameter.allowed.high)]
    )
    return Free(parameter, low, high)


def window_of(written: Any) -> tuple[float, float]:
    low, high = (values.to_si(replace(START, name="window"), end) for end in written)
    if not low < high:
        raise InputError(f"window: its start, {low:g} s, must be before its end, {high:g} s")
    return low, min(high, sys.float_info.max)


def _symbols(settings: Mapping[str, Any], folder: Path) -> tuple[tuple[float, ...], int]:
    with place("symbols"):
        symbols = parse_symbols(settings["symbols"], folder) if "symbols" in settings else ()
    decode = values.whole("decode", settings.get("decode", 0), 0, MOST_SYMBOLS)
    if decode and (len(symbols) < _FEWEST_KNOWN or set(symbols) - {0, 1}):
        raise InputError(
            f"decode needs at least {_FEWEST_KNOWN} known symbols before the others, each 0 or 1"
        )
    return symbols, decode


def parse_settings(section: object, known: Known, folder: Path) -> Settings:
    settings = section_of(section)
    with place("free"):
        entries = [
            entry
            for item in listed(settings["free"])
            for entry in (item.items() if isinstance(item, Mapping) else [(item, None)])
        ]
        free = tuple(_free(name, bounds, known) for name, bounds in entries)
        names = [each.name for each in free]
        if not free:
            raise InputError('name at least one value to fit, such as ["flow", "gain"]')
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"{name} is given twice")
    if (window := settings.get("window")) is not None and (not is_list(window) or len(window) != 2):
        raise InputError(f'window = {show(window)} must be two times, such as ["20 s", "80 s"]')
    # What is given by a clock gets its seconds once the data are read.
    given = tuple(
        (own.name, float(values.number(own, settings[own.name])))
        for own in OWN
        if own.name in settings and not (own is START and is_a_moment(settings[own.name]))
    )
    return Settings(
        one_of("measures", settings.get("measures", MEASURES[0]), MEASURES),
        free,
        given,
        None if window is None or any(map(is_a_moment, window)) else window_of(window),
        *_symbols(settings, folder),
        values.number(_INTERVAL, settings[_INTERVAL.name]) if _INTERVAL.name in settings else None,
        is_a_moment(settings.get(START.name)),
    )
