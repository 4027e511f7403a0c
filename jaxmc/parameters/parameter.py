"""What a parameter is: its name, unit, default and the values that it allows."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

Numbers = TypeVar("Numbers", bound=Any)  # a float, or a NumPy or JAX array


@dataclass(frozen=True)
class Interval:
    """The finite numbers between two ends, which count as inside unless `open`."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False
    whole: bool = False

    def holds(self, value: Numbers) -> Numbers:
        """Elementwise, for NumPy and JAX arrays alike. NaN and infinities are outside."""
        above = value > self.low if self.open or self.low == -math.inf else value >= self.low
        below = value < self.high if self.open or self.high == math.inf else value <= self.high
        return above & below

    def __str__(self) -> str:
        if self.whole:
            return f"a whole number from {self.low:,.0f} to {self.high:,.0f}"
        if self.low == -math.inf:
            return "a finite number"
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
    suspect_above: float = math.inf  # a bare number this large probably lost its unit

    @property
    def continuous(self) -> bool:
        return isinstance(self.allowed, Interval) and not self.allowed.whole

    @property
    def rule(self) -> str:
        return str(self.allowed) if isinstance(self.allowed, Interval) else " or ".join(self.allowed)


FINITE = Interval()
POSITIVE = Interval(0, open=True)
NON_NEGATIVE = Interval(0)
PROBABILITY = Interval(0, 1)
FRACTION = Interval(0, 1, open=True)
