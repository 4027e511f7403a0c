"""Results as lines or dots, with simulated points and their error bars."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..study.figure import PAPER
from .axes import (
    UNSETTLED,
    are_probabilities,
    is_numeric,
    mark_unsettled,
    scale,
    set_limits,
    shown,
    some_dots,
    too_many,
)
from .labels import ERROR_RATES
from .legend import Section, add_legend, palette, sections_for
from .selection import View

_MOST_LINES = 40
_MOST_POINTS = 4000  # in a line; more than a figure has pixels
_MOST_ERROR_BARS = 60
_SIMULATED: dict[str, Any] = {"marker": "o", "markersize": 3.5, "markerfacecolor": "white", "linestyle": ""}
# A bar at the limit, and an arrow down from it.
_ARROW = Path([(-2, 0), (2, 0), (0, 0), (0, -8), (-2, -5), (0, -8), (2, -5)], [1, 2, 1, 2, 1, 2, 2])
_UPPER_LIMIT: dict[str, Any] = {"marker": _ARROW, "markersize": 18, "fillstyle": "none", "linestyle": ""}


def _thinned(values: np.ndarray) -> np.ndarray:
    """The positions of each stretch's lowest and highest value: they draw the same line as all of them."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    # Stretches also shrink toward both ends, which a log axis magnifies.
    near = np.geomspace(1, len(values), 500).astype(int) - 1
    edges = np.unique([*np.linspace(0, len(values), 1000, dtype=int), *near, *(len(values) - near)])
    is_gap = np.isnan(values)
    breaks = np.flatnonzero(np.diff(is_gap))[:_MOST_POINTS]  # so that a gap stays one
    values = np.where(is_gap, values[is_gap.argmin()], values)
    extremes = [(a + values[a:b].argmin(), a + values[a:b].argmax()) for a, b in pairwise(edges)]
    return np.unique([*np.ravel(extremes), *breaks, *(breaks + 1)])


def _is_simulated(view: View, name: str) -> bool:
    return all(f"sim_{name}{end}" in view.frame for end in ("", "_low", "_high"))


