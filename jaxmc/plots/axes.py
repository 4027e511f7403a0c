"""What lines and heat maps both need: columns in the units that an axis shows, and its scale."""

import numpy as np
import pandas as pd

from ..errors import InputError
from .labels import Quantity, is_logarithmic, literal, quantity
from .selection import Factor, View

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
    return chosen or ("log" if is_logarithmic(names[0], values, view.study) else "linear")


def some_dots(count: int) -> np.ndarray:
    """More dots only hide each other. Every n-th point of a Sobol sample would cover just a corner of it."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_DOTS), replace=False))


def too_many(what: str, factors: list[Factor]) -> InputError:
    largest = sorted(factors, key=lambda factor: -factor.size)
    listed = ", ".join(f"{factor.names[0]} ({factor.size:,} values)" for factor in largest)
    how = f"--where {largest[0].names[0]}=VALUE or where = {{ ... }}"
    return InputError(f"{what}; fix some of {listed}, with {how}")
