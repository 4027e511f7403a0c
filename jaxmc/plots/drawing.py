"""Lines with simulated points, and heat maps."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import DrawingArea
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from .labels import Quantity, is_logarithmic, literal, quantity
from .selection import Factor, View

_MOST_LINES = 40
_LINES_BEFORE_A_MAP = 12
_MOST_POINTS = 4000  # in a line; more than a figure has pixels
_MOST_DOTS = 50_000
_MOST_CELLS = 1000  # along one side of a map
# Okabe and Ito's palette, which survives colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES: Any = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = ("o", "x", "s", "+", "^", "D")


def _shown(view: View, name: str) -> tuple[np.ndarray, Quantity]:
    """A column in the unit that its axis shows."""
    values = view.frame[name].to_numpy()
    if values.dtype.kind not in "iufb":
        codes, found = pd.factorize(values)
        if len(found) > _MOST_LINES * 3:
            raise InputError(f"{name} has {len(found):,} different labels, too many for an axis")
        return np.array([literal(text) for text in found], object)[codes], quantity(name, np.zeros(1))
    shown = quantity(name, values)
    return values / shown.factor, shown


def _scale(view: View, axis: str, names: list[str]) -> str:
    if view.frame[names[0]].dtype.kind not in "iuf":
        return "linear"
    values = np.concatenate([view.frame[name].to_numpy() for name in names])
    scale = view.settings.get(f"{axis}scale") or ("log" if is_logarithmic(names[0], values, view.study) else "linear")
    if scale == "log" and not (values > 0).any():
        raise InputError(f"{names[0]} is never above 0, so it cannot have a log scale")
    return scale


def _too_many(what: str, factors: list[Factor]) -> InputError:
    largest = sorted(factors, key=lambda factor: -factor.size)
    listed = ", ".join(f"{factor.names[0]} ({factor.size:,} values)" for factor in largest)
    return InputError(f"{what}; fix some of {listed}, with --where {largest[0].names[0]}=VALUE or where = {{ ... }}")


def _thinned(values: np.ndarray) -> np.ndarray:
    """The positions of each stretch's lowest and highest value: they draw the same line as all of them."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    # Stretches also shrink toward both ends, which a log axis magnifies.
    edges = np.geomspace(1, len(values), 500).astype(int) - 1
    edges = np.unique([*np.linspace(0, len(values), 1000, dtype=int), *edges, *(len(values) - edges)])
    ends = [(a + values[a:b].argmin(), a + values[a:b].argmax()) for a, b in zip(edges[:-1], edges[1:], strict=True)]
    return np.unique(ends)


def _factor_legend(view: View, factor: Factor) -> tuple[str, list[str]]:
    firsts = np.unique(factor.codes, return_index=True)[1]
    columns = [view.frame[name].to_numpy()[firsts] for name in factor.names[:3]]
    shown = [quantity(name, values) for name, values in zip(factor.names, columns, strict=False)]
    entries = [", ".join(q.text(v) for q, v in zip(shown, row, strict=True)) for row in zip(*columns, strict=True)]
    return ",\n".join(q.title for q in shown), entries


def _styles(sizes: list[int]) -> list[list[dict[str, Any]]]:
    """For each group of lines, a look for each of its members: colour first, then dashes, then markers."""
    looks = []
    for rank, size in enumerate(sizes):
        if rank == 0:
            colours: Any = _COLOURS if size <= len(_COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.92, size))
            looks.append([{"color": colour} for colour in colours[:size]])
        else:
            key, options = ("linestyle", _DASHES) if rank == 1 else ("marker", _MARKERS)
            looks.append([{key: option} for option, _ in zip(cycle(options), range(size), strict=False)])
    return looks


def _simulated(view: View, name: str, rows: np.ndarray, factor: float) -> tuple[np.ndarray, Any]:
    """A column's simulated values with their error bars; or, if it has none, its own values."""
    if f"sim_{name}_high" not in view.frame:
        return _shown(view, name)[0][rows], None
    mid, low, high = (view.frame[f"sim_{name}{end}"].to_numpy()[rows] / factor for end in ("", "_low", "_high"))
    return mid, np.stack([mid - low, high - mid])


