"""Results as a labelled array."""

import math
import re
from collections import Counter
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..link.selecting import Record, RecordedAxis, axes_in
from ..machine import check_memory
from .studies import load

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _as_stored(frame: "pd.DataFrame", axes: list[RecordedAxis]) -> list[np.ndarray] | None:
    """Each row's point on each axis, if the rows are all there and in order. Points may then be repeated."""
    sizes = [axis.size for axis in axes]
    if math.prod(sizes) != len(frame):
        return None
    points = list(np.unravel_index(np.arange(len(frame)), sizes)) if sizes else []
    for number, axis in enumerate(axes):
        firsts = points[number] * math.prod(sizes[number + 1 :])
        for column in (frame[name].to_numpy() for name in axis.names if name in frame):
            if not ((column == column[firsts]) | (column != column)).all():
                return None
    return points


def _by_value(frame: "pd.DataFrame", axes: list[RecordedAxis]) -> list[np.ndarray]:
    """The same for rows that were selected, sorted or joined."""
    points = []
    for axis in axes:
        if not (names := [name for name in axis.names if name in frame]) and axis.size != 1:
            raise InputError(f"these results lack the column {axis.names[0]}, which tells their rows apart")
        found = frame.groupby(names, sort=False, dropna=False).ngroup().to_numpy() if names else 0
        points.append(np.broadcast_to(found, len(frame)))
    return points


def _dimensions(axes: list[RecordedAxis], columns: list[str]) -> list[str]:
    """A grid's axis has its parameter's name, and any other that of its section."""
    names, seen = [], Counter[str]()
    for axis in axes:
        seen[axis.section] += 1
        name = axis.section + (f"_{seen[axis.section]}" if seen[axis.section] > 1 else "")
        names.append(axis.names[0] if axis.section == "grid" else name + "_row" * (name in columns))
    return names


def _attributes(study: Record) -> dict[str, Any]:
    """Only what NetCDF can hold: text, numbers, and lists of numbers."""
    fixed = study["fixed"] | {f"assumed_{name}": value for name, value in study.get("assumed", {}).items()}
    plain = {name: next(iter(x.values())) if isinstance(x, dict) else x for name, x in fixed.items()}
    about = {"task": study["task"], "precision": study["precision"]}
    return about | {name: value for name, value in plain.items() if value is not None}


def _netcdf_name(name: str) -> str:
    """NetCDF allows no slash, and few signs at the start. SciPy's writer allows only Latin-1."""
    legal = re.sub(r"[^ -~\xa1-\xff]", lambda letter: f"_{ord(letter[0]):x}_", name.replace("/", "_per_"))
    return re.sub(r"^(?!\w)", "_", legal)[:120].strip()


def _netcdf_names(names: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in names:
        legal = _netcdf_name(name)
        while legal != name and legal in (*names, *found.values()):
            legal += "_"
        found[name] = legal
    return found


def _storable(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """With an encoding. The classic format has no integer beyond 32 bits."""
    largest = max(int(values.max()), -int(values.min())) if values.dtype.kind in "iu" else 0
    if largest < 2**31:
        return values, {}
    return (values, {"dtype": "float64"}) if largest <= 2**53 else (values.astype(str), {})


def to_xarray(result: "pd.DataFrame | str | PathLike[str]") -> "xr.Dataset":
    """Results as an xarray Dataset.

    Args:
        result: what `sweep` or `load` gave, or the path that `run` did.

    Returns:
        A Dataset with a dimension for each grid axis, and one each for `cases`, `sample` and `paired`. Its
        variables have `units`, and its attributes are the fixed values. A row that is missing is NaN.
        A label is renamed only if NetCDF cannot hold its name, which then stays as its `long_name`.

    >>> import jaxmc
    >>> frame = jaxmc.sweep(preset="paper", grid={"molecules": [30, 60], "noise_var": [1, 10, 100]})
    >>> jaxmc.to_xarray(frame).rate.sel(molecules=60).dims
    ('noise_var',)
    """
    import pandas as pd

    from ..plots.labels import meaning_of

    try:
        import xarray as xr
    except ImportError:
        raise InputError('to_xarray needs xarray: install the extra, with pip install ".[xarray]"') from None
    frame = result if isinstance(result, pd.DataFrame) else load(result)
    if "fixed" not in (study := frame.attrs) or frame.empty:
        raise InputError("there are no rows" if frame.empty else "this DataFrame has no study in its attrs")
    axes = axes_in(study)
    points, dimensions = _as_stored(frame, axes) or _by_value(frame, axes), _dimensions(axes, list(frame))
    shape = tuple(int(own.max()) + 1 for own in points)
    check_memory(math.prod(shape), 8 * len(frame.columns), "select fewer rows")
    places = np.ravel_multi_index(points, shape) if axes else np.zeros(len(frame), int)
    if np.bincount(places).max() > 1:
        raise InputError("some rows have the same point on every axis, so they cannot fill an array")

    names = _netcdf_names([*map(str, frame.columns), *(name for name in dimensions if name not in frame)])

    def variable(name: str, over: list[str], values: np.ndarray) -> xr.Variable:
        label, unit = meaning_of(str(name), study)
        values, encoding = _storable(values)
        about = {"long_name": label if names[str(name)] == name else name}
        about |= {} if values.dtype.kind in "mM" else {"units": unit or "1"}  # xarray gives times their own
        return xr.Variable([names[dimension] for dimension in over], values, about, encoding)

    coordinates = {
        names[name]: variable(name, [dimension], frame[name].to_numpy()[np.unique(own, return_index=True)[1]])
        for axis, dimension, own in zip(axes, dimensions, points, strict=True)
        for name in axis.names
        if name in frame
    }
    filled = (
        frame.drop(columns=[name for axis in axes for name in axis.names if name in frame])
        .set_axis(places)
        .reindex(range(math.prod(shape)))
    )
    is_flag = {name: len(filled) > len(frame) and frame[name].dtype == bool for name in filled}
    arrays = {name: filled[name].to_numpy(float if is_flag[name] else None).reshape(shape) for name in filled}
    return xr.Dataset(
        {names[str(name)]: variable(name, dimensions, x) for name, x in arrays.items()},
        coordinates,
        _attributes(study),
    )
