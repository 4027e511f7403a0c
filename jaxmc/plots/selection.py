"""Which rows and columns a figure shows, and which swept parameters tell its lines apart."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, show, warn
from ..link.columns import FLAGS
from ..link.selecting import Record, column_name, parameters_in, per_slot_columns, reduced_in, with_axes
from ..parameters.sections import listed
from ..parameters.values import as_path
from ..store.filters import select_rows
from ..store.joining import SOURCE, JoinedResults, join_frames
from ..store.reading import read_result, stored_record

_LINES_BEFORE_A_MAP = 12


class Factor(NamedTuple):
    """Inputs that vary together, and each row's setting of them, numbered from 0."""

    names: list[str]
    codes: np.ndarray
    size: int


@dataclass
class View:
    frame: pd.DataFrame
    study: Record
    x: str
    ys: list[str]
    z: str | None
    factors: list[Factor]
    order: np.ndarray  # of the rows along a line
    scattered: bool  # the rows are separate designs, not points along curves
    settings: Record
    is_unsettled: np.ndarray  # for each row: it is shown, but its search did not converge


def _inputs(columns: list[str], study: Record) -> list[str]:
    swept = {*study.get("grid", ()), *study.get("paired", ()), *study.get("sample", {}).get("ranges", ())}
    swept |= {name for table in ("cases", "data") for name in study.get(table, {}).get("columns", ())}
    found = {*study.get("derived", ()), *study.get("fit", {}).get("free", ())}
    inputs = swept | set(parameters_in(study)) - found
    return [name for name in columns if name in inputs - reduced_in(study)]


def _factors(frame: pd.DataFrame, inputs: list[str], study: Record) -> list[Factor]:
    factors: list[Factor] = []
    paired = study.get("paired", ())
    groups = [[name for name in inputs if name in group] for group in study.get("paired_groups", [paired])]
    for names in [*filter(None, groups), *([name] for name in inputs if name not in paired)]:
        codes, size = np.zeros(len(frame), np.int64), 1
        for name in names:
            own, found = pd.factorize(
                frame[name], sort=frame[name].dtype.kind in "iuf", use_na_sentinel=False
            )
            codes, size = (own, len(found)) if size == 1 else _renumbered(codes * len(found) + own)
        twin = next(
            (f for f in factors if f.size == size and _renumbered(f.codes * size + codes)[1] == size), None
        )
        if twin:
            twin.names.extend(names)
        elif size > 1:
            factors.append(Factor(list(names), codes, size))
    return factors


def _tells_only_the_method(factor: Factor, frame: pd.DataFrame) -> bool:
    """Formulas and a simulation of the same links are told apart already, as a line and as points."""
    if factor.names != [SOURCE] or factor.size != 2:
        return False
    is_drawn = frame.filter(regex="^sim_").notna().any(axis=1)
    return bool(is_drawn.groupby(factor.codes).any().sum() == 1)


def _renumbered(codes: np.ndarray) -> tuple[np.ndarray, int]:
    codes, found = pd.factorize(codes)
    return codes, len(found)


class Source(NamedTuple):
    """Results of which only what is drawn is read."""

    columns: list[str]
    study: Record
    read: Callable[[list[str], object], pd.DataFrame]  # given the columns and the filters


def source_of(results: object) -> Source:
    if isinstance(results, list | tuple):
        if results and all(isinstance(one, pd.DataFrame) for one in results):
            return source_of(join_frames(results))
        joined = JoinedResults([as_path("results", one) for one in results])
        return Source(joined.common_columns, joined.study, joined.read)
    if isinstance(results, pd.DataFrame):
        frame, names = results, [name for name in results.columns if isinstance(name, str)]
        return Source(names, frame.attrs, lambda columns, filters: select_rows(frame[columns], filters))
    record = stored_record(path := as_path("results", results))
    return Source(record["columns"], record["study"], partial(read_result, path))


