"""The fit of a train of bursts to one recording, with no starting values.

1. Find a few likely `timing`s of the known symbols, and the pulse that each implies.
2. Fit the channel to that one pulse, by the usual `search`.
3. From there, fit the `train` to the first symbols, and keep the best timing.
4. Fit ever more of the known symbols, so that the slot is always good enough to place the next ones.
5. With `decode`, the `decoder` finds the rest, and the train is fitted to them all.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...study.axes import Columns
from ...study.task import CAUSE
from . import kernel, search
from .blocks import Blocks
from .decoder import LEAD, Decoded, Decoder, Expected
from .descent import Axes, Descended, descended
from .model import Lanes, Model
from .settings import BASELINE, DECODED, GAIN, SLOT, UNSURE, Free
from .timing import SCANNED, Recording, Timing, one_pulse, timings
from .traces import Points
from .train import Train, onset_of
from .verdict import Residuals, columns_of

_CLOCKS_DIFFER = 0.02  # at most, where the study gives a slot
_NOT_FOUND = (
    "the known symbols cannot be found in the trace; check symbols, slot_duration and the time's unit, or "
    "narrow the window"
)


class _Attempt(NamedTuple):
    found: Descended
    origin: float  # of the first pulse: when it begins to show
    unexplained: float  # the share of the signal's variance


def _points(time: np.ndarray, signal: np.ndarray) -> Points:
    return Points(time, signal, {}, np.zeros(len(time), int), np.array([0, len(time)]))


def _between(points: Points, start: float, end: float) -> Points:
    some = slice(*np.searchsorted(points.time, [start, end]))
    return _points(points.time[some], points.signal[some])


def _slot_ranges(
    train: Train, points: Points, given: Collection[str], total: int
) -> list[tuple[float, float]]:
    """To scan in turn: beside the study's own slot first."""
    slot, free = train.constants[SLOT][0], [one for one in train.settings.free if one.name == SLOT]
    if not free:
        return [(slot, slot)]
    longest, step = 1.2 * np.ptp(points.time) / max(total - 1, 1), np.median(np.diff(np.unique(points.time)))
    ranges = [(slot * (1 - _CLOCKS_DIFFER), slot * (1 + _CLOCKS_DIFFER))] * (SLOT in given)
    ranges.append((min(max(longest / 50, 1.5 * step), longest), longest))
    ranges.append((min(max(longest / 2500, 1.5 * step), longest), ranges[-1][0]))
    low, high = free[0].low, free[0].high
    return [(max(a, low), min(b, high)) for a, b in ranges if max(a, low) < min(b, high)] or [
        (low or high, high if high < np.inf else low)
    ]


def _of_one_pulse(
    train: Train, recording: Recording, timing: Timing, given: Collection[str]
) -> tuple[np.ndarray, float]:
    """The shape that fits the pulse, and when that begins to show."""
    settings = train.settings
    time, heights = one_pulse(recording, train.symbols, timing, not settings.decode)
    values = {SLOT: timing.slot}
    if shape := tuple(free for free in settings.shape if free.name != SLOT):
        linear = tuple(Free(own, -np.inf, np.inf) for own in (GAIN, BASELINE))
        own = replace(
            settings, free=shape + linear, measures="tap" if recording.accumulates else settings.measures
        )
        model = Model(train.structure, own, train.constants | {SLOT: np.array([timing.slot])}, train.workshop)
        values |= dict(zip(model.names, search.best_shape(model, _points(time, heights), given), strict=True))
    return np.array([values[name] for name in train.names]), time[np.abs(heights).argmax()]


def _descended(train: Train, points: Points, lanes: Lanes, tolerance: float = 1e-6) -> Descended:
    slot = train.values_at(lanes.shape[0])[SLOT]
    is_start, is_slot = (
        np.array([name == one for name in train.names], bool) for one in (kernel.START, SLOT)
    )
    scales = np.where(is_start | (lanes.shape == 0), slot, np.abs(lanes.shape))
    axes = Axes.around(train.settings, lanes.shape, scales)
    axes = axes._replace(
        origin=np.where(is_slot, slot, axes.origin),
        unit=np.where(is_slot, slot / len(train.symbols), axes.unit),
        low=np.where(is_slot, np.maximum(axes.low, slot / 1.2), axes.low),
        high=np.where(is_slot, np.minimum(axes.high, slot * 1.2), axes.high),
    )
    return descended(
        train,
        Blocks.of(points),
        lanes._replace(shape=np.clip(lanes.shape, axes.low, axes.high)),
        axes,
        tolerance,
        100,
    )


def _onset(train: Train, shape: np.ndarray, peak: float) -> float:
    """Shortly before the fitted pulse shows. It is nearly at its `peak` then."""
    values = train.values_at(shape)
    time = peak + values[SLOT] * np.linspace(-8, 2, 641)
    return onset_of(time, train.pulse(shape, time - values[kernel.START])[-1]) - values[SLOT] / 8


def _of_the_first(
    train: Train, points: Points, origin: float, slot: float, count: int
) -> tuple[Train, Points]:
    """So many symbols, and the points that no later one reaches."""
    is_all = count >= len(train.symbols) and not train.settings.decode
    start = origin - LEAD * slot if train.settings.decode else -np.inf
    end = np.inf if is_all else origin + min(count, len(train.symbols)) * slot
    return replace(train, symbols=train.symbols[:count]), _between(points, start, end)


