"""Where a fit may begin, in any units.

Each *candidate* takes a time T from one of the trace's bins, and a length L from a fixed parameter.
A free value in mᵃ·sᵇ is then Lᵃ·Tᵇ times a random factor: near 1 for some, and decades off for others.
Every group has the same random numbers, so a fit does not depend on the others beside it.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...link.table import parameters_with
from ...parameters import Parameter, units
from .model import Model
from .settings import START, Free
from .traces import Points

GIVEN = 8  # the first candidates, which keep the values that the study gives
_ANY_POWERS = np.array([(0, 0), (0, 1), (0, -1), (1, -1), (2, -1), (1, 0)])


class Candidates(NamedTuple):
    """`[groups, candidates, values]`."""

    values: np.ndarray
    scales: np.ndarray  # the size of a value that matters; never 0


def _powers(parameter: Parameter) -> tuple[int, int]:
    powers = units.powers_of(parameter.unit)
    return powers.get("meter", 0), powers.get("second", 0)


def _lengths(
    model: Model,
    bins: Points,
    groups: np.ndarray,
    picked: np.ndarray,
    time: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    known = parameters_with([model.structure.channel])
    values = {name: column[groups, None] for name, column in model.constants.items()}
    values |= {name: column[picked] for name, column in bins.varying.items() if name in known}
    lengths = np.broadcast_to(values.get("distance", 1.0), time.shape)
    if "distance" in values and "distance" not in model.names:
        return lengths
    for number, name in enumerate(n for n in sorted(values) if n not in model.names and _powers(known[n])[0]):
        metres, seconds = _powers(known[name])
        own = (np.abs(values[name]) * time**-seconds) ** (1 / metres)
        lengths = np.where(
            (own > 0) & (own < np.inf) & (rng.random(time.shape[1]) * (number + 1) < 1), own, lengths
        )
    return lengths


def _sizes(free: Free, length: np.ndarray, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count, parameter = time.shape[1], free.parameter
    near = rng.random(count) < (0.6 if _powers(parameter) == (1, -1) else 0.2)
    factor = 10 ** np.where(near, rng.uniform(-0.15, 0.1, count), rng.uniform(-3.3, 1.5, count))
    if parameter.unit:
        metres, seconds = _powers(parameter)
        return (
            length**metres
            * time**seconds
            * factor ** (-1 if seconds >= 0 < metres else 1)
            / float(units.size_of(parameter.unit))
        )
    # An argument with no unit may have any, or be near its default.
    metres, seconds = _ANY_POWERS[rng.integers(len(_ANY_POWERS), size=count)].T
    usual = abs(parameter.default or 1.0) * 10 ** rng.uniform(-1.5, 1.5, count)  # type: ignore[arg-type]
    return np.where(rng.random(count) < 0.4, usual, length**metres * time**seconds * factor)


def _within(free: Free, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    share = rng.random(values.shape[1])
    if np.isinf([free.low, free.high]).any():
        inside = free.low + np.abs(values) if np.isinf(free.high) else free.high - np.abs(values)
    elif free.low > 0:
        inside = free.low * (free.high / free.low) ** share
    else:
        inside = free.low + (free.high - free.low) * share
    return np.where((values < free.low) | (values > free.high), inside, values)


def candidates(
    model: Model, bins: Points, groups: np.ndarray, count: int, given: Collection[str]
) -> Candidates:
    """For these of the model's groups, whose `bins` they are."""
    rng, settings = np.random.default_rng(count), model.settings
    first, last = (
        extreme.reduceat(bins.time, bins.starts[:-1])[:, None] for extreme in (np.minimum, np.maximum)
    )
    picked = bins.starts[:-1, None] + (rng.permutation(count) / count * bins.sizes[:, None]).astype(int)
    moment, span = bins.time[picked], np.where(last > first, last - first, np.abs(last) + 1e-300)
    start = np.full(moment.shape, settings.value_of(START))
    if moving := next((free for free in settings.shape if free.parameter == START), None):
        lead = (moment - first + span / 50) * 10 ** rng.uniform(-1.7, 0.3, count)
        kept = (rng.random(count) < 0.15) & (start < moment) & (moment - start < 30 * span)
        kept[:, :GIVEN] |= START.name in dict(settings.given)
        start = _within(moving, np.where(kept, start, moment - lead), rng)
    time = np.where(moment > start, moment - start, np.maximum(last - start, span) * rng.random(count))
    length, values, scales = _lengths(model, bins, groups, picked, time, rng), [], []
    for free in settings.shape:
        if free.parameter == START:
            values.append(start)
            scales.append(time)
            continue
        size = _sizes(free, length, time, rng)
        value = np.where((free.low < 0) & (rng.random(count) < 0.1), -size, size)
        if free.name in given and free.name in model.constants:
            own = model.constants[free.name][groups, None]
            value[:, :GIVEN] = np.where(np.isfinite(own), own, value[:, :GIVEN])
        values.append(_within(free, value, rng))
        scales.append(np.where(values[-1] == 0, size, np.abs(values[-1])))
    return Candidates(np.stack(values, -1), np.stack(scales, -1))
