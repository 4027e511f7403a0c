"""Unknown symbols from a recording, by a receiver that goes on fitting to its own decisions.

Its model is a baseline plus a train of one pulse, on the emitter's clock. The baseline and the clock are
straight between *knots*. The pulse is the fitted one, plus a correction that is straight between knots too.
Each has a penalty, whose weight is the one under which the data are likeliest.

1. Fit all three to the latest symbols, and carry the baseline and the clock on a little way.
2. Decide the next few symbols, and the last few again. Repeat to the end.
3. Go through once more, with each stretch fitted to the symbols on both sides of it.

A long run of like symbols says nothing of the pulse, and little of the clock. Across one, the pulse is held
and the clock keeps its mean rate.

Time is in slots from just before the first pulse, so slot n holds the start of symbol n's.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .viterbi import nearest_symbols

LAGS, LEAD = 64, 16  # slots: that a pulse is followed for, and of the silence before the first
_BINS, _FINE = 16, 64  # in a slot: of the samples, and of the pulse's table
_BASELINE, _CLOCK = 12, 32  # slots between two knots
_STEP, _AGAIN, _AHEAD, _RECENT, _STRETCH = 8, 16, 6, 192, 256  # symbols
_RUN, _CHANGES = 24, 16  # like symbols that make a long run; and changes of symbol that show a pulse
_SHIFT = 0.05  # slots that a held clock is expected to be off by
_PULSE = np.concatenate([np.arange(0, 4, 1 / 8), np.arange(4, 8, 1 / 2), np.geomspace(8, LAGS - 1, 8)])
_WEIGHTS = 1e-4, 1e8  # the least and the most of a penalty
_LAG = np.arange(LAGS * _FINE + 1) / _FINE


class Expected(NamedTuple):
    """In much noise, the known symbols alone cannot settle how fast the clock and the baseline drift."""

    rate: float  # what the emitter's clock gains in a slot
    doubt: float  # the standard deviation of that
    slope: float  # that of the baseline's slope, in pulses a slot


class Decoded(NamedTuple):
    symbols: np.ndarray  # the known ones too; fewer than were asked for, if the recording ends
    drift: Callable[[np.ndarray], np.ndarray]  # of the baseline, at any times
    clock: Callable[[np.ndarray], np.ndarray]  # what to add to those, for the emitter's
    error_rate: float  # as the noise suggests
    misfit: float  # minus twice the logarithm of the likelihood of a sample


def _hats(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """`[x, knots]`: each knot's weight in the straight line between its two neighbours."""
    place = np.interp(x, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)


