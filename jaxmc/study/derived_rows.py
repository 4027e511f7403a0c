"""Rows that have derived columns too.

A formula that reads a free parameter has no value until the search sets that. Such a formula is left to the
task, and is checked here at some points between the bounds.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from uuid import uuid4

import numpy as np

from ..errors import InputError, place, show
from ..link.parameters import with_stand_ins
from ..link.rules import check_has_steady_state
from ..link.table import Value, structure_in
from ..model.core.structure import STRUCTURE
from ..model.pipeline.coding import of_the_code
from ..model.pipeline.schemes import SIZING, sized, with_room
from ..parameters import Interval, values
from ..parameters.formulas import CODE_RATE, ISI_SUM, OF_THE_CHANNEL, ONES_SHARE, Derived
from ..parameters.names import NEAR, nearest
from .axes import BATCH, Columns, Listed, alike, distinct_rows
from .derived import Formulas, entry_place, in_order
from .rows import SAMPLE, Rows

_MOST_CHECKED = 2**32  # settings of what one formula reads
# What `tap` needs of a link's structure, and what `isi_sum` needs too.
_PATH, _FRAME = (
    ("channel", "topology", "relays", "samples", "release"),
    ("slots", "average", "code", "modulation", "alphabet"),
)

_SCHEME = ("code", "modulation", "alphabet")
_OF_THE_CODE = {CODE_RATE: _SCHEME, ONES_SHARE: (*_SCHEME, "beta")}


class DerivedRows(Rows):
    def __init__(self, base: Rows, formulas: Formulas, free: Mapping[str, tuple[float, float]]) -> None:
        super().__init__(base.axes, base.fixed, base.known, base.implied)
        self.derived, self.variables, self.read = formulas.entries, formulas.variables, formulas.read
        self._free, self._token = free, uuid4()
        self._needs: dict[str, Collection[str]] = {name: e.formula.names for name, e in self.derived.items()}
        for name in set(OF_THE_CHANNEL) & self.read:
            needs = set[str]().union(_PATH, *(s.channel_model.arrival_parameters for s in base.structures()))
            self._needs[name] = needs | set(_FRAME) if name == ISI_SUM else needs - {"channel_memory"}
        self._needs |= {name: needs for name, needs in _OF_THE_CODE.items() if name in self.read}
        self._order = in_order(self._needs)
        self._searched = {entry.name for entry in self.moved_by(free)}
        columns = tuple(name for name in self.derived if name not in self._searched)
        self.parameters, self.names = self.parameters + columns, self.names + columns

    def check_names(self) -> None:
        for name, entry in self.derived.items():
            with place(entry_place(name)):
                for read in set(entry.formula.names) - {*OF_THE_CHANNEL, *_OF_THE_CODE}:
                    self._check_has_a_value(read)
                if name in self._searched and not entry.parameter.continuous:
                    raise InputError(f"{name} is a whole number, so it cannot follow a free parameter")

    def check_values(self) -> None:
        """Every formula, on every row."""
        self._extents  # noqa: B018 (working them out checks every value)

    def _check_has_a_value(self, name: str) -> None:
        self.check_is_one_number(name)
        if name in (*self.given, *self._free) or with_stand_ins(self.constants)[name] is not None:
            return  # one that is required is listed with the others that are missing
        if name not in self.variables:
            raise InputError(f"{name} is not set, so a formula cannot use it")
        guess = nearest(name, {n: p for n, p in self.known.items() if n != name}, NEAR)
        hint = f"did you mean {guess!r}? " if guess else ""
        raise InputError(
            f"unknown name {name!r}; {hint}A variable of your own needs a value, such as in [fixed] or [grid]"
        )

    def sources(self, names: Collection[str]) -> set[str]:
        found = set(names)
        for name in reversed(self._order):
            found |= set(self._needs[name]) if name in found else set()
        return found

    def moved_by(self, names: Collection[str]) -> tuple[Derived, ...]:
        return tuple(
            self.derived[name]
            for name in self._order
            if name in self.derived and not self.sources([name]).isdisjoint(names)
        )

    def columns(self, start: int, stop: int) -> Columns:
        found = self._with_formulas(self.with_axes(self.axes), self.sources(self.parameters), start, stop)
        return {name: found[name] for name in (*self.names, *self.labels)}

    def settings(self, names: Collection[str], assumed: Mapping[str, Value] = {}) -> Iterator[Columns]:
        needed = self.sources(names)
        free = [name for name in self._free if name in needed]
        probes = [Listed("free", {n: np.linspace(*self._free[n], 9 if len(free) < 3 else 2)}) for n in free]
        axes = [axis for axis in self.axes if not needed.isdisjoint(axis.parameters)]
        some = self.with_axes([*axes, *probes])
        if some.count > _MOST_CHECKED:
            raise InputError(f"[derived]: {some.count:,} settings are too many to check; use [sample]")
        for start in range(0, some.count, BATCH):
            yield self._with_formulas(some, needed, start, min(start + BATCH, some.count), assumed)

    def _with_formulas(
        self, rows: Rows, needed: Collection[str], start: int, stop: int, assumed: Mapping[str, Value] = {}
    ) -> Columns:
        columns, constants = rows.columns(start, stop), with_stand_ins(self.constants)
        columns |= {name: np.full(stop - start, x) for name, x in assumed.items() if name not in STRUCTURE}
        for name in (name for name in self._order if name in needed and name not in assumed):
            if name in OF_THE_CHANNEL:
                columns[name] = self._taps(name, rows, columns, start, stop)
                continue
            if name in _OF_THE_CODE:
                columns[name] = self._of_the_code(name, columns, stop - start)
                continue
            parameter, formula = self.derived[name]
            assert isinstance(parameter.allowed, Interval)
            with np.errstate(all="ignore"):  # what comes out is checked
                column = np.broadcast_to(formula.value(constants | columns, np), stop - start)
            if (row := values.first_outside(parameter.allowed, column)) is not None:
                read = ", ".join(
                    f"{n.lstrip('#')} = {columns[n][row] if n in columns else constants[n]:g}"
                    for n in formula.names
                )
                raise InputError(
                    f"{entry_place(name)}: {self._row_of(rows, start + row)}{f' ({read})' * bool(read)}: "
                    f"the formula gives {show(column[row])}, but {name} must be {parameter.allowed}"
                    + "; round(...) gives one"
                    * bool(parameter.allowed.whole and column[row] % 1 > 0)
                )
            columns[name] = values.as_column(parameter, column.copy())
        return columns

    def _row_of(self, some: Rows, number: int) -> str:
        """The study's first row with the setting that has this number in `some`."""
        places = np.unravel_index(number, [axis.size for axis in some.axes])
        place_on = {id(axis): int(at) for axis, at in zip(some.axes, places, strict=True)}
        row = 0
        for axis in self.axes:
            row = row * axis.size + place_on.get(id(axis), 0)
        return f"row {row}" + ", within the free bounds" * any(axis.section == "free" for axis in some.axes)

    def _of_the_code(self, what: str, columns: Columns, count: int) -> np.ndarray:
        varying, found = [name for name in _SCHEME if name in columns], np.empty(count)
        beta = np.broadcast_to(columns.get("beta", self.constants["beta"]), count)
        for where in alike([columns[name] for name in varying], count):
            scheme = {name: self.constants[name] for name in _SCHEME}
            scheme |= {name: self.value(name, columns[name][where[0]]) for name in varying}
            found[where] = of_the_code(what, structure_in(scheme), beta[where])
        return found

    def _taps(self, what: str, rows: Rows, columns: Columns, start: int, stop: int) -> np.ndarray:
        from .taps import taps

        numbers = rows.setting_numbers(self.sources([what]), start, stop)
        _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
        varying = {name: column[firsts] for name, column in columns.items() if name in self._needs[what]}
        static = [name for name in STRUCTURE if name in self._needs[what]]
        shaping, found = [name for name in static if name in varying], np.empty(len(firsts))
        for where in alike([varying[name] for name in shaping], len(firsts)):
            path = {name: self.constants[name] for name in static}
            path |= {name: self.value(name, varying[name][where[0]]) for name in shaping}
            structure = structure_in(path)
            memory = np.ravel(np.asarray({**self.fixed, **varying}.get("channel_memory", np.inf)))
            structure = sized(
                structure, memory.max(initial=0, where=memory < np.inf), bool(np.isinf(memory).any())
            )
            check_has_steady_state(structure)
            given = with_stand_ins(self.constants) | {name: column[where] for name, column in varying.items()}
            ends = {n: (np.min(given[n]), np.max(given[n])) for n in SIZING if given[n] is not None}
            structure = with_room(structure, ends.get)
            found[where] = taps(what, structure, given, len(where), self._token)
        return found[places]

    @cached_property
    def _extents(self) -> dict[str, np.ndarray]:
        ends = {
            name: np.array([values.extent(batch[name]) for batch in self.settings([name])])
            for name in self._order
            if name in self.derived
        }
        return {name: np.array([found.min(), found.max()]) for name, found in ends.items()}

    def extent(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return values.extent(self._extents[name]) if name in self.derived else super().extent(name)

    def _sample(self, name: str) -> np.ndarray:
        if name not in self.derived:
            return super()._sample(name)
        column = next(self.settings([name]))[name]
        return column[np.random.default_rng(0).integers(len(column), size=SAMPLE)]

    def _structural_choices(self) -> Iterator[list[dict[str, Value]]]:
        if self.derived.keys().isdisjoint(self.structural):
            yield from super()._structural_choices()
            return
        # A formula may tie one of them to another, so they are taken together.
        names = [name for name in self.structural if name in (*self.parameters, *self.derived)]
        found = {row for batch in self.settings(names) for row in distinct_rows([batch[n] for n in names])}
        yield [
            {name: self.value(name, x) for name, x in zip(names, row, strict=True)} for row in sorted(found)
        ]
