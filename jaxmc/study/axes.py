"""The factors whose product is a study's rows. Each gives the columns of any run of its own points."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, show, warn
from ..link.selecting import Record
from ..link.table import Value, parse_value, plain
from ..parameters import Parameter, values
from ..parameters.sections import is_list, listed, one_of, table

Columns = dict[str, np.ndarray]
MOST_POINTS = 2**32
BATCH = 1 << 16


class Axis:
    """A column holds SI numbers; or, if its name is in `options`, positions in that list of values."""

    section: str
    size: int
    parameters: tuple[str, ...]
    labels: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # the order of the columns, if there are labels among them
    options: Mapping[str, list[Value]] = {}
    in_decibels: tuple[str, ...] = ()  # the parameters that a table gives in dB
    earlier_task: str | None = None  # that made it, if it is a table of results

    def take(self, start: int, stop: int) -> Columns:
        raise NotImplementedError

    def record(self) -> Record:
        """A description, ready for JSON, that differs whenever the points do."""
        raise NotImplementedError

    def batches(self) -> Iterator[Columns]:
        return (self.take(start, min(start + BATCH, self.size)) for start in range(0, self.size, BATCH))

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """As `values.extent`, over the whole axis."""
        parts = self.options.get(name) or (batch[name] for batch in self.batches())
        lows, highs = zip(*map(values.extent, parts), strict=True)
        return np.min(np.broadcast_arrays(*lows), axis=0), np.max(np.broadcast_arrays(*highs), axis=0)

    def ends(self) -> tuple[Columns, Columns]:
        """Its first and last points, to show."""
        return self.take(0, 1), self.take(self.size - 1, self.size)

    def combinations(self, names: list[str]) -> Iterator[tuple[np.generic, ...]]:
        """Each setting of these columns, at least once."""
        for batch in self.batches():
            yield from distinct_rows([batch[name] for name in names])

    def relabel(self, new: Mapping[str, str]) -> None:
        """Give some of its labels other names."""

    def window(self, start: int, stop: int) -> "Axis":
        """Something small enough to send to another machine, that can `take` these points."""
        return self


def alike(columns: list[np.ndarray], count: int) -> list[np.ndarray]:
    """The positions of each set of rows that agree in all these columns."""
    key = np.zeros(count, np.int64)
    for column in columns:
        ranks = column if column.dtype.kind in "iu" else np.unique(column, return_inverse=True)[1]
        key = np.unique(key * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def distinct_rows(columns: list[np.ndarray]) -> Iterator[tuple[np.generic, ...]]:
    """Each entry keeps its column's type."""
    firsts = [rows[0] for rows in alike(columns, len(columns[0]))]
    return zip(*(column[firsts] for column in columns), strict=True)


def encode(parsed: list[Value]) -> tuple[np.ndarray, list[Value] | None]:
    """A column of parsed values, and the list that it indexes if they are not all numbers."""
    if all(isinstance(value, int | float) for value in parsed):
        return np.array(parsed), None
    positions: dict[Value, int] = {}
    column = np.array([positions.setdefault(value, len(positions)) for value in parsed])
    return column, list(positions)