def _bends(size: int, order: int) -> np.ndarray:
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def _slow_noise(time: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> float:
    """A sample's variance, from sums over half a slot, so that correlated noise counts in full."""
    sums = np.bincount(np.floor(2 * (time - np.floor(time[0]))).astype(int), weights * residuals)
    return float(sums @ sums / (weights @ weights))


_AT_LAGS = _hats(_LAG, _PULSE) * (_PULSE[-1] >= _LAG)[:, None]
_ROUGHNESS = _bends(len(_PULSE), 2) * 10 + np.diag(np.maximum(_PULSE / 4, 1) ** 2) * 0.1


class Decoder:
    def __init__(
        self,
        time: np.ndarray,
        signal: np.ndarray,
        pulse: Callable[[np.ndarray], np.ndarray],
        known: np.ndarray,
        total: int,
        expected: Expected,
    ) -> None:
        """The samples are in order. `pulse` is the fitted one, in the signal's unit."""
        self._expected, self._misfit = expected, np.inf
        self._alike = 1.0  # how many samples count as one, where the noise is correlated
        total = max(min(total, int(1.1 * time[-1]) + LEAD), len(known))  # no more than the recording can hold
        kept = (time > -LEAD) & (time < 1.1 * total + LEAD)
        bins = np.unique(np.floor(time[kept] * _BINS), return_inverse=True)[1]
        counts, self._prior = np.bincount(bins), pulse(_LAG)
        self._unit, self._weights = np.abs(self._prior).max(), np.sqrt(counts / counts.mean())
        self._time, self._signal = (np.bincount(bins, x[kept]) / counts for x in (time, signal / self._unit))
        self._prior = self._prior / self._unit
        self._pulse, self._known, self._total = self._prior, len(known), total
        self._symbols = np.pad(known, (0, total - len(known) + LEAD))
        self._knots = [np.arange(-_CLOCK, 1.1 * total + 4 * _CLOCK, step) for step in (_BASELINE, _CLOCK)]
        self._baseline, self._clock = (np.zeros(len(knots)) for knots in self._knots)
        self._penalties, self._noise, self._reached = np.array([1e2, 1e4, 1e4]), 0.0, 0

    def _between(self, first: float, end: float) -> tuple[slice, np.ndarray]:
        """The samples in these slots, and their times by the emitter's clock."""
        knots = self._knots[1]
        low, high = np.searchsorted(knots + self._clock, [first, end])
        near = slice(max(low - 2, 0), high + 2)
        some = slice(
            *np.searchsorted(self._time, np.interp([first, end], (knots + self._clock)[near], knots[near]))
        )
        return some, self._time[some] + np.interp(self._time[some], knots[near], self._clock[near])

    def _before(self, slots: np.ndarray) -> np.ndarray:
        """For each of some slots in order: its symbol and those before it, and then the sum of the rest."""
        places = slots[:, None] - np.arange(LAGS)
        sent = np.where(places >= 0, self._symbols.take(places, mode="clip"), 0)
        oldest = max(slots[0] - LAGS, 0)
        older = np.cumsum(np.append(self._symbols[:oldest].sum(), self._symbols[oldest : max(slots[-1], 0)]))
        return np.column_stack([sent, older[np.clip(slots - LAGS + 1 - oldest, 0, len(older) - 1)]])

    @staticmethod
    def _by_lag(table: np.ndarray) -> np.ndarray:
        """`[lags and the rest, phases, ...]`. Beyond its table, a pulse keeps its last value."""
        return table[np.minimum(np.arange(LAGS + 1)[:, None] * _FINE + np.arange(_FINE + 1), LAGS * _FINE)]

    @staticmethod
    def _at_phases(by_phase: np.ndarray, rows: np.ndarray | slice, x: np.ndarray) -> np.ndarray:
        phase, share = np.divmod(x % 1 * _FINE, 1)
        low, high = (by_phase[rows, np.minimum(phase.astype(int) + n, _FINE)] for n in (0, 1))
        return low + (high - low) * share.reshape(-1, *[1] * (by_phase.ndim - 2))

    def _solved(
        self, columns: np.ndarray, target: np.ndarray, penalties: list[np.ndarray], least: np.ndarray
    ) -> np.ndarray:
        """Penalised least squares. Each weight moves a step toward where the data are likeliest."""
        normal, pull, squares = columns.T @ columns + least, columns.T @ target, target @ target
        ranks = np.array([np.count_nonzero(np.diag(one)) for one in penalties]) - [0, 2, 2]

        def tried(weights: np.ndarray) -> tuple[float, np.ndarray]:
            factors = linalg.cho_factor(
                normal + sum(map(np.multiply, weights, penalties)), check_finite=False
            )
            found = linalg.cho_solve(factors, pull, check_finite=False)
            left = max(squares - found @ pull, 0) + 1e-7 * len(target)
            freedom = 2 * np.log(np.diag(factors[0])).sum() - ranks @ np.log(weights)
            return np.log(left / len(target)) + freedom * self._alike / len(target), found

        best = tried(self._penalties)
        for factors in np.concatenate([np.eye(3), -np.eye(3)]):
            weights = np.clip(self._penalties * 4**factors, _WEIGHTS[0], _WEIGHTS[-1])
            if (other := tried(weights))[0] < best[0]:
                best, self._penalties = other, weights
        self._misfit = best[0]
        return best[1]

    def _trains(self, x: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """The symbols' train of each tabulated pulse, at these times by the emitter's clock."""
        slots, rows = np.unique(np.floor(x).astype(int), return_inverse=True)
        return self._at_phases(np.tensordot(self._before(slots), self._by_lag(tables), 1), rows, x)

    def _knots_for(self, time: np.ndarray) -> list[slice]:
        """Of the baseline and of the clock. They reach on, so that the penalties carry their lines on."""
        return [
            slice(
                np.searchsorted(knots, time[0], "right") - 1,
                np.searchsorted(knots, time[-1] + _STEP + _AHEAD) + 2,
            )
            for knots in self._knots
        ]

    def _changes(self, first: int, end: int) -> int:
        return int(np.count_nonzero(np.diff(self._symbols[max(first, 0) : end])))

    def _refit(self, first: int, end: int) -> None:
        is_newest = end > self._reached
        is_in_a_run = is_newest and end - _RUN >= self._known and not self._changes(end - _RUN, end)
        shows_a_pulse = self._changes(first, end) >= max(min(_CHANGES, self._changes(0, self._known)), 1)
        (self._fit if shows_a_pulse and not is_in_a_run else self._hold)(first, end)

    def _hold(self, first: int, end: int) -> None:
        """Fit only the baseline, and a shift of the clock."""
        some, x = self._between(first, end)
        if len(x) < 8:
            return
        train, slope = self._trains(x, np.column_stack([self._pulse, np.gradient(self._pulse, _LAG)])).T
        time, weights = self._time[some], self._weights[some]
        level, clock = self._knots_for(time)
        columns = np.column_stack([_hats(time, self._knots[0][level]), slope]) * weights[:, None]
        size, target = columns.shape[1] - 1, weights * (self._signal[some] - train)
        steadying = self._penalties[1] * _bends(size, 2) + self._noise * self._level_slopes(size)
        least = linalg.block_diag(steadying, self._noise / _SHIFT**2) + 1e-9 * np.eye(size + 1)
        found = np.linalg.solve(columns.T @ columns + least, columns.T @ target)
        self._baseline[level] = found[:-1]
        self._clock[clock] += np.clip(found[-1], -0.5, 0.5)
        if end > self._reached:
            knots, self._reached = self._knots[1], end
            now = np.searchsorted(knots, time[-1]) - 1
            rate = (self._clock[now] - np.interp(0, knots, self._clock)) / max(knots[now], _CLOCK)
            self._clock[now:] = self._clock[now] + rate * (knots[now:] - knots[now])
        left = target - columns @ found
        self._misfit = np.log(np.mean(left**2) + 1e-7)
        self._take_noise(x, left, weights)

    def _level_slopes(self, size: int) -> np.ndarray:
        return _bends(size, 1) / ((self._expected.slope * _BASELINE) ** 2 * size)

    def _take_noise(self, x: np.ndarray, left: np.ndarray, weights: np.ndarray) -> None:
        self._noise = _slow_noise(x, left, weights) + 1e-12
        # The power allows for correlation that reaches past half a slot.
        self._alike = max(self._noise / (np.mean(left**2) + 1e-12), 1) ** 1.5

    def _fit(self, first: int, end: int) -> None:
        some, x = self._between(first, end)
        if len(x) < 8:
            return
        trains = self._trains(x, np.column_stack([_AT_LAGS, self._prior, np.gradient(self._pulse, _LAG)]))
        time, weights = self._time[some], self._weights[some]
        level, clock = self._knots_for(time)
        of_the_clock = trains[:, -1:] * _hats(time, self._knots[1][clock])
        columns = (
            np.hstack([trains[:, :-1], _hats(time, self._knots[0][level]), of_the_clock]) * weights[:, None]
        )
        sizes = len(_PULSE), 1, len(self._baseline[level]), of_the_clock.shape[1]
        blocks = _ROUGHNESS, np.zeros((1, 1)), _bends(sizes[2], 2), _bends(sizes[3], 2)
        penalties = [linalg.block_diag(*(x * (n == own) for n, x in enumerate(blocks))) for own in (0, 2, 3)]
        rate, doubt, _ = self._expected
        least = np.diag(np.repeat([1e-9, 1e-6, 1e-9, 1e-6], sizes)) + self._noise * linalg.block_diag(
            np.zeros((sizes[0] + 1,) * 2),
            self._level_slopes(sizes[2]),
            _bends(sizes[3], 1) / ((doubt * _CLOCK) ** 2 * sizes[3]),
        )
        steady = rate * self._knots[1][clock]
        target = weights * (self._signal[some] + of_the_clock @ (self._clock[clock] - steady))
        found = self._solved(columns, target, penalties, least)
        correction, gain, self._baseline[level], moved = np.split(found, np.cumsum(sizes)[:-1])
        self._clock[clock] += np.clip(steady + moved - self._clock[clock], -0.5, 0.5)
        self._pulse = gain * self._prior + _AT_LAGS @ correction
        if end >= self._reached:
            steps = np.arange(1, len(self._clock[clock.stop :]) + 1)
            self._clock[clock.stop :] = self._clock[clock][-1] + np.diff(self._clock[clock])[-1] * steps
            self._reached = end
        self._take_noise(x, target - columns @ found, weights)

    def _nearest(self, first: int, end: int) -> tuple[np.ndarray, float]:
        some, x = self._between(first, end)
        weights, edges = self._weights[some], np.searchsorted(x, np.arange(first, end + 1))
        samples = (self._signal[some] - np.interp(self._time[some], self._knots[0], self._baseline)) * weights
        adds = self._at_phases(self._by_lag(self._pulse).T[None], np.zeros(len(x), int), x) * weights[:, None]
        before = self._before(np.array([first]))[0, 1:]
        slots = [(samples[a:b], adds[a:b].T) for a, b in pairwise(edges)]
        return nearest_symbols(slots, before)

    def _decide(self, first: int, end: int) -> None:
        first, end = max(first, self._known), min(end, len(self._symbols) - _AHEAD)
        if first < end:
            self._symbols[first:end] = self._nearest(first, end + _AHEAD)[0][: end - first]

    @property
    def _distance(self) -> float:
        """The least sum of squares between two trains that differ in a symbol, or in two neighbours."""
        own = self._pulse[: 8 * _FINE]
        turned = own - np.pad(own, (_FINE, 0))[: len(own)]
        return min(own @ own, turned @ turned) / _FINE * self._samples_a_slot

    @property
    def _samples_a_slot(self) -> float:
        return (self._weights**2).sum() / np.ptp(self._time)

    def _slips(self) -> float:
        """The error rate to expect of losing count of the slots in a long run, from the clock's doubt."""
        changes = np.flatnonzero(np.diff(self._symbols[: self._total], prepend=0))
        slope = np.gradient(self._pulse, _LAG)
        each, errors = slope @ slope / _FINE * self._samples_a_slot / (2 * self._noise), 0.0
        for last in np.flatnonzero(np.diff(changes) > _RUN):
            before, after = changes[: last + 1], changes[last + 1]
            doubt = (after - before.mean()) / np.sqrt(each * len(before) * before.var() + 1e-9)  # in slots
            errors += 2 * special.ndtr(-0.5 / doubt) * (len(changes) - len(before))
        return min(errors / (self._total - self._known), 0.5)

    def _shows_the_known_symbols(self) -> bool:
        """They stand out from the noise, they leave little else, and no other symbols fit much better."""
        some, x = self._between(0, self._known)
        if len(x) < self._known:
            return False
        train = self._trains(x, self._pulse)
        time, weights = self._time[some], self._weights[some]
        left = (self._signal[some] - np.interp(time, self._knots[0], self._baseline) - train) * weights
        white, noise = np.mean(np.diff(left) ** 2) / 2, _slow_noise(x, left, weights) + 1e-12
        beyond_noise = (noise - 1.3 * white) * min(2 * self._known / (weights @ weights), 1)
        varies = np.var(train - np.polyval(np.polyfit(x, train, 2), x))
        free, cost = self._nearest(0, self._known)
        wrong = np.count_nonzero((free != self._symbols[: self._known])[:-1])
        return bool(
            self._distance * self._known / 4 > 40 * noise
            and beyond_noise < (0.1 if wrong else 0.2) * varies
            and wrong <= self._known / 5
            and left @ left - cost <= (20 + self._known / 2) * noise
        )

    def decoded(self) -> Decoded | None:
        """None if the known symbols are not there. A pulse that is fitted to them alone may pass for any, so
        they are looked at again once it fits the others too."""
        for _ in range(4):
            self._fit(-LEAD, self._known)
        if not self._shows_the_known_symbols():
            return None
        for end in range(self._known, self._total + _STEP, _STEP):
            self._decide(end - _AGAIN, end + _STEP)
            self._refit(max(end - _RECENT, -LEAD), min(end + _STEP, self._total))
        errors, misfits = [], []
        for first in range(0, self._total, _STRETCH):
            for _ in range(3):
                self._refit(max(first - _STRETCH, -LEAD), min(first + 2 * _STRETCH, self._total))
                self._decide(first, min(first + _STRETCH, self._total))
            if not first and not self._shows_the_known_symbols():
                return None
            errors.append(special.ndtr(-np.sqrt(self._distance / self._noise) / 2))
            misfits.append(self._misfit)
        heard = (
            self._time[-1]
            + np.interp(self._time[-1], self._knots[1], self._clock)
            - _LAG[np.abs(self._prior[: 2 * _FINE]).argmax()] / 2
        )
        drift = (self._baseline - np.interp(0, self._knots[0], self._baseline)) * self._unit
        last = np.interp(self._total, self._knots[1] + self._clock, self._knots[1])
        return Decoded(
            self._symbols[: min(self._total, int(heard) + 1)],
            lambda time: np.interp(np.clip(time, -LEAD, last), self._knots[0], drift),
            lambda time: np.interp(time, self._knots[1], self._clock),
            float(np.mean(errors)) + self._slips(),
            float(np.mean(misfits)),
        )
