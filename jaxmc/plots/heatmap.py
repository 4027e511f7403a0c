"""A result as colour over two parameters."""

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from ..errors import InputError
from .axes import is_numeric, mark_unsettled, scale, set_limits, shown, some_dots, too_many
from .labels import is_logarithmic, lowest_shown
from .selection import View

_MOST_CELLS = 1000  # along one side


def _edges(centres: np.ndarray, axis_scale: str) -> np.ndarray:
    logarithmic = axis_scale == "log" and centres.min() > 0
    spaced = np.log(centres) if logarithmic else centres
    edges = np.concatenate([spaced[:1], (spaced[1:] + spaced[:-1]) / 2, spaced[-1:]])
    edges[[0, -1]] += spaced[[0, -1]] - edges[[1, -2]]
    return np.exp(edges) if logarithmic else edges


def draw_map(axes: Axes, view: View) -> None:
    assert view.z is not None
    if view.factors:
        raise too_many("a heat map shows only two parameters", view.factors)
    if not is_numeric(view, view.x):
        raise InputError(f"{view.x} holds text, so it cannot be an axis of a heat map")
    (xs, x_unit), (ys, y_unit), (zs, z_unit) = (shown(view, name) for name in (view.x, *view.ys, view.z))
    axes.set(xscale=scale(view, "x", [view.x]), yscale=scale(view, "y", view.ys))
    axes.set(xlabel=x_unit.title, ylabel=y_unit.title)
    axes.grid(False)
    norm, is_cut = None, False
    if is_logarithmic(view.z, zs, view.study):
        norm = LogNorm(floor := lowest_shown(view.z, zs) or zs[zs > 0].min())
        is_cut = bool((zs < floor).any())
        zs = np.maximum(zs, floor)  # or an error rate of 0 would be blank too
    (column, x_values), (row, y_values) = pd.factorize(xs, sort=True), pd.factorize(ys, sort=True)
    drawn: ScalarMappable
    if len(x_values) * len(y_values) > 4 * len(zs) or min(len(x_values), len(y_values)) < 2:  # not a grid
        kept, size = some_dots(len(zs)), 20 if len(zs) < 2000 else 4
        drawn = axes.scatter(xs[kept], ys[kept], size, zs[kept], norm=norm, linewidths=0, rasterized=True)
    else:
        cells = np.full((len(y_values), len(x_values)), np.nan)
        cells[row, column] = zs
        down, across = (
            np.unique(np.linspace(0, n - 1, _MOST_CELLS).round().astype(int)) for n in cells.shape
        )
        edges = _edges(x_values[across], axes.get_xscale()), _edges(y_values[down], axes.get_yscale())
        drawn = axes.pcolormesh(*edges, cells[np.ix_(down, across)], norm=norm, rasterized=True)
    axes.figure.colorbar(drawn, ax=axes, label=z_unit.title, extend="min" if is_cut else "neither")
    ends = axes.get_xlim(), axes.get_ylim()
    outline = [patheffects.withStroke(linewidth=2, foreground="white")]
    if mark_unsettled(axes, view, xs, ys, path_effects=outline, label="Not converged"):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, borderpad=0.1)
    axes.set(xlim=ends[0], ylim=ends[1])
    set_limits(axes, view, "x", [view.x])
    set_limits(axes, view, "y", view.ys)