@dataclass
class Listed(Axis):
    """Points held in memory: a list in `[grid]`, or the lists of `[paired]`."""

    section: str
    columns: Columns
    options: Mapping[str, list[Value]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.parameters = tuple(self.columns)
        self.size = len(self.columns[self.parameters[0]])

    def take(self, start: int, stop: int) -> Columns:
        return {name: column[start:stop] for name, column in self.columns.items()}

    def record(self) -> Record:
        described: Record = {}
        for name, column in self.columns.items():
            if name in self.options:
                described[name] = [plain(self.options[name][position]) for position in column]
            elif self.size <= 1000:
                described[name] = column.tolist()
            else:  # pandas copies `attrs` in every operation, so they must stay small
                described[name] = {
                    "points": self.size,
                    "sha256": hashlib.sha256(column.tobytes()).hexdigest(),
                }
        return described


@dataclass(frozen=True)
class Span:
    """A range between two values, on a linear or a log scale."""

    start: float
    end: float
    log: bool

    def at(self, share: np.ndarray) -> np.ndarray:
        if self.log:
            low, high = math.log10(abs(self.start)), math.log10(abs(self.end))
            points = math.copysign(1, self.start) * 10 ** (low + share * (high - low))
        else:
            points = self.start * (1 - share) + self.end * share
        np.clip(points, min(self.start, self.end), max(self.start, self.end), out=points)
        points[share == 0], points[share == 1] = self.start, self.end
        return points

    def record(self) -> Record:
        return {"from": self.start, "to": self.end, "scale": "log" if self.log else "linear"}


def is_in_decibels(value: object) -> bool:
    return isinstance(value, str) and bool(re.search(r"(?i)(db|decibels?)\s*$", value))


def parse_span(parameter: Parameter, spec: Mapping[str, Any]) -> Span:
    if isinstance(parameter.allowed, tuple):
        raise InputError(f"{parameter.name} is a choice, so it takes a list and not a range")
    log = one_of("scale", spec.get("scale", "linear"), ("linear", "log")) == "log"
    in_decibels = {is_in_decibels(spec[end]) for end in ("from", "to")}
    if len(in_decibels) > 1:
        raise InputError(f"{parameter.name}: give both ends of the range in dB, or neither")
    log |= True in in_decibels  # even steps in dB
    start, end = values.to_si(parameter, spec["from"]), values.to_si(parameter, spec["to"])
    if log and (start == 0 or end == 0 or (start < 0) != (end < 0)):
        raise InputError(f"{parameter.name}: a log scale cannot reach or cross 0 (from {start:g} to {end:g})")
    values.check_range(parameter, [start, end])
    if math.inf in (start, end):
        raise InputError(f"{parameter.name}: a range needs finite ends; inf can only be in a list")
    return Span(start, end, log)


class Spaced(Axis):
    """Evenly spaced points of one parameter, worked out on demand so that any number of them is free."""

    section = "grid"

    def __init__(self, parameter: Parameter, span: Span, size: int) -> None:
        self.parameters, self.size = (parameter.name,), size
        self._span, self._whole = span, not parameter.continuous
        self._short = self._points(0, size) if size <= BATCH else None
        if self._short is not None:
            # So that a step of 0.1 gives 0.3, which a user can select by, and not 0.30000000000000004.
            inner = [float(f"{point:.14g}") for point in self._short[1:-1]]
            if len(set(inner)) == len(inner):
                self._short[1:-1] = inner
        if self._whole:
            values.check_range(parameter, self._points(0, 2) if self._short is None else self._short)

    def _points(self, start: int, stop: int) -> np.ndarray:
        return self._span.at(np.arange(start, stop) / max(self.size - 1, 1))

    def take(self, start: int, stop: int) -> Columns:
        points = self._points(start, stop) if self._short is None else self._short[start:stop]
        return {self.parameters[0]: points.astype(np.int64) if self._whole else points}

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return values.extent([self._span.start, self._span.end])

    def record(self) -> Record:
        return {self.parameters[0]: self._span.record() | {"points": self.size}}


def _spaced(parameter: Parameter, spec: Any) -> Spaced:
    spec = table(spec, ("from", "to", "points", "step", "scale"), required=("from", "to"))
    span, name = parse_span(parameter, spec), parameter.name
    if ("points" in spec) == ("step" in spec):
        raise InputError(f"{name}: a range takes either points or step")
    advice = "; use fewer, or [sample] to cover a large space"
    if "points" in spec:
        size = values.whole(
            f"{name}: points", spec["points"], 1 + (span.start != span.end), MOST_POINTS, advice
        )
        return Spaced(parameter, span, size)
    in_decibels = is_in_decibels(spec["from"])
    if in_decibels != is_in_decibels(spec["step"]):
        raise InputError(f"{name}: give the ends and the step all in dB, or none of them")
    if span.log and not in_decibels:
        raise InputError(f"{name}: a log scale takes points, not step")
    step = values.to_si(parameter, spec["step"])
    # In dB the step is a ratio, so it is the logarithms that advance evenly.
    start, end, stride = (math.log10(x) if in_decibels and x > 0 else x for x in (span.start, span.end, step))
    steps = (end - start) / stride if math.isfinite(stride) and stride and step else -1
    if steps < 0:
        raise InputError(
            f"{name}: step = {show(spec['step'])} does not lead from {span.start:g} to {span.end:g}"
        )
    if steps >= MOST_POINTS:
        raise InputError(
            f"{name}: step = {step:g} gives {steps:.3g} points; the most is {MOST_POINTS:,}{advice}"
        )
    count = math.floor(steps + 1e-9 + 1e-14 * steps)
    if abs(steps - count) > 1e-9 + 1e-14 * steps:
        last = start + count * stride
        span = Span(span.start, float(f"{10**last if in_decibels else last:.14g}"), span.log)
        warn(
            f"{name}: step = {spec['step'] if in_decibels else f'{step:g}'} does not divide the "
            f"range, so the last point is {span.end:g}"
        )
    return Spaced(parameter, span, count + 1)


def grid_axis(parameter: Parameter, spec: Any) -> Axis:
    if isinstance(spec, Mapping) and not {"per_slot", "each"} & set(spec):
        return _spaced(parameter, spec)
    if is_list(spec) and len(spec) == 0:
        raise InputError(f"{parameter.name} is an empty axis; give at least one value")
    if (
        not parameter.or_up_to
        and hasattr(spec, "__array__")
        and np.ndim(spec) == 1
        and np.asarray(spec).dtype.kind in "iuf"
    ):
        return Listed("grid", {parameter.name: numeric_column(parameter, np.array(spec))})
    column, options = encode([parse_value(parameter, item) for item in listed(spec)])
    return Listed("grid", {parameter.name: column}, {parameter.name: options} if options else {})


def numeric_column(parameter: Parameter, bare: np.ndarray) -> np.ndarray:
    if isinstance(parameter.allowed, tuple):
        values.choice(parameter, bare[0])
    values.check_range(parameter, bare)
    values.warn_if_unit_forgotten(parameter, bare)
    return values.as_column(parameter, bare)


def paired_axis(specs: Mapping[Parameter, Any]) -> Axis:
    axes = [grid_axis(parameter, spec) for parameter, spec in specs.items()]
    if len({axis.size for axis in axes}) > 1:
        lengths = ", ".join(f"{axis.parameters[0]} has {axis.size}" for axis in axes)
        raise InputError(f"paired axes must have the same length: {lengths}")
    if axes[0].size > 1 << 24:
        raise InputError(
            f"{axes[0].size:,} paired points are too many; put them in a cases file, or use [sample]"
        )
    columns = {name: column for axis in axes for name, column in axis.take(0, axis.size).items()}
    return Listed("paired", columns, {name: found for axis in axes for name, found in axis.options.items()})