def select(source: Source, asked: Record) -> View:
    columns, study, read = source
    if "x" not in asked or not listed(asked.get("y", [])):
        raise InputError(f"say what to plot with x and y; the columns are {', '.join(columns)}")
    if asked["x"] == "slot" and (spread := per_slot_columns(name := listed(asked["y"])[0], columns)):
        of_a_design = list(dict.fromkeys([*_inputs(columns, study), *(x for x in FLAGS if x in columns)]))
        wide = read([*of_a_design, *spread], None)
        long = wide.melt(of_a_design, spread, "slot", name)
        long["slot"] = np.repeat(np.arange(len(spread)), len(wide))
        long.attrs = with_axes(study, ["slot"])
        columns, study, read = source_of(long)
    inputs = _inputs(columns, study)
    x, *ys = (column_name(name, columns, parameters_in(study)) for name in (asked["x"], *listed(asked["y"])))
    z = column_name(asked["z"], columns, parameters_in(study)) if "z" in asked else None
    if z is None and x in inputs and ys[0] in inputs:
        z = next((name for name in ("capacity", "rate") if name in columns), None)
    if z is not None and len(ys) > 1:
        raise InputError("a heat map takes one y")
    shown = [x, *ys] if z is None else [x, *ys, z]
    stems = [name.removeprefix("sim_") for name in shown]
    companions = [n for stem in stems for n in (stem, f"sim_{stem}", f"sim_{stem}_low", f"sim_{stem}_high")]
    needed = [name for name in columns if name in (*inputs, *shown, *companions, *FLAGS)]
    where = asked.get("where")
    frame = read(needed, where)
    if frame.empty:
        raise InputError(f"no row has {show(dict(where))}" if where else "there are no rows to plot")
    for name in shown[1:]:
        if frame[name].dtype.kind not in "iufb":
            raise InputError(f"{name} holds text, so it can only be x, or tell lines apart")

    # A design that breaks a limit is no answer.
    if study.get("optimize", {}).get("subject_to") and "feasible" not in columns:
        warn("these results have no column `feasible`, so designs that break a limit are drawn too")
    flags = [name for name in FLAGS if name not in (*inputs, *shown)]
    feasible, converged = (
        frame[name].to_numpy() != 0 if name in flags and name in frame else np.ones(len(frame), bool)
        for name in FLAGS
    )
    if not feasible.all():
        found = [name for name in frame if name not in (*inputs, *FLAGS)]
        frame = frame.assign(**{name: frame[name].where(feasible) for name in found})
    for name in (name for name in shown[1:] if frame[name].isna().all() and not feasible.any()):
        raise InputError(f"no row meets the limits, so there is no {name} to draw")
    decibels = [name for name in study.get("decibels", ()) if name in frame]
    frame = frame.assign(**{name: 10 * np.log10(frame[name]) for name in decibels})
    factors = [f for f in _factors(frame, inputs, study) if z or not _tells_only_the_method(f, frame)]
    loose = {*study.get("sample", {}).get("ranges", ()), *study.get("cases", {}).get("columns", ())}
    along: Factor | None
    if z is None and x not in inputs and factors:  # a curve such as a ROC is traced by the longest axis
        tracing = {"threshold", "target_pf"}
        if x in study.get("derived", ()):  # or by one that its formula reads
            tracing = set(re.findall(r"\w+", study["derived"][x]))
        along = max(factors, key=lambda f: (bool(tracing & set(f.names)), f.size))
    else:
        along = next((f for f in factors if x in f.names), None)
    others = [f for f in factors if f is not along and not (z and ys[0] in f.names)]
    # Inputs of the same table or sample differ from design to design; they are no family of curves.
    separate = [
        f
        for f in others
        if along and loose & set(along.names) and loose & set(f.names) and f.size > _LINES_BEFORE_A_MAP
    ]
    others = [f for f in others if not any(f is s for s in separate)]
    many = along is not None and len(along.names) > 1 and (not study or bool(loose & set(along.names)))
    if z is None and x in inputs and len(ys) == len(others) == 1 and others[0].size > _LINES_BEFORE_A_MAP:
        second = others[0].names[0]
        if all(frame[name].dtype.kind in "iuf" for name in (x, second)) and "ylim" not in asked:
            ys, z, others = [second], ys[0], []
    order = np.arange(len(frame)) if along is None else along.codes
    return View(frame, study, x, ys, z, others, order, bool(separate) or many, asked, feasible & ~converged)
