"""A fit's own figure: the data and the fitted curves, above their residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, show
from ..link.selecting import Record, parameters_in
from ..tasks.fit.curves import fitted_curves
from ..tasks.fit.drawn import MOST_GROUPS, Drawn, in_the_record
from ..tasks.fit.settings import DECODED
from .axes import apply_limits
from .labels import Quantity, literal, quantity
from .legend import Section, add_legend, palette
from .selection import Source

_STEPS = 300  # of a curve
_MOST_SERIES = 12  # in a group; with more, the points are no curves in time


class Trace(NamedTuple):
    """One series of one fit."""

    about: dict[str, object]  # what tells it from the others
    row: Record
    points: dict[str, np.ndarray]
    is_curve: bool


def _traces(frame: pd.DataFrame, study: Record, drawn: Drawn) -> Iterator[Trace]:
    by, varying = study["data"]["by"], study["data"]["varying"]
    swept = [name for key in ("grid", "paired") for name in study.get(key, ()) if name in frame]
    groups = {tuple(group["labels"].values()): group["points"] for group in drawn.groups}
    for _, row in frame.head(100 * MOST_GROUPS).astype(object).iterrows():
        if (found := groups.get(tuple(str(row[name]) for name in by))) is None:
            continue
        points, about = {name: np.array(x) for name, x in found.items()}, {n: row[n] for n in (*by, *swept)}
        settings, series = np.unique(
            np.array([points[name] for name in varying] or [0 * points["time"]]).T,
            axis=0,
            return_inverse=True,
        )
        if len(settings) > _MOST_SERIES:
            yield Trace(about, dict(row), points, False)
            continue
        for number, setting in enumerate(settings):
            own = {name: x[series.ravel() == number] for name, x in points.items()}
            yield Trace(
                about | {name.lstrip("#"): x for name, x in zip(varying, setting, strict=False)},
                dict(row),
                own,
                True,
            )


def _with_steps(trace: Trace) -> dict[str, np.ndarray]:
    """Its points, and then enough more for a smooth curve."""
    time = trace.points["time"]
    steps = np.linspace(time.min(), time.max(), _STEPS * trace.is_curve)
    more = {name: np.full(len(steps), x[0]) for name, x in trace.points.items()} | {"time": steps}
    return {name: np.concatenate([x, more[name]]) for name, x in trace.points.items()}


def _section(traces: list[Trace], study: Record, colours: list[object]) -> list[Section]:
    columns = {name: np.array([trace.about.get(name, "") for trace in traces]) for name in traces[0].about}
    units = {name: quantity(name, values, study) for name, values in columns.items()}
    entries = [
        ", ".join(units[name].text(value) for name, value in trace.about.items() if name in units)
        for trace in traces
    ]
    title = ",\n".join(unit.title for unit in units.values())
    return [Section(title, entries, [{"color": colour} for colour in colours])] * (len(traces) > 1)


def fitted_traces(source: Source, asked: Record) -> tuple[list[Trace], int]:
    """Those that can be drawn, and the number of fits."""
    study, drawn = source.study, in_the_record(source.study)
    for name in {*study["fit"]["free"], *[DECODED] * ("decode" in study["fit"])} - set(source.columns):
        raise InputError(f"the fitted curve needs {name}, which these results do not keep")
    frame = source.read(source.columns, asked.get("where") or None).dropna(subset=list(study["fit"]["free"]))
    traces = list(_traces(frame, study, drawn))[:MOST_GROUPS]
    if not traces:
        some = f" and has {show(dict(asked['where']))}" if asked.get("where") else ""
        raise InputError(
            f"no fit is among the first {MOST_GROUPS} groups, whose points a result keeps for its "
            f"figure{some}"
        )
    return traces, len(frame)


def values_of(trace: Trace, study: Record) -> Record:
    """Its row, without the labels."""
    wanted = {*parameters_in(study), DECODED} - set(study["data"]["labels"]) | set(study["fit"]["free"])
    return {name: x for name, x in trace.row.items() if name in wanted}


def draw_fit(panels: list[Axes], source: Source, asked: Record) -> None:
    """A second panel takes the residuals."""
    study, drawn = source.study, in_the_record(source.study)
    traces, fits = fitted_traces(source, asked)
    points = list(map(_with_steps, traces))
    curves = fitted_curves(study, drawn, [values_of(trace, study) for trace in traces], points)
    unit, colours = (
        quantity("time", np.concatenate([own["time"] for own in points]), study),
        list(palette(len(traces))),
    )
    above = panels[0]
    size = 3.5 if sum(len(trace.points["time"]) for trace in traces) < 400 else 1.8
    for trace, own, curve, colour in zip(traces, points, curves, colours, strict=False):
        time, signal = own["time"] / unit.factor, trace.points["#signal"]
        dots = {
            "color": colour,
            "marker": "o",
            "markersize": size,
            "markeredgewidth": 0,
            "linestyle": "",
            "alpha": 0.5,
        }
        above.plot(time[: len(signal)], signal, **dots)
        for below in panels[1:]:
            below.plot(time[: len(signal)], signal - curve[: len(signal)], **dots)
        order = np.argsort(time)
        above.plot(
            time[order],
            curve[order],
            color=colour,
            **{"linewidth": 1.1} if trace.is_curve else {"marker": "+", "linestyle": ""},
        )
    for below in panels[1:]:
        below.axhline(0, color="0.3", linewidth=0.6)
        below.set_ylabel("Residual")
    above.set(
        ylabel=literal(drawn.signal),
        xscale=asked.get("xscale", "linear"),
        yscale=asked.get("yscale", "linear"),
    )
    apply_limits(above, "x", asked, "time", unit, study)
    apply_limits(above, "y", asked, "", Quantity("", "", 1), study)
    panels[-1].set_xlabel(f"Time ({unit.unit})")
    shown = len({str(trace.row) for trace in traces})
    keys = Section(
        f"{shown} of {fits:,} fits" * (shown < fits),
        ["Data", "Fit"],
        [{"marker": "o", "markersize": 3.5, "fillstyle": "full", "linestyle": ""}, {}],
    )
    add_legend(
        above,
        [*_section(traces, study, colours[: len(traces)]), keys],
        False,
        asked["is_compact"],
        MOST_GROUPS,
    )
