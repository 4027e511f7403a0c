"""What a parameter is: its name, unit, default and the values that it allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, TypeVar

Numbers = TypeVar("Numbers", bound=Any)  # a float, or a NumPy or JAX array
REQUIRED = "required"  # for `Parameter.unset`: it must be given wherever a result depends on it


@dataclass(frozen=True)
class Interval:
    """The finite numbers between two ends, which count as inside unless `open`."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False
    whole: bool = False
    infinite: bool = False  # any number at all
    unlimited: bool = False  # inf is inside too, and means no limit
    only: tuple[int, ...] = ()  # if any, no other number is inside

    def holds(self, value: Numbers) -> Numbers:
        """Elementwise, for NumPy and JAX arrays alike. NaN is outside."""
        if self.infinite:
            return value == value
        if self.only:
            return reduce(or_, (value == one for one in self.only))
        above = value > self.low if self.open or self.low == -math.inf else value >= self.low
        below = value < self.high if self.open or self.high == math.inf else value <= self.high
        return above & (below | ((value == math.inf) & self.unlimited))

    def __str__(self) -> str:
        if self.unlimited:
            return f"{replace(self, unlimited=False)}, or inf"
        if self.only:
            return f"{', '.join(map(str, self.only[:-1]))} or {self.only[-1]}"
        if self.whole:
            return f"a whole number from {self.low:,.0f} to {self.high:,.0f}"
        if self.low == -math.inf:
            return "a number, inf or -inf" if self.infinite else "a finite number"
        if self.high == math.inf:
            return f"{'above' if self.open else 'at least'} {self.low:g}"
        ends = "strictly between {:g} and {:g}" if self.open else "from {:g} to {:g}"
        return ends.format(self.low, self.high)


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    default: float | str | None
    allowed: Interval | tuple[str, ...]
    unit: str = ""
    symbol: str = ""
    per_slot: bool = False
    unset: str = ""  # what applies while the parameter is None
    example: float | None = None  # for one that is required, and that the paper lacks
    suspect_above: float = math.inf  # a bare number this large probably lost its unit
    suspect_below: float = 0.0  # and so did one this small
    dormant: bool = False  # while it is at its default, no work is done for it
    own: bool = False  # it is the user's, such as an argument of their channel
    each: bool = False  # it may differ from one interferer to the next
    or_up_to: int = 0  # for a choice that may also be a whole number from 1 on; it is then kept as text
    or_else: Callable[[Any], str | None] | None = None  # for a choice that users can add to: a value as text

    @property
    def continuous(self) -> bool:
        return isinstance(self.allowed, Interval) and not self.allowed.whole

    @property
    def is_required(self) -> bool:
        return self.unset == REQUIRED

    @property
    def in_a_slot(self) -> "Parameter":
        """As one of a `PerSlot`'s values. There, an infinite threshold is a constant decision."""
        return replace(self, allowed=Interval(infinite=True)) if self.allowed == FINITE else self

    @property
    def rule(self) -> str:
        if isinstance(self.allowed, Interval):
            return str(self.allowed)
        words = [f'"{word}"' for word in self.allowed] if "or" in self.allowed else self.allowed
        words = [*words, *["{ words = [...] }"] * bool(self.or_else)]
        return " or ".join([*words, *[str(Interval(1, self.or_up_to, whole=True))] * bool(self.or_up_to)])


FINITE = Interval()
POSITIVE = Interval(0, open=True)
NON_NEGATIVE = Interval(0)
PROBABILITY = Interval(0, 1)
FRACTION = Interval(0, 1, open=True)
