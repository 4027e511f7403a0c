"""A sampled parameter with a normal law, cut to the values that it allows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, place, show
from ..link.selecting import Record
from ..parameters import Interval, Parameter, values
from ..parameters.sections import table
from .axes import is_in_decibels

_RAREST = 2.0**-34  # of the shares, since one of 0 would be at infinity. No sample is large enough to tell.


@dataclass(frozen=True)
class Normal:
    mean: float
    std: float
    log: bool  # it is normal in dB, so `std` is a ratio
    allowed: Interval

    def at(self, share: np.ndarray) -> np.ndarray:
        """The values below which these shares of the law lie."""
        from scipy.special import ndtr, ndtri

        allowed, margin = self.allowed, 0.5 * self.allowed.whole
        centre, spread, ends = self.mean, self.std, np.array([allowed.low - margin, allowed.high + margin])
        if self.log:
            with np.errstate(divide="ignore"):
                centre, spread, ends = math.log(centre), math.log(spread), np.log(np.maximum(ends, 0))
        low, high = ndtr((ends - centre) / spread)
        points = centre + spread * ndtri(low + (high - low) * np.clip(share, _RAREST, 1 - _RAREST))
        points = np.exp(points) if self.log else points
        if allowed.whole:
            return np.clip(np.round(points), allowed.low, allowed.high).astype(np.int64)
        inside = np.nextafter([allowed.low, allowed.high], self.mean)
        return np.clip(points, *inside if allowed.open else (allowed.low, allowed.high))

    def record(self) -> Record:
        return {"mean": self.mean, "std": self.std, "scale": "log" if self.log else "linear"}


def parse_normal(parameter: Parameter, spec: Any) -> Normal:
    name, allowed = parameter.name, parameter.allowed
    with place(name):
        spec = table(spec, ("mean", "std"), required=("mean", "std"))
    if isinstance(allowed, tuple) or allowed.only:
        raise InputError(f"{name} is a choice, so it takes a list and not a mean")
    log = is_in_decibels(spec["mean"])
    if log != is_in_decibels(spec["std"]):
        raise InputError(f"{name}: give the mean and the std both in dB, or neither")
    # Only for a probability could a percentage be meant as it is read.
    if "%" in str(spec["std"]) and allowed.high != 1:
        raise InputError(
            f"{name}: std = {show(spec['std'])} is no share of the mean; give it in the mean's unit"
        )
    mean, std = values.to_si(parameter, spec["mean"]), values.to_si(parameter, spec["std"])
    if not math.isfinite(mean) or not allowed.holds(mean):
        raise InputError(f"{name}: mean = {show(spec['mean'])} is not allowed: it must be {allowed}")
    if not log < std < math.inf:
        raise InputError(
            f"{name}: std = {show(spec['std'])} must be above 0; a value that does not vary is [fixed]"
        )
    return Normal(mean, std, log, allowed)
