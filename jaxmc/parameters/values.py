"""One parameter's value, from whatever a user gave to checked SI numbers."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError, show, warn
from . import units
from .parameter import Interval, Parameter


@dataclass(frozen=True, eq=False)
class Several:
    """One link's values of a parameter, on a last axis."""

    values: Any
    key: ClassVar[str]  # that a study writes them under


@dataclass(frozen=True, eq=False)
class Each(Several):
    """A value for each interferer."""

    key = "each"


@dataclass(frozen=True, eq=False)
class PerSlot(Several):
    """A value for each slot of the frame.

    Args:
        values: `[..., slots]`, in the parameter's SI unit.

    >>> import jaxmc
    >>> jaxmc.Link(preset="paper", slots=3, molecules=jaxmc.PerSlot([[30, 40, 50], [50, 40, 30]])).shape
    (2,)
    """

    key = "per_slot"


def check_range(parameter: Parameter, value: Any) -> None:
    """Raise unless every element of `value` is allowed."""
    values, allowed = np.asarray(value), parameter.allowed
    assert isinstance(allowed, Interval)
    row = first_outside(allowed, values.ravel())
    if row is not None:
        raise InputError(
            f"{parameter.name} = {show(values.ravel()[row])} is not allowed: it must be {allowed}"
        )


def first_outside(allowed: Interval, values: np.ndarray) -> int | None:
    """The position of the first value that is not allowed."""
    if values.size == 0 or (
        allowed.holds(values.min()) and allowed.holds(values.max()) and not allowed.whole
    ):
        return None
    good = allowed.holds(values) & ((values == np.floor(values)) | (not allowed.whole))
    return None if good.all() else int(np.argmin(good))


def warn_if_unit_forgotten(parameter: Parameter, bare: Any) -> None:
    largest = float(np.max(np.abs(bare)))
    assert isinstance(parameter.allowed, Interval)
    suspect = parameter.suspect_above <= largest < np.inf or largest < parameter.suspect_below
    if suspect and np.all(parameter.allowed.holds(bare)):  # else an error follows
        warn(
            f"{parameter.name} = {largest:g} has no unit, so it means {largest:g} {parameter.unit}; "
            "is one missing?"
        )


def duration_in_seconds(value: object) -> Decimal | None:
    """Of a duration from Python, NumPy or pandas, or the time of day by which a spreadsheet shows one."""
    if isinstance(value, datetime.time):
        value = datetime.timedelta(0, 3600 * value.hour + 60 * value.minute + value.second, value.microsecond)
    if isinstance(value, datetime.timedelta):
        value = value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value)
    if (
        not isinstance(value, np.timedelta64)
        or np.isnat(value)
        or np.datetime_data(value.dtype)[0] in ("generic", "M", "Y")
    ):
        return None
    return Decimal(repr(float(value / np.timedelta64(1, "s"))))


def is_unlimited(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().removeprefix("+") in ("inf", "infinity", "∞")


def as_column(parameter: Parameter, checked: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, unless one of them is inf."""
    return checked.astype(float if parameter.continuous or np.isinf(checked).any() else np.int64, copy=False)


def to_si(parameter: Parameter, value: Any) -> float:
    """A number, or text with or without a unit, as an SI float that is not yet checked."""
    if getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iuf":
        value = np.asarray(value).item()
    if (seconds := duration_in_seconds(value)) is not None:
        value = f"{seconds} s"
    if is_unlimited(value):
        return math.inf
    if isinstance(value, str):
        try:
            amount, unit = units.split(value)
            number = units.convert(amount, unit, parameter)
        except InputError as error:
            raise InputError(f"{parameter.name}: {error}") from None
        if unit:
            return number
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        number = float(Decimal(value)) if isinstance(value, int) else float(value)
    else:
        raise InputError(f"{parameter.name} = {show(value)} is not a number; it must be {parameter.rule}")
    warn_if_unit_forgotten(parameter, number)
    return number


def number(parameter: Parameter, value: Any) -> float | int:
    """One checked SI number; an `int` for a whole-number parameter."""
    result = to_si(parameter, value)
    check_range(parameter, result)
    return result if parameter.continuous or result == math.inf else int(result)


def as_choice(value: Any) -> str | None:
    return value.strip().lower().replace(" ", "_").replace("-", "_") if isinstance(value, str) else None


def choice(parameter: Parameter, value: Any) -> str:
    """One of a parameter's named options, in any letter case."""
    assert isinstance(parameter.allowed, tuple)
    if parameter.or_else and (own := parameter.or_else(value)):
        return own
    plain = as_choice(str(value) if isinstance(value, bool | np.bool_) else value)
    whole = re.fullmatch(r"([1-9][0-9]{0,8})(\.0*)?", str(value).strip())
    if whole and int(whole[1]) <= parameter.or_up_to:
        return whole[1]
    if plain is None or plain not in parameter.allowed:
        raise InputError(f"{parameter.name} = {show(value)} is not allowed: it must be {parameter.rule}")
    return plain


def whole(name: str, value: Any, low: int, high: int, advice: str = "") -> int:
    """A setting such as `points` or `seed`; `1e6` counts as whole."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or value % 1
        or value < low
    ):
        raise InputError(f"{name} = {show(value)} is not allowed: it must be a whole number, at least {low}")
    if value > high:
        raise InputError(f"{name} = {show(value)} is too large: the most is {high:,}{advice}")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {show(value)} must be true or false")
    return bool(value)


def extent(value: Any) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest of a parameter's values: for each slot if it is `PerSlot`, else overall."""
    numbers = np.asarray(value.values if isinstance(value, Several) else value)
    numbers = numbers.reshape(-1, numbers.shape[-1] if isinstance(value, PerSlot) else 1)
    return numbers.min(0), numbers.max(0)


def check_may_differ_by_slot(parameter: Parameter) -> None:
    if not parameter.per_slot:
        raise InputError(f"{parameter.name} cannot differ slot by slot")


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | PathLike) or not str(value) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {show(value)}")
    return Path(value).expanduser()


def continuous(parameter: Parameter, action: str) -> Parameter:
    if not parameter.continuous:
        kind = "a choice" if isinstance(parameter.allowed, tuple) else "a whole number"
        raise InputError(
            f"cannot {action} {parameter.name}: it is {kind}, so it has no derivative; sweep it instead"
        )
    return parameter


def hashable(function: Callable[..., Any]) -> Callable[..., Any]:
    """JAX hashes a function, which the instance of a plain dataclass does not allow."""
    try:
        hash(function)
    except TypeError:
        return partial(function)
    return function