def _lines(axes: Axes, view: View) -> list[tuple[str, list[Line2D]]]:
    """Draws them, and returns the legend's sections."""
    frame = view.frame
    x_name, *y_names = (n[4:] if n.startswith("sim_") and n[4:] in frame else n for n in (view.x, *view.ys))
    y_names = list(dict.fromkeys(y_names))
    line = np.zeros(len(frame), np.int64)
    for factor in view.factors:
        line = pd.factorize(line * factor.size + factor.codes)[0]
    if view.factors and (count := (line.max() + 1) * len(y_names)) > _MOST_LINES:
        raise _too_many(f"this plot would need {count:,} lines", view.factors)

    xs, x_shown = _shown(view, x_name)
    shown = [quantity(name, frame[name].to_numpy()) for name in y_names]
    groups = [_factor_legend(view, factor) for factor in view.factors]
    groups += [("", [q.title for q in shown])] * (len(y_names) > 1)
    order = sorted(range(len(groups)), key=lambda group: -len(groups[group][1]))
    if len(groups) > 3 or any(len(groups[group][1]) > len(_DASHES) for group in order[1:]):
        raise _too_many("these lines could not be told apart", view.factors)
    looks = dict(zip(order, _styles([len(groups[group][1]) for group in order]), strict=True))
    along = frame["_along"].to_numpy() if "_along" in frame else np.arange(len(frame))
    simulated = any(f"sim_{name}_high" in frame for name in y_names)

    for number in range(line.max() + 1):
        rows = np.flatnonzero(line == number)
        rows = rows[np.argsort(along[rows], kind="stable")]
        for position, (name, y_shown) in enumerate(zip(y_names, shown, strict=True)):
            members = [factor.codes[rows[0]] for factor in view.factors] + [position]
            look: dict[str, Any] = {"color": _COLOURS[0]}
            for group in looks:
                look |= looks[group][members[group]]
            ys = frame[name].to_numpy()[rows] / y_shown.factor
            if view.scattered or xs.dtype == object:
                kept = slice(None, None, -(-len(rows) // _MOST_DOTS))
                size = 5 if len(rows) < 500 else 1.5
                marker = _MARKERS[members[order[1]]] if len(order) > 1 else "o"
                axes.plot(xs[rows[kept]], ys[kept], marker, color=look["color"], markersize=size, rasterized=len(rows) > 5000)
            else:
                drawn = _thinned(ys)
                dots = {"marker": "o", "markersize": 3} if len(rows) <= 12 and not simulated else {}
                if "marker" in look:
                    dots = {"markevery": max(1, len(drawn) // 12), "fillstyle": "none", "markersize": 6}
                axes.plot(xs[rows[drawn]], ys[drawn], linewidth=1.5, **dots | look)
            if f"sim_{name}_high" in frame:
                some = rows[:: -(-len(rows) // 60)]
                (sim_x, x_bars), (sim_y, y_bars) = _simulated(view, x_name, some, 1), _simulated(view, name, some, 1)
                axes.errorbar(sim_x, sim_y, y_bars, x_bars, "o", color=look["color"], markersize=3.5, markerfacecolor="white", linewidth=0.9, capsize=1.5)
            if "feasible" in frame and not (met := frame["feasible"].to_numpy(bool)[rows]).all():
                axes.plot(xs[rows[~met]][:_MOST_DOTS], ys[~met][:_MOST_DOTS], "x", color="k", markersize=6)

    axes.set(xscale=_scale(view, "x", [x_name]), xlabel=x_shown.title) if xs.dtype != object else axes.set_xlabel(x_shown.title)
    alike = "Probability" if all(name.startswith("p_") for name in y_names) else "Value"
    axes.set(yscale=_scale(view, "y", y_names), ylabel=shown[0].title if len(shown) == 1 else alike)
    if frame[x_name].dtype.kind in "iu" and axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if all(name.startswith("p_") for name in y_names) and axes.get_yscale() == "log":
        axes.set_ylim(top=min(axes.get_ylim()[1], 1))  # a margin of decades would show impossible values
    axes.grid(True)

    def key(label: str, **look: Any) -> Line2D:
        return Line2D([], [], label=label, **{"color": "0.25", "fillstyle": "none"} | look)

    sections = []
    for rank, group in enumerate(order):
        title, entries = groups[group]
        if view.scattered and rank < 2:
            looks[group] = [{"linestyle": "", "marker": _MARKERS[i] if rank else "o"} | look | {"linestyle": ""} for i, look in enumerate(looks[group])]
        keys = [key(text, **look) for text, look in zip(entries, looks[group], strict=True)]
        sections.append((title, keys if len(keys) <= 14 else [keys[i] for i in np.linspace(0, len(keys) - 1, 10, dtype=int)]))
    if simulated:
        sections.append(("", [key("Formulas"), key("Simulated, 95% interval", marker="o", markersize=4, linestyle="")]))
    if "feasible" in frame and not frame["feasible"].all():
        sections.append(("", [key("Limits not met", marker="x", linestyle="")]))
    return sections


def _map(figure: Figure, axes: Axes, view: View, y: str, z: str) -> None:
    if view.factors:
        raise _too_many("a heat map shows only two parameters", view.factors)
    (xs, x_shown), (ys, y_shown), (zs, z_shown) = (_shown(view, name) for name in (view.x, y, z))
    if xs.dtype == object:
        raise InputError(f"{view.x} holds text, so it cannot be an axis of a heat map")
    axes.set(xscale=_scale(view, "x", [view.x]), yscale=_scale(view, "y", [y]), xlabel=x_shown.title, ylabel=y_shown.title)
    norm = LogNorm() if is_logarithmic(z, zs, view.study) else None
    (column, x_values), (row, y_values) = pd.factorize(xs, sort=True), pd.factorize(ys, sort=True)
    if len(x_values) * len(y_values) > 4 * len(zs) or min(len(x_values), len(y_values)) < 2:  # not a grid
        kept = slice(None, None, -(-len(zs) // _MOST_DOTS))
        drawn: Any = axes.scatter(xs[kept], ys[kept], c=zs[kept], s=20 if len(zs) < 2000 else 4, norm=norm, linewidths=0, rasterized=True)
    else:
        cells = np.full((len(y_values), len(x_values)), np.nan)
        cells[row, column] = zs
        across, down = (np.unique(np.linspace(0, len(v) - 1, _MOST_CELLS).round().astype(int)) for v in (x_values, y_values))
        edges = _edges(x_values[across], axes.get_xscale()), _edges(y_values[down], axes.get_yscale())
        drawn = axes.pcolormesh(*edges, cells[np.ix_(down, across)], norm=norm, rasterized=True)
    figure.colorbar(drawn, label=z_shown.title)


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    logarithmic = scale == "log" and centres.min() > 0
    spaced = np.log(centres) if logarithmic else centres
    edges = np.concatenate([spaced[:1], (spaced[1:] + spaced[:-1]) / 2, spaced[-1:]])
    edges[[0, -1]] += spaced[[0, -1]] - edges[[1, -2]]
    return np.exp(edges) if logarithmic else edges


def _legend(axes: Axes, sections: list[tuple[str, list[Line2D]]]) -> None:
    """Beside the axes, where it hides no data; one block with a heading for each group."""
    handles, headings = [], []
    for title, keys in sections:
        if title or handles:
            headings.append(len(handles))
            handles.append(Line2D([], [], linestyle="", label=title))
        handles += keys
    # Matplotlib drops a label that starts with an underscore, so the texts go in afterwards.
    legend = axes.legend(handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=0.35)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    for number in headings:  # a heading has no key, so it starts at the margin
        legend.findobj(DrawingArea)[number].set_visible(False)


def draw(figure: Figure, view: View) -> None:
    axes = figure.add_subplot()
    lone = view.factors[0] if len(view.factors) == 1 else None
    if view.z is not None:
        _map(figure, axes, view, view.ys[0], view.z)
    elif lone and lone.size > _LINES_BEFORE_A_MAP and view.swept_x and len(view.ys) == 1 and all(view.frame[n].dtype.kind in "iuf" for n in (view.x, lone.names[0])):
        _map(figure, axes, replace(view, factors=[]), lone.names[0], view.ys[0])
    elif sections := _lines(axes, view):
        _legend(axes, sections)
    if title := view.settings.get("title"):
        axes.set_title(literal(title), loc="left", fontsize=10)
