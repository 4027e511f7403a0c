"""The fit of a train of bursts to one recording, with no starting values.

1. Find a few likely `timing`s of the known symbols, and the pulse that each implies.
2. Fit the channel to that one pulse, by the usual `search`.
3. From there, fit the `train` to the first symbols, and keep the best timing.
4. Fit ever more of the symbols, so that the slot is always good enough to place the next ones.

With `decode`, the package `decoding` finds the timing, the pulse and the other symbols first, with no
channel.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...study.axes import Columns
from ...study.task import CAUSE
from . import kernel, search
from .blocks import Blocks
from .decoding.decoder import Message
from .decoding.pulse import LAG
from .decoding.verdict import CLOCKS_DIFFER, found_in
from .descent import Axes, Descended, descended
from .model import Lanes, Model
from .settings import BASELINE, DECODED, DECODED_ERROR, GAIN, SLOT, START, WRONGLY_KNOWN, Free
from .timing import SCANNED, Recording, Timing, one_pulse, timings
from .traces import Points
from .train import Train, onset_of
from .verdict import Residuals, columns_of

_PULSE_SLOTS = 12  # of a decoder's pulse, that the channel is first fitted to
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
    ranges = [(slot * (1 - CLOCKS_DIFFER), slot * (1 + CLOCKS_DIFFER))] * (SLOT in given)
    ranges.append((min(max(longest / 50, 1.5 * step), longest), longest))
    ranges.append((min(max(longest / 2500, 1.5 * step), longest), ranges[-1][0]))
    low, high = free[0].low, free[0].high
    within = [(max(a, low), min(b, high)) for a, b in ranges if max(a, low) < min(b, high)]
    ends = [end for end in (low, high) if 0 < end < np.inf] or [longest]
    return within or [(min(ends), max(ends))]


def _of_one_pulse(
    train: Train, pulse: Points, slot: float, measures: str, given: Collection[str]
) -> np.ndarray:
    """The shape that fits it."""
    settings = train.settings
    values = {SLOT: slot}
    if shape := tuple(free for free in settings.shape if free.name != SLOT):
        linear = tuple(Free(own, -np.inf, np.inf) for own in (GAIN, BASELINE))
        own = replace(settings, free=shape + linear, measures=measures)
        model = Model(train.structure, own, train.constants | {SLOT: np.array([slot])}, train.workshop)
        values |= dict(zip(model.names, search.best_shape(model, pulse, given), strict=True))
    return np.array([values[name] for name in train.names])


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
    end = np.inf if count >= len(train.symbols) else origin + count * slot
    return replace(train, symbols=train.symbols[:count]), _between(points, -np.inf, end)


def _attempt(
    train: Train, points: Points, recording: Recording, timing: Timing, given: Collection[str]
) -> _Attempt | None:
    time, heights = one_pulse(recording, train.symbols, timing)
    measures, peak = (
        "tap" if recording.accumulates else train.settings.measures,
        time[np.abs(heights).argmax()],
    )
    shape = _of_one_pulse(train, _points(time, heights), timing.slot, measures, given)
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


def _accumulates(train: Train) -> bool:
    return train.settings.measures == "response" and not train.structure.channel_model.is_passive


def _of_known_symbols(train: Train, points: Points, given: Collection[str]) -> Lanes | str:
    recording, total = Recording(points.time, points.signal, _accumulates(train)), len(train.symbols)
    tried: list[_Attempt] = []
    for slots in _slot_ranges(train, points, given, total):
        found = timings(recording, train.symbols, total, slots)
        tried += filter(None, (_attempt(train, points, recording, timing, given) for timing in found))
        if found[0].score > 0.6:
            break
    if not tried:
        return _NOT_FOUND
    (best, origin, _), count = min(tried, key=lambda attempt: attempt.unexplained), SCANNED
    while (count := 4 * count) < 4 * total:
        slot = train.values_at(best.lanes.shape[0])[SLOT]
        best = _descended(*_of_the_first(train, points, origin, slot, count), best.lanes)
    return best.lanes


def _decoded(
    train: Train, points: Points, given: Collection[str]
) -> tuple[Train, Points, Lanes, Columns] | str:
    """The whole train; the points, with their drifts taken out; where to start its fit; and the symbols."""
    known, total = train.symbols, len(train.symbols) + train.settings.decode
    message = Message(points.time, points.signal, _accumulates(train), known, total)
    slots, starts = _slot_ranges(train, points, given, total), train.settings.range_of(START)
    trial = found_in(message, slots, train.constants[SLOT][0], starts)
    if isinstance(trial, str):
        return trial
    decoder = trial.decoder
    if decoder.heard < total:
        return f"the recording ends {decoder.heard - len(known):,} symbols after the known ones; lower decode"
    steady, symbols = (
        decoder.steadied(points.time, points.signal, SLOT in train.names),
        decoder.ones[:total] > 0.5,
    )
    lags = LAG[LAG < _PULSE_SLOTS][::4]
    pulse = _points(steady.origin + steady.slot * lags, np.interp(lags, LAG, decoder.tracker.pulse))
    shape = _of_one_pulse(train, pulse, steady.slot, train.settings.measures, given)
    columns = {
        DECODED: np.array(["".join("01"[int(x)] for x in symbols[len(known) :])], object),
        DECODED_ERROR: np.array([trial.error_rate]),
        WRONGLY_KNOWN: np.array([np.count_nonzero(symbols[: len(known)] != known)]),
    }
    lanes = search.plain_lanes(train, np.zeros(1, int), shape[None])
    return replace(train, symbols=1.0 * symbols), _points(steady.time, steady.signal), lanes, columns


def fitted(model: Model, points: Points, given: Collection[str]) -> Columns:
    """Of one group, whose constants the model has."""
    train = Train(
        model.structure, model.settings, model.constants, model.workshop, np.array(model.settings.symbols)
    )
    found = (_decoded if model.settings.decode else _of_known_symbols)(train, points, given)
    if isinstance(found, str):
        return {CAUSE: np.array([found], object)}
    train, points, lanes, added = (train, points, found, {}) if isinstance(found, Lanes) else found
    best = _descended(train, points, lanes, 1e-11)
    residuals = Residuals.of(points, train.residuals(Blocks.of(points), best.lanes))
    return search.with_causes(train, columns_of(train, points, best, residuals), best) | added
