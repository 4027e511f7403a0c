"""A study's rows: the product of its axes, the last fastest. Any run of them comes from row numbers alone."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..link.parameters import with_stand_ins
from ..link.table import Known, Value, plain, structure_in
from ..model.core.structure import BY_POSITION, STRUCTURE, Assumed, Structure
from ..model.pipeline.schemes import SIZING, remembers, sized, with_room
from ..parameters import Parameter, values
from ..parameters.formulas import Derived
from .axes import BATCH, Axis, Columns

SAMPLE = 256


def _expand(column: np.ndarray, stride: int, skipped: int, count: int) -> np.ndarray:
    """Each point repeated `stride` times, over and over, less the first `skipped` rows."""
    if stride > 1:
        runs = min(len(column), -(-(skipped + count) // stride))
        if runs * stride >= skipped + count:
            edges = np.clip(np.arange(runs + 1) * stride - skipped, 0, count)
            return np.repeat(column[:runs], np.diff(edges))
        column = np.repeat(column, stride)
    if len(column) < skipped + count:
        column = np.tile(column, -(-(skipped + count) // len(column)))
    return column[skipped : skipped + count]


def as_text(recorded: object) -> str:
    """A value as a record holds it, for a column that is not all numbers."""
    return str(next(iter(recorded.values())) if isinstance(recorded, dict) else recorded)


class _Outline(NamedTuple):
    extent: tuple[np.ndarray, np.ndarray]
    sample: np.ndarray


class Rows:
    derived: Mapping[str, Derived] = {}
    variables: Mapping[str, Parameter] = {}  # the user's own, in formulas
    read: Collection[str] = ()  # the names that formulas use
    assumed: Assumed | None = None
    _of_the_whole: Mapping[str, _Outline] = {}  # in a window, which lacks the rows that it would take

    def __init__(
        self, axes: Sequence[Axis], fixed: dict[str, Value], known: Known, implied: Mapping[str, Any] = {}
    ) -> None:
        """`implied` values come before the defaults: a preset's, and the frame that the study's own make."""
        self.axes, self.fixed, self.known, self.implied = list(axes), fixed, known, implied
        self.count = math.prod(axis.size for axis in axes)
        self.parameters = tuple(name for axis in axes for name in axis.parameters)
        self.labels = tuple(name for axis in axes for name in axis.labels)
        self.names = tuple(name for axis in axes for name in axis.names or axis.parameters)
        self.options = {name: found for axis in axes for name, found in axis.options.items()}

    @property
    def given(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.fixed, *self.parameters, *self.derived)))

    @cached_property
    def constants(self) -> dict[str, Any]:
        """Each parameter's value where no column gives one; None if it is unset."""
        return {name: parameter.default for name, parameter in self.known.items()} | {
            **self.implied,
            **self.fixed,
        }

    def with_axes(self, axes: Sequence[Axis]) -> "Rows":
        """And with no formulas."""
        return Rows(axes, self.fixed, self.known, self.implied)

    def over(self, axes: Sequence[Axis]) -> "Rows":
        """The rows of some of its axes, in any order, with the formulas that need no others."""
        part, others = self._copy(), [axis for axis in self.axes if all(axis is not own for own in axes)]
        absent = {name for axis in others for name in (*axis.parameters, *axis.labels)}
        absent |= {name for name in self.derived if self.sources([name]) & absent}
        part.axes, part.count = list(axes), math.prod(axis.size for axis in axes)
        part.parameters, part.labels, part.names = (
            tuple(name for name in own if name not in absent)
            for own in (self.parameters, self.labels, self.names)
        )
        part.options = {name: found for name, found in self.options.items() if name not in absent}
        return part

    def _copy(self) -> "Rows":
        """It keeps what was found over all the rows."""
        new = copy(self)
        vars(new).update(
            _memories=self._memories,
            _has_interferers=self._has_interferers,
            _has_noise_var=self._has_noise_var,
            _sizes=self._sizes,
            _may_be_coded=self._may_be_coded,
        )
        return new

    def check_is_one_number(self, name: str) -> None:
        if name in self.options or isinstance(self.fixed.get(name), values.Several):
            raise InputError(f"{name} has several values in a link, and a formula takes one number")

    def relabel(self, new: Mapping[str, str]) -> None:
        for axis in self.axes:
            axis.relabel(new)
        self.labels, self.names = (
            tuple(new.get(name, name) for name in own) for own in (self.labels, self.names)
        )

    def sources(self, names: Collection[str]) -> set[str]:
        """These, and whatever their formulas depend on."""
        return set(names)

    def moved_by(self, names: Collection[str]) -> tuple[Derived, ...]:
        """The formulas that depend on these, or set them, each after those that it needs."""
        return ()

    def settings(self, names: Collection[str], assumed: Mapping[str, Value] = {}) -> Iterator[Columns]:
        """Every setting of those of these parameters that vary, in batches. Formulas read `assumed`."""
        some = self.with_axes([axis for axis in self.axes if not set(names).isdisjoint(axis.parameters)])
        return (some.columns(start, min(start + BATCH, some.count)) for start in range(0, some.count, BATCH))

    def values_of(self, name: str) -> Iterator[np.ndarray]:
        """Every number that a given parameter takes, in batches."""
        for value in self.options.get(name) or (
            (self.fixed | batch)[name] for batch in self.settings([name])
        ):
            yield np.ravel(np.asarray(value.values if isinstance(value, values.Several) else value))

    def axis_of(self, name: str) -> Axis | None:
        return next((axis for axis in self.axes if name in axis.parameters), None)

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """As `values.extent`, over all the rows."""
        if name in self._of_the_whole:
            return self._of_the_whole[name].extent
        axis = self.axis_of(name)
        return axis.extent(name) if axis else values.extent(with_stand_ins(self.constants)[name])

    def sample(self, name: str) -> np.ndarray:
        """Some of a parameter's values, to estimate costs by. Parameters of one axis keep their pairing."""
        return self._of_the_whole[name].sample if name in self._of_the_whole else self._sample(name)

    def _sample(self, name: str) -> np.ndarray:
        axis = self.axis_of(name)
        if axis is None or name in self.options:
            return np.full(SAMPLE, self.extent(name)[1].max())
        column = axis.take(0, min(axis.size, SAMPLE if axis.section == "sample" else BATCH))[name]
        places = np.linspace(0, len(column), SAMPLE, endpoint=False).astype(int)
        return column[np.random.default_rng(self.parameters.index(axis.parameters[0])).permutation(places)]

    def period(self, names: Collection[str]) -> int:
        """The length of a run of rows that holds every setting of these parameters."""
        return max(
            (stride * axis.size for axis, stride, _ in self.runs(0, 1) if set(axis.parameters) <= set(names)),
            default=1,
        )

    def runs(self, start: int, stop: int) -> Iterator[tuple[Axis, int, list[tuple[int, int]]]]:
        """For each axis, its stride and the one or two runs of its points that these rows meet, in order."""
        stride = self.count
        for axis in self.axes:
            stride //= axis.size
            first = start // stride % axis.size
            last = first + min(axis.size, (stop - 1) // stride - start // stride + 1)
            yield axis, stride, [(first, min(last, axis.size))] + [(0, last - axis.size)] * (last > axis.size)

    def columns(self, start: int, stop: int) -> Columns:
        columns = {}
        for axis, stride, runs in self.runs(start, stop):
            pieces = [axis.take(*run) for run in runs]
            for name, column in pieces[0].items():
                points = np.concatenate([piece[name] for piece in pieces]) if len(pieces) > 1 else column
                columns[name] = _expand(points, stride, start % stride, stop - start)
        return columns

    def distinct(self, names: Collection[str]) -> int:
        """How many settings of these parameters there are, at most."""
        return math.prod(a.size for a in self.axes if not self.sources(names).isdisjoint(a.parameters))

    def setting_numbers(self, names: Collection[str], start: int, stop: int) -> np.ndarray:
        """For each row a number below `distinct(names)`; rows with the same one agree in these parameters."""
        sources, weight = self.sources(names), self.distinct(names)
        axes = [found for found in self.runs(start, stop) if not sources.isdisjoint(found[0].parameters)]
        # Not `period`, which skips an axis that also sets other parameters.
        repeat = max((stride * axis.size for axis, stride, _ in axes), default=1)
        numbers = np.zeros(min(stop - start, repeat), np.int64)
        for axis, stride, runs in axes:
            weight //= axis.size
            points = np.concatenate([np.arange(*run) for run in runs])
            numbers += _expand(points * weight, stride, start % stride, len(numbers))
        return _expand(numbers, 1, 0, stop - start)

    def window(self, start: int, stop: int) -> "Rows":
        """A copy that is small enough to send to another machine, and can give these rows."""
        spans = (runs[0] if len(runs) == 1 else (0, axis.size) for axis, _, runs in self.runs(start, stop))
        parts = [axis.window(*span) for axis, span in zip(self.axes, spans, strict=True)]
        if all(part is axis for part, axis in zip(parts, self.axes, strict=True)):
            return self
        small = self._copy()
        small.axes, small._of_the_whole = parts, self._outlines
        return small

    @cached_property
    def _outlines(self) -> dict[str, _Outline]:
        """All that planning asks of a table's parameters, and of those that formulas give."""
        names = (name for axis in self.axes if axis.names for name in axis.parameters)
        numbers = (name for name in names if not isinstance(self.known[name].allowed, tuple))
        return {name: _Outline(self.extent(name), self.sample(name)) for name in (*numbers, *self.derived)}

    def value(self, name: str, entry: Any) -> Value:
        """The parameter's value that an entry of its column stands for."""
        return self.options[name][entry] if name in self.options else entry.item()

    def readable(self, columns: Columns) -> Columns:
        """The columns as users see them, with text in place of positions in a list of options."""
        shown = dict(columns)
        for name, options in self.options.items():
            shown[name] = np.array([as_text(plain(value)) for value in options], object)[columns[name]]
        return shown

    @cached_property
    def _memories(self) -> tuple[float, bool]:
        """The longest `channel_memory` that is finite, and whether some row has no limit."""
        if "channel_memory" not in self.given:
            return 0, True
        longest = max(part.max(initial=0, where=part < np.inf) for part in self.values_of("channel_memory"))
        return longest, bool(self.extent("channel_memory")[1].max() == np.inf)

    @cached_property
    def _has_interferers(self) -> bool:
        return "interferers" in self.given and bool(self.extent("interferers")[1].any())

    @cached_property
    def _has_noise_var(self) -> bool:
        return "noise_var" in self.given or self.constants["noise_var"] is not None

    @cached_property
    def _sizes(self) -> dict[str, tuple[float, float]]:
        """The ends of those parameters that set a shape, though they are no part of a structure."""
        names = (name for name in SIZING if name in self.given or self.constants[name] is not None)
        return {name: tuple(float(end[0]) for end in self.extent(name)) for name in names}  # type: ignore[misc]

    def structure_with(self, given: Mapping[str, Value]) -> Structure:
        """Of a row with these settings. All of a study's streams keep as many symbols."""
        structure = structure_in(
            {name: given.get(name, self.constants[name]) for name in STRUCTURE}
        )._replace(
            has_interferers=self._has_interferers,
            has_noise_var=self._has_noise_var,
            assumed=self.assumed,
        )
        memory = given.get("channel_memory", self.constants["channel_memory"])
        structure = with_room(structure, self._sizes.get, np.inf if memory is None else np.max(memory))  # type: ignore[arg-type]
        return sized(structure, *self._memories) if structure.is_steady or remembers(structure) else structure

    @property
    def structural(self) -> tuple[str, ...]:
        """What may set a row's structure. Whether a code has a formula goes by the memory too."""
        return (*STRUCTURE, *["channel_memory"] * self._may_be_coded)

    @cached_property
    def _may_be_coded(self) -> bool:
        modulations = self.options.get("modulation") or [self.constants["modulation"]]
        return "code" in self.given or BY_POSITION in modulations

    def _structural_choices(self) -> Iterator[list[dict[str, Value]]]:
        for axis in self.axes:
            if names := [name for name in axis.parameters if name in self.structural]:
                found = set(axis.combinations(names))
                yield [
                    {n: self.value(n, e) for n, e in zip(names, row, strict=True)} for row in sorted(found)
                ]

    def structures(self) -> list[Structure]:
        """Every shape of work that occurs."""
        return [
            self.structure_with({name: value for part in parts for name, value in part.items()})
            for parts in product(*self._structural_choices())
        ]