def _attempt(
    train: Train, points: Points, recording: Recording, timing: Timing, given: Collection[str]
) -> _Attempt | None:
    shape, peak = _of_one_pulse(train, recording, timing, given)
    origin = _onset(train, shape, peak)
    first, some = _of_the_first(train, points, origin, timing.slot, SCANNED)
    if len(some.time) <= len(train.settings.free) + 1 or not np.isfinite(shape).all():
        return None
    found = _descended(first, some, search.plain_lanes(train, np.zeros(1, int), shape[None]), 1e-4)
    unexplained = found.at.cost[0] / (len(some.time) * some.signal.var())
    return (
        _Attempt(found, _onset(train, found.lanes.shape[0], peak), unexplained)
        if unexplained < np.inf
        else None
    )


def _best_attempt(train: Train, points: Points, given: Collection[str]) -> _Attempt | None:
    accumulates = train.settings.measures == "response" and not train.structure.channel_model.is_passive
    recording, total = (
        Recording(points.time, points.signal, accumulates),
        len(train.symbols) + train.settings.decode,
    )
    tried: list[_Attempt] = []
    for slots in _slot_ranges(train, points, given, total):
        found = timings(recording, train.symbols, total, slots)
        tried += filter(None, (_attempt(train, points, recording, timing, given) for timing in found))
        if found[0].score > 0.6:
            break
    return min(tried, key=lambda attempt: attempt.unexplained, default=None)


def _expectations(rate: float) -> list[Expected]:
    """Wrong decisions can lead a decoder astray, so in noise several try. `rate` gives the study's slot."""
    rates = [rate] if abs(rate) < _CLOCKS_DIFFER else [-0.006, 0.006]
    return [Expected(0, 0.02, 0.01), *(Expected(own, 0.002, 0.001) for own in (*rates, 0))]


def _decoded(
    train: Train, points: Points, best: Descended, origin: float
) -> tuple[Train, Points, Lanes, float] | str:
    """The whole train; the points, less the baseline's and the clock's drift; a start; and an error rate."""
    shape, known, total = (
        best.lanes.shape[0].copy(),
        train.symbols,
        len(train.symbols) + train.settings.decode,
    )
    slot, start = (train.values_at(shape)[name] for name in (SLOT, kernel.START))
    gain, baseline = best.lanes.linear[0]
    origin -= slot / 2  # the true pulse may begin before the fitted one
    time = (points.time - origin) / slot

    def pulse(lags: np.ndarray) -> np.ndarray:
        return gain * train.pulse(shape, origin - start + lags * slot)[-1]

    if not 0 < np.abs(pulse(np.linspace(0, 8, 65))).max() < np.inf:
        return _NOT_FOUND
    tried: list[Decoded] = []
    for expected in _expectations(slot / train.constants[SLOT][0] - 1):
        tried += filter(
            None, [Decoder(time, points.signal - baseline, pulse, known, total, expected).decoded()]
        )
        if tried and tried[0].error_rate < 1e-5:
            break
    if not tried:
        return _NOT_FOUND
    found = min(tried, key=lambda decoded: decoded.misfit)
    if len(found.symbols) < total:
        heard = len(found.symbols) - len(known)
        return f"the recording ends {heard:,} symbols after the known ones; lower decode"
    own = time + found.clock(time)
    kept = (own > -LEAD) & (own < total)
    rate, shift = np.polyfit(own[kept], time[kept], 1) if SLOT in train.names else (1, 0)
    shape[[name == SLOT for name in train.names]] *= rate
    steady = _points((origin + (shift + rate * own) * slot)[kept], (points.signal - found.drift(time))[kept])
    return (
        replace(train, symbols=found.symbols),
        steady,
        best.lanes._replace(shape=shape[None]),
        found.error_rate,
    )


def fitted(model: Model, points: Points, given: Collection[str]) -> Columns:
    """Of one group, whose constants the model has."""
    known = np.array(model.settings.symbols)
    train = Train(model.structure, model.settings, model.constants, model.workshop, known)
    if (attempt := _best_attempt(train, points, given)) is None:
        return {CAUSE: np.array([_NOT_FOUND], object)}
    best, count, added = attempt.found, SCANNED, {}
    while (count := 4 * count) < 4 * len(known):
        slot = train.values_at(best.lanes.shape[0])[SLOT]
        best = _descended(*_of_the_first(train, points, attempt.origin, slot, count), best.lanes)
    lanes = best.lanes
    if model.settings.decode:
        if isinstance(found := _decoded(train, points, best, attempt.origin), str):
            return {CAUSE: np.array([found], object)}
        train, points, lanes, error_rate = found
        bits = "".join("01"[int(symbol)] for symbol in train.symbols[len(known) :])
        added = {DECODED: np.array([bits], object), UNSURE: np.array([error_rate > 0.01])}
    best = _descended(train, points, lanes, 1e-11)
    residuals = Residuals.of(points, train.residuals(Blocks.of(points), best.lanes))
    return search.with_causes(train, columns_of(train, points, best, residuals), best) | added
