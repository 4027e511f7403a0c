"""The task `fit`."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import InputError, place, show, warn
from ...link.rules import check_values, first_fault
from ...link.selecting import Record
from ...link.table import Value, parameters_with
from ...link.usage import response_needs_the_slot
from ...model.channels import vessels
from ...model.channels.ring.geometry import OF_A_RING
from ...model.core.structure import Structure
from ...scheduling.costs import Cost
from ...study.axes import Axis, Columns
from ...study.classify import Reading
from ...study.rows import Rows
from ...study.task import CARRIED, CAUSE, Prepared, Scope, Task, Workshop
from ..response.task import OF_THE_RESPONSE, why_not_in_the_response
from .drawn import for_the_record
from .settings import (
    CORRELATED,
    DECODED,
    DECODED_ERROR,
    HIDDEN,
    NO_RESPONSE,
    ON_A_BOUND,
    OTHER_PULSES,
    OWN,
    ROW_GAIN,
    SLOT,
    START,
    TANGLED,
    WRONGLY_KNOWN,
    Free,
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


def _with_timing_free(traces: Traces, scope: Scope) -> Settings:
    """A decoder finds when the symbols start and how long they last, unless the study settles that."""
    settings, rows = traces.settings, scope.rows
    settled = {*(free.name for free in settings.free), *dict(settings.given), *rows.parameters, *rows.read}
    settled |= {*rows.derived, *[START.name] * (traces.has_own_start or START.name in scope.known)}
    timing = Free(START, -math.inf, math.inf), Free(scope.known[SLOT], 0, math.inf)
    return replace(settings, free=settings.free + tuple(free for free in timing if free.name not in settled))


@dataclass(frozen=True)
class Fit(Task):
    name = section = "fit"
    meanings = (
        _SUMMARY
        | {DECODED_ERROR: ("Estimated bit error rate", "")}
        | {own.name: (own.label, own.unit) for own in OWN}
    )
    counts_molecules = False
    doubted = ("converged", DECODED_ERROR, *HIDDEN)
    precisions = ("float64",)
    has_own_figure = True
    why_not_reusable = "a fit's rows depend on their data, which a result does not keep"

    settings: Settings
    traces: Traces | None = field(default=None, repr=False)
    group_label: int = 0  # its place among the study's labels
    tried: tuple[str, ...] = ()  # the free values that the study gives too
    fixed: tuple[tuple[str, float | str], ...] = ()  # which go on into the result, so that it can be cases

    @classmethod
    def table_axis(cls, section: object, folder: Path, reading: Reading) -> Axis:
        return read_traces(
            section_of(section), parse_settings(section, reading.known, folder), folder, reading
        )

    @classmethod
    def parse(cls, section: object, scope: Scope) -> Self:
        rows = scope.rows
        traces = next(axis for axis in rows.axes if isinstance(axis, Traces))
        settings = _with_timing_free(traces, scope) if traces.settings.decode else traces.settings
        tried = tuple(
            f.name
            for f in settings.shape
            if f.name in (*rows.fixed, *dict(settings.given)) or f.parameter.own
        )
        fixed = {n: x for n, x in rows.fixed.items() if n not in rows.variables} | dict(settings.given)
        taken = {*rows.names, *(free.name for free in settings.free)}
        carried = tuple(
            (n, x) for n, x in fixed.items() if n not in taken and isinstance(x, int | float | str)
        )
        return cls(settings, traces, rows.labels.index(GROUP), tried, carried)

    @property
    def _data(self) -> Traces:
        assert self.traces is not None
        return self.traces

    @property
    def columns(self) -> tuple[str, ...]:
        names = [free.name for free in self.settings.free]
        return (
            *names,
            *(f"{name}_se" for name in names),
            *_SUMMARY,
            *[DECODED, DECODED_ERROR] * bool(self.settings.decode),
            *dict(self.fixed),
        )

    def sequel_columns(self) -> Collection[str]:
        return (*self.columns, *self.doubted)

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

    @property
    def supplies(self) -> tuple[str, ...]:
        return (*self.estimates, *self._data.points.varying)

    def why_ignored(self, name: str) -> str | None:
        return "the data have the times" if name == "time" else why_not_in_the_response(name)

    def depends_on(
        self, name: str, structure: Structure, given: Collection[str], results: Collection[str]
    ) -> bool:
        if name != SLOT:
            return name not in OF_A_RING and super().depends_on(name, structure, given, results)
        return len(self.settings.symbols) > 1 or response_needs_the_slot(
            structure, self.settings.measures == "tap"
        )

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
            reason = self.why_unused(name, structure, rows.given)
            if name not in parameters_with([structure.channel]):
                reason = f"the {structure.channel_model.name} channel does not have it"
            if reason:
                raise InputError(f"{name} cannot be fitted: {reason}")

    def check(self, scope: Scope) -> None:
        rows = scope.rows
        varying = {name: x for name, x in self._data.points.varying.items() if name != ROW_GAIN}
        with place("[fit]"):
            if any(structure.has_ring for structure in scope.structures):
                raise InputError(
                    "spheres on a ring cannot be fitted, since most of the geometries that a search tries "
                    'would overlap; fit one sphere, with topology = "direct"'
                )
            for name in (*self.estimates, *varying):
                if rows.moved_by([name]):
                    raise InputError(f"a formula cannot use or set {name}, which changes within a fit")
            for name in self.estimates:
                self._check_free(name, scope)
            for name in [name.lstrip("#") for name in self._data.points.varying if self.settings.symbols]:
                raise InputError(
                    f"symbols are for one recording, but its {name} varies; give by = {show(name)}"
                )
            for name in varying:
                if name in rows.given:
                    raise InputError(f"{name} is given twice: in the study and in its data")
                if all(reasons := [self.why_unused(name, s, rows.given) for s in scope.structures]):
                    warn(f"the data's column {name} has no effect in this study: {reasons[0]}")
            settled = {name: x for name, x in rows.fixed.items() if name not in self.estimates}
            of_columns = [rule for rule in self.rules("float64") if varying.keys() & rule.names]
            for structure in scope.structures:
                check_values(of_columns, structure, settled | varying)
            if self._data.size == 1 and (reason := self._why_not_fitted(np.arange(1))[0]):
                raise InputError(reason)

    def seconds(self, cost: Cost, structure: Structure, rows: Rows) -> float:
        each = (
            3e-4 if structure.channel_model.integrates else 5e-7 if "pulse_duration" in rows.given else 5e-8
        )
        of_a_train = 1 + 2e-3 * self.settings.decode + 2e-5 * self._data.points.sizes.mean()
        return each * (8000 + 20 * self._data.points.sizes.mean()) + of_a_train * bool(self.settings.symbols)

    def compile_seconds(self, plainest: float) -> float:
        return 3.0

    @property
    def takes_padding(self) -> bool:
        return False

    def row_data(self, links: Iterator[Mapping[str, Value]], labels: Sequence[np.ndarray]) -> np.ndarray:
        return labels[self.group_label]

    def for_kernel(self) -> Self:
        return replace(self, traces=None, settings=Settings("", (), ()), group_label=0, tried=(), fixed=())

    def compute(self, link: "Batch", prepared: Prepared) -> dict[str, Any]:
        """A fit needs only the values of the link's channel."""
        channel = link.structure.channel_model
        wanted = channel.arrival_parameters & {*OF_THE_RESPONSE, *channel.own}
        return {CARRIED: {name: x for name, x in link.named.items() if name in wanted and x is not None}}

    def sequel(self, structure: Structure, carried: Any, row_data: np.ndarray, workshop: Workshop) -> Columns:
        from . import search
        from .model import Model

        causes = self._why_not_fitted(row_data)
        kinds = {"points": int, "converged": bool, DECODED: object, **dict.fromkeys(HIDDEN, int)}
        columns: Columns = {n: np.zeros(len(causes), kinds.get(n, float)) for n in self.sequel_columns()}
        columns[CAUSE] = causes
        columns |= {
            name: np.full(len(causes), x, object if isinstance(x, str) else None) for name, x in self.fixed
        }
        fitted, every = search.fitted, np.flatnonzero(causes == "")
        if self.settings.symbols:
            from .recordings import fitted  # which takes one group at a time
        for rows in every[:, None] if self.settings.symbols else [every] * bool(len(every)):
            model = Model(structure, self.settings, {name: x[rows] for name, x in carried.items()}, workshop)
            with np.errstate(all="ignore"):  # a lane that goes astray gets an infinite cost
                for name, column in fitted(
                    model, self._data.points.of_groups(row_data[rows]), self.tried
                ).items():
                    columns[name][rows] = column
        for row in every if isinstance(structure.channel_model, vessels.Vessels) else ():
            found = {name: x[row] for name, x in (carried | {n: columns[n] for n in self.estimates}).items()}
            found |= self._data.points.of_groups(row_data[row, None]).varying
            faults = (first_fault(rule, structure, found) for rule in vessels.RULES)
            causes[row] = next(
                (f"at the fitted values, {fault[1]}" for fault in faults if fault), causes[row]
            )
        workshop.advance(len(causes))
        return columns

    def doubts(self, results: Columns) -> Counter[str]:
        def named(bits: int) -> list[str]:
            return [free.name for place_in, free in enumerate(self.settings.free) if bits >> place_in & 1]

        doubts, has_others = Counter[str](), results[OTHER_PULSES] > 0
        lost = (results[NO_RESPONSE] > 0) | has_others
        doubts[
            "have pulses that the fit leaves unexplained (converged is False); give all that was sent, as in "
            'symbols = "110100", or fit only a part, as in window = ["20 s", "80 s"]'
        ] = int(has_others.sum())
        doubts[
            "have so much noise, or so long a silence, that over 1% of the decoded symbols may be wrong"
        ] = int((results[DECODED_ERROR] > 0.01).sum())
        doubts[
            "show some of the known symbols otherwise than they were given; the fit takes them as shown"
        ] = int((results[WRONGLY_KNOWN] > 0).sum())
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
            (lost & ~has_others).sum()
        )
        doubts["did not converge (converged is False)"] = int(
            (~results["converged"] & ~lost & (results[TANGLED] == 0) & (results["points"] > 0)).sum()
        )
        doubts[
            "have residuals so correlated in time that the standard errors are too small: the model misses "
            "something, or the noise drifts"
        ] = int((results[CORRELATED] * ~lost).sum())
        return doubts