def _with_bars(
    view: View, name: str, values: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """A column's simulated values and error bars; or, if it has none, its own `values`."""
    if not _is_simulated(view, name):
        return values[rows], None
    middle, low, high = (view.frame[f"sim_{name}{end}"].to_numpy()[rows] for end in ("", "_low", "_high"))
    return middle, np.stack([middle - low, high - middle])


def _rows_of_lines(view: View, per_line: int) -> list[np.ndarray]:
    line = np.zeros(len(view.frame), np.int64)
    for factor in view.factors:
        line = pd.factorize(line * factor.size + factor.codes)[0]
    if view.factors and (count := (line.max() + 1) * per_line) > _MOST_LINES:
        raise too_many(f"this plot would need {count:,} lines", view.factors)
    members = (np.flatnonzero(line == number) for number in range(line.max() + 1))
    return [rows[np.argsort(view.order[rows], kind="stable")] for rows in members]


def _formulas_and_draws(view: View, name: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line's rows. Where a result of formulas is joined to a simulation, it alone gives the curve."""
    if not _is_simulated(view, name):
        return rows, rows[:0]
    has_formula, is_drawn = (view.frame[n].notna().to_numpy()[rows] for n in (name, f"sim_{name}"))
    return rows[~is_drawn] if (has_formula & ~is_drawn).any() else rows, rows[is_drawn]


def _trace(
    axes: Axes, xs: np.ndarray, ys: np.ndarray, look: dict[str, Any], dots: bool, marked: bool
) -> None:
    style: dict[str, Any] = {}
    if dots:
        kept = some_dots(len(ys))
        style = {"linestyle": "", "marker": "o", "markersize": 5 if len(ys) < 500 else 1.5}
        style["rasterized"] = len(ys) > 5000
    else:
        kept = _thinned(ys)
        if "marker" in look:
            style = {"markevery": max(1, len(kept) // 12), "fillstyle": "none"}
        elif marked:
            style = {"marker": "o", "markersize": 3}
        elif len(alone := np.flatnonzero(np.convolve(np.isfinite(ys[kept]), [2, 1, 2])[1:-1] == 1)):
            style = {
                "marker": "o",
                "markersize": 3,
                "markevery": alone.tolist(),
            }  # between gaps there is no line
    axes.plot(xs[kept], ys[kept], **style | look)


def _draw_simulated(
    axes: Axes,
    view: View,
    x: tuple[str, np.ndarray],
    y: tuple[str, np.ndarray],
    rows: np.ndarray,
    look: dict[str, Any],
) -> bool:
    """One line's points. It says whether any is only an upper limit."""
    some, colour = rows[:: -(-len(rows) // _MOST_ERROR_BARS)], look["color"]
    (at, x_bars), (to, y_bars) = (_with_bars(view, *column, some) for column in (x, y))
    assert y_bars is not None
    unseen = (to == 0) & (y[0] in ERROR_RATES)
    seen = np.where(unseen, np.nan, to)
    if (
        np.isnan(y[1][rows]).all() and is_numeric(view, x[0]) and not view.scattered
    ):  # there is no formula to follow
        axes.plot(at, seen, color=colour, linestyle=look.get("linestyle", "-"), linewidth=0.9)
    style = _SIMULATED | {"marker": look.get("marker", "o")}
    axes.errorbar(at, seen, y_bars, x_bars, color=colour, linewidth=0.9, capsize=1.5, **style)
    if unseen.any():
        axes.plot(at[unseen], y_bars[1, unseen], color=colour, **_UPPER_LIMIT)
    return bool(unseen.any())


def draw_lines(axes: Axes, view: View) -> None:
    # Asking for a simulated rate or for its formula shows both, and the information has no formula.
    alone = [
        n[4:]
        for n in view.ys
        if n.startswith("sim_") and n[4:] not in view.frame and _is_simulated(view, n[4:])
    ]
    view.frame = frame = view.frame.assign(**dict.fromkeys(alone, np.nan))
    x, *names = (
        n[4:] if n[4:] in frame and n.startswith("sim_") and _is_simulated(view, n[4:]) else n
        for n in (view.x, *view.ys)
    )
    ys = {name: shown(view, name) for name in names}
    (xs, x_unit), lines = shown(view, x), _rows_of_lines(view, len(ys))
    dots, simulated = view.scattered or not is_numeric(view, x), any(_is_simulated(view, name) for name in ys)
    titles = [unit.title for _, unit in ys.values()]
    sections = sections_for(view, titles, dots)

    # In a paper's figure, a line's marker would pass for a simulated point. So it goes, or it shrinks if
    # the dashes stand for something else.
    beside_draws: dict[str, Any] = {}
    if view.settings.get("style") == PAPER:
        beside_draws = {"markersize": 2, "fillstyle": "full"} if sections[1:] else {"marker": ""}
    has_limits = False
    for rows in lines:
        for position, (name, (values, _)) in enumerate(ys.items()):
            members = [*(factor.codes[rows[0]] for factor in view.factors), position]
            look: dict[str, Any] = {"color": palette(1)[0]}
            for section, member in zip(sections, members, strict=False):
                look |= section.looks[member]
            traced, drawn = _formulas_and_draws(view, name, rows)
            own = look | beside_draws if len(drawn) else look
            _trace(axes, xs[traced], values[traced], own, dots, marked=len(rows) <= 12 and not simulated)
            if len(drawn):
                has_limits |= _draw_simulated(axes, view, (x, xs), (name, values), drawn, look)

    _label_axes(axes, view, x, list(ys), x_unit.title, titles)
    if simulated:
        keys: dict[str, dict[str, Any]] = (
            {"Formulas": {}}
            if any(np.isfinite(ys[name][0]).any() for name in ys if _is_simulated(view, name))
            else {}
        )
        keys |= {"Simulated, 95% interval": _SIMULATED} | (
            {"No errors: upper limit": _UPPER_LIMIT} if has_limits else {}
        )
        sections.append(Section("Method" * bool(sections), list(keys), list(keys.values())))
    if sum(mark_unsettled(axes, view, xs, values) for values, _ in ys.values()):
        sections.append(Section("", ["Not converged"], [UNSETTLED]))
    if sections:
        add_legend(axes, sections, dots, view.settings["is_compact"])


def _plain_log_ticks(axes: Axes) -> None:
    """Over a decade or so, Matplotlib labels the minor ticks too, as products that run into each other."""
    low, high = axes.get_xlim()
    if 4 < high / low < 100:
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")


def _label_axes(axes: Axes, view: View, x: str, ys: list[str], x_title: str, y_titles: list[str]) -> None:
    simulated = [f"sim_{name}{end}" for name in ys if _is_simulated(view, name) for end in ("", "_high")]
    if len(ys) > 1 and are_probabilities(ys):
        y_title = "Probability"
    else:
        y_title = ",\n".join(y_titles[:3]) + (", …" if len(ys) > 3 else "")
    axes.set(xlabel=x_title, ylabel=y_title, yscale=scale(view, "y", [*ys, *simulated]))
    if is_numeric(view, x):
        axes.set_xscale(scale(view, "x", [x]))
    if view.frame[x].dtype.kind in "iu" and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    set_limits(axes, view, "x", [x])
    set_limits(axes, view, "y", [*ys, *simulated])
    if axes.get_xscale() == "log":
        _plain_log_ticks(axes)
