"""What lines and heat maps both need: columns in the units that an axis shows, and its scale."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError, show
from ..link.selecting import Record, parameters_in
from ..study.axes import is_in_decibels
from ..study.figure import parse_limits
from .labels import Quantity, is_an_error_rate, is_logarithmic, literal, lowest_shown, quantity
from .selection import Factor, View

UNSETTLED: dict[str, Any] = {"marker": "x", "markersize": 4, "color": "0.2", "linestyle": ""}
_MOST_LABELS = 120
_MOST_DOTS = 50_000


def is_numeric(view: View, name: str) -> bool:
    return view.frame[name].dtype.kind in "iufb"


def shown(view: View, name: str) -> tuple[np.ndarray, Quantity]:
    values = view.frame[name].to_numpy()
    if is_numeric(view, name):
        unit = quantity(name, values, view.study)
        return values / unit.factor, unit
    codes, found = pd.factorize(values, use_na_sentinel=False)
    if len(found) > _MOST_LABELS:
        raise InputError(f"{name} has {len(found):,} different labels, too many for an axis")
    return np.array([literal(text) for text in found], object)[codes], quantity(name, np.zeros(1), view.study)


def scale(view: View, axis: str, names: list[str]) -> str:
    values = np.concatenate([view.frame[name].to_numpy(float) for name in names])
    chosen = view.settings.get(f"{axis}scale")
    if chosen == "log" and not (values > 0).any():
        raise InputError(f"{names[0]} is never above 0, so it cannot have a log scale")
    return chosen or ("log" if is_logarithmic(_leading(names), values, view.study) else "linear")


def are_probabilities(names: list[str]) -> bool:
    return all(name.removeprefix("sim_").startswith("p_") for name in names)


def _leading(names: list[str]) -> str:
    """The column that an axis of several goes by. An error rate needs its decades, beside any probability."""
    return next(filter(is_an_error_rate, names), names[0]) if are_probabilities(names) else names[0]


def set_limits(axes: Axes, view: View, axis: str, names: list[str]) -> None:
    """Those that were asked for. Otherwise a log axis of error rates has a floor."""
    if not is_numeric(view, names[0]):
        if f"{axis}lim" in view.settings:
            raise InputError(f"{names[0]} holds text, so it takes no {axis}lim")
        return
    values = np.concatenate([view.frame[name].to_numpy(float) for name in names])
    if getattr(axes, f"get_{axis}scale")() == "log" and is_an_error_rate(_leading(names)):
        low, high = lowest_shown(_leading(names), values), getattr(axes, f"get_{axis}lim")()[1]
        high = 3 * np.nanmax(values) if low else high  # a margin of decades would show impossible values
        axes.set(**{f"{axis}lim": (low, min(high, 1) if are_probabilities(names) else high)})
    apply_limits(axes, axis, view.settings, names[0], shown(view, names[0])[1], view.study)


def apply_limits(axes: Axes, axis: str, asked: Record, name: str, unit: Quantity, study: Record) -> None:
    if (key := f"{axis}lim") not in asked:
        return
    ends = parse_limits(key, asked[key], parameters_in(study).get(name.removesuffix("_opt")))
    has_decibels = name in study.get("decibels", ())
    if has_decibels and any(
        x is not None and not is_in_decibels(y) for x, y in zip(ends, asked[key], strict=True)
    ):
        raise InputError(f'{key}: this axis is in decibels, so give its limits as in "10 dB"')
    if getattr(axes, f"get_{axis}scale")() == "log" and any(x is not None and x <= 0 for x in ends):
        raise InputError(f"{key}: this axis is logarithmic, so its limits must be above 0")
    low, high = (x and (10 * np.log10(x) if has_decibels else x / unit.factor) for x in ends)
    axes.set(**{key: [low, high]})
    first, last = getattr(axes, f"get_{key}")()
    if None in (low, high) and first >= last:  # the axis would run backwards
        raise InputError(f'{key} = {show(asked[key])} lies beyond the end that is "auto"; give both ends')


def mark_unsettled(axes: Axes, view: View, xs: np.ndarray, ys: np.ndarray, **look: Any) -> bool:
    """The designs that did not converge. It says whether there are any."""
    if len(rows := np.flatnonzero(view.is_unsettled & np.isfinite(ys))):
        kept = rows[some_dots(len(rows))]
        axes.plot(xs[kept], ys[kept], **UNSETTLED | look)
    return bool(len(rows))


def some_dots(count: int) -> np.ndarray:
    """More dots only hide each other. Every n-th point of a Sobol sample would cover just a corner of it."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_DOTS), replace=False))


def too_many(what: str, factors: list[Factor]) -> InputError:
    largest = sorted(factors, key=lambda factor: -factor.size)
    listed = ", ".join(f"{factor.names[0]} ({factor.size:,} values)" for factor in largest)
    how = f"--where {largest[0].names[0]}=VALUE or where = {{ ... }}"
    return InputError(f"{what}; fix some of {listed}, with {how}")
