"""The task `fit`."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import InputError, place, warn
from ...link.selecting import Record
from ...link.table import Value, parameters_with
from ...model.core.structure import Structure
from ...scheduling.costs import Cost
from ...study.axes import Axis, Columns
from ...study.classify import Reading
from ...study.rows import Rows
from ...study.task import CARRIED, CAUSE, Prepared, Scope, Task, Workshop
from ...study.usage import why_unused
from ..response.task import OF_THE_RESPONSE, Response
from .drawn import for_the_record
from .settings import (
    CORRELATED,
    HIDDEN,
    NO_RESPONSE,
    ON_A_BOUND,
    OWN,
    ROW_GAIN,
    START,
    TANGLED,
    Settings,
    parse_settings,
    section_of,
)
from .traces import GROUP, Traces, read_traces

if TYPE_CHECKING:
    from ...model.pipeline.batch import Batch

_SUMMARY = {"rms": ("RMS residual", ""), "points": ("Points", ""), "converged": ("Converged", "")}


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


@dataclass(frozen=True)
class Fit(Task):
    name = section = "fit"
    meanings = _SUMMARY | {own.name: (own.label, own.unit) for own in OWN}
    counts_molecules = False
    doubted = ("converged", *HIDDEN)
    precisions = ("float64",)
    has_own_figure = True

    settings: Settings
    traces: Traces | None = field(default=None, repr=False)
    group_label: int = 0  # its place among the study's labels
    tried: tuple[str, ...] = ()  # the free values that the study gives too

    @classmethod
    def table_axis(cls, section: object, folder: Path, reading: Reading) -> Axis:
        return read_traces(section_of(section), parse_settings(section, reading.known), folder, reading)

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        settings, rows = parse_settings(section, scope.known), scope.rows
        traces = next(axis for axis in rows.axes if isinstance(axis, Traces))
        tried = tuple(
            f.name
            for f in settings.shape
            if f.name in (*rows.fixed, *dict(settings.given)) or f.parameter.own
        )
        return cls(settings, traces, rows.labels.index(GROUP), tried)

    @property
    def _data(self) -> Traces:
        assert self.traces is not None
        return self.traces

    @property
    def columns(self) -> tuple[str, ...]:
        names = [free.name for free in self.settings.free]
        return (*names, *(f"{name}_se" for name in names), *_SUMMARY)

    def sequel_columns(self) -> Collection[str]:
        return (*self.columns, *HIDDEN)

    def empty_columns(self, structure: Structure) -> Collection[str]:
        return ()

    def record(self) -> dict[str, object]:
        return self.settings.record()

    def remarks(self, structures: Sequence[Structure]) -> Record:
        return {"drawn": for_the_record(self._data, structures)}

    @property
    def estimates(self) -> tuple[str, ...]:
        return tuple(free.name for free in self.settings.free if free.parameter not in OWN)

    @property
    def reads(self) -> tuple[str, ...]:
        return self._data.parameters  # they go on into the result

    @classmethod
    def why_never_used(cls, name: str) -> str | None:
        return "the data have the times" if name == "time" else Response.why_never_used(name)

    def _why_not_fitted(self, groups: np.ndarray) -> np.ndarray:
        points, free = self._data.points, len(self.settings.free)
        reasons = np.full(len(groups), "", object)
        for place_in, group in enumerate(groups):
            own = slice(*points.starts[group : group + 2])
            if (size := points.sizes[group]) <= free:
                reasons[place_in] = (
                    f"too few points: {size} cannot settle {free} free values and their errors"
                )
            elif points.signal[own].min() == points.signal[own].max():
                reasons[place_in] = "the signal is flat, so there is nothing to fit"
            elif points.time[own].max() <= self.settings.range_of(START)[0]:
                reasons[place_in] = "no point is after the release; check the time's unit, and start"
        return reasons

    def _check_free(self, name: str, scope: Scope) -> None:
        rows = scope.rows
        if name in (*rows.parameters, *rows.derived, *self._data.points.varying):
            raise InputError(f"{name} is free, but the study or its data vary it too; leave out one of them")
        for structure in scope.structures:
            reason = why_unused(name, structure, self, rows.given)
            if name not in parameters_with([structure.channel]):
                reason = f"the {structure.channel_model.name} channel does not have it"
            if reason:
                raise InputError(f"{name} cannot be fitted: {reason}")

    def _warn_of_defaults(self, scope: Scope, given: Collection[str]) -> None:
        """The defaults are those of nanomachines. One of 0 means only that an effect is absent."""
        used = {
            name
            for structure in scope.structures
            for name in structure.channel_model.arrival_parameters & OF_THE_RESPONSE
            if not why_unused(name, structure, self, given)
            and (
                name != "slot_duration"
                or self.settings.measures == "tap"
                or structure.channel_model.shares_separation
            )
        }
        defaults = [
            f"{p.name} = {p.default:g} {p.unit}".strip()
            for p in scope.known.values()
            if p.name in used and p.name not in given and p.continuous and p.default and not p.own
        ]
        if defaults:
            warn(
                f"the fit depends on the default {_listed(defaults)}; give "
                f"{'each' if defaults[1:] else 'it'} in [fixed] or as a column of the data, or make it free"
            )

    def check(self, scope: Scope) -> None:
        rows = scope.rows
        varying = {name: x for name, x in self._data.points.varying.items() if name != ROW_GAIN}
        with place("[fit]"):
            for name in (*self.estimates, *varying):
                if rows.moved_by([name]):
                    raise InputError(f"a formula cannot use or set {name}, which changes within a fit")
            for name in self.estimates:
                self._check_free(name, scope)
            for name, column in varying.items():
                if name in rows.given:
                    raise InputError(f"{name} is given twice: in the study and in its data")
                for structure in scope.structures if name == "decay_rate" and column.any() else ():
                    structure.channel_model.refuse_decay()
                if all(reasons := [why_unused(name, s, self, rows.given) for s in scope.structures]):
                    warn(f"the data's column {name} has no effect in this study: {reasons[0]}")
            if self._data.size == 1 and (reason := self._why_not_fitted(np.arange(1))[0]):
                raise InputError(reason)
        self._warn_of_defaults(scope, {*rows.given, *self.estimates, *varying})

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        each = (
            3e-4 if structure.channel_model.integrates else 5e-7 if "pulse_duration" in rows.given else 5e-8
        )
        return each * (8000 + 20 * self._data.points.sizes.mean())

    def compile_seconds(self, plainest: float) -> float:
        return 3.0

    @property
    def takes_padding(self) -> bool:
        return False

    def row_data(self, links: Iterator[Mapping[str, Value]], labels: Sequence[np.ndarray]) -> np.ndarray:
        return labels[self.group_label]

    def for_kernel(self) -> Self:
        return replace(self, traces=None, settings=Settings("", (), ()), group_label=0, tried=())

    def compute(self, link: "Batch", prepared: Prepared) -> dict[str, Any]:
        """A fit needs only the values of the link's channel."""
        channel = link.structure.channel_model
        wanted = channel.arrival_parameters & {*OF_THE_RESPONSE, *channel.own}
        return {CARRIED: {name: x for name, x in link.named.items() if name in wanted and x is not None}}

    def sequel(self, structure: Structure, carried: Any, row_data: np.ndarray, workshop: Workshop) -> Columns:
        from .model import Model
        from .search import fitted

        causes = self._why_not_fitted(row_data)
        kinds = {"points": int, "converged": bool, **dict.fromkeys(HIDDEN, int)}
        columns: Columns = {n: np.zeros(len(causes), kinds.get(n, float)) for n in self.sequel_columns()}
        columns[CAUSE] = causes
        if len(rows := np.flatnonzero(causes == "")):
            model = Model(structure, self.settings, {name: x[rows] for name, x in carried.items()}, workshop)
            with np.errstate(all="ignore"):  # a lane that goes astray gets an infinite cost
                for name, column in fitted(
                    model, self._data.points.of_groups(row_data[rows]), self.tried
                ).items():
                    columns[name][rows] = column
        workshop.advance(len(causes))
        return columns

    def doubts(self, results: Columns) -> Counter[str]:
        def named(bits: int) -> list[str]:
            return [free.name for place_in, free in enumerate(self.settings.free) if bits >> place_in & 1]

        doubts, lost = Counter[str](), results[NO_RESPONSE] > 0
        for bits, count in Counter(results[TANGLED][(results[TANGLED] > 0) & ~lost]).items():
            what = (
                f"tell {_listed(named(bits))} apart; fix one of them"
                if bits & (bits - 1)
                else f"settle {_listed(named(bits))}; fix it"
            )
            doubts[f"have data that cannot {what} (standard errors of inf, and converged is False)"] = count
        for bits, count in Counter(results[ON_A_BOUND][results[ON_A_BOUND] > 0]).items():
            doubts[f"end with {_listed(named(bits))} on a bound, where a standard error does not hold"] = (
                count
            )
        doubts["fit no better than a flat line, so their values mean nothing (converged is False)"] = int(
            lost.sum()
        )
        doubts["did not converge (converged is False)"] = int(
            (~results["converged"] & ~lost & (results[TANGLED] == 0) & (results["points"] > 0)).sum()
        )
        doubts[
            "have residuals so correlated in time that the standard errors are too small: the model misses "
            "something, or the noise drifts"
        ] = int((results[CORRELATED] * ~lost).sum())
        return doubts
