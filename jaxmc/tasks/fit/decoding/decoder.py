"""Fitting and deciding in turn, from one guess at where the known symbols lie.

1. Fit to the known symbols, and move slot 0 to just before the pulse that this shows.
2. Decide the next few symbols, and the last few again. Fit to the latest. Repeat.
3. Go through once more, with each stretch fitted to the symbols on both sides of it.

The fits take symbols that are drawn by their probabilities. The likeliest ones would hide some of the noise,
and the estimate of the error rate would be too low. A long run of like symbols says nothing of the pulse and
little of the clock, so across one the pulse is held, and the clock keeps its mean rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .noise import Noise, whitened
from .pulse import LAG
from .samples import on_an_even_grid
from .tracker import EARLIEST, LEAD, Expected, Tracker
from .trellis import Posterior, posterior

_DOUBT_OF_A_KNOWN = 0.01  # the probability that a known symbol is not the one that was sent
FIRST = 64  # known symbols that the first fits take
_STEP, _AGAIN, AHEAD, _RECENT, _STRETCH = 8, 12, 6, 192, 192  # symbols
_RUN, _CHANGES = 24, 16  # like symbols that make a long run; and changes of symbol that show a pulse
_LOUD = 6  # times the noise's variance, in a slot that is not silent
_PASSES = 3
_TEMPERED = 0.75  # of a symbol's log odds. The model is fitted to the same data, so it is too sure


class Message(NamedTuple):
    time: np.ndarray  # in order, in the recording's own units
    signal: np.ndarray
    accumulates: bool
    known: np.ndarray
    total: int  # symbols, with the known ones


class Steady(NamedTuple):
    """A recording as it would be with no drift, in its own units."""

    time: np.ndarray
    signal: np.ndarray
    origin: float  # of slot 0
    slot: float


class Decoder:
    def __init__(self, message: Message, slot: float, origin: float, expected: Expected) -> None:
        self.slot, self.origin, self.known = slot, origin, message.known
        time = (message.time - origin) / slot
        # No more than the recording can hold.
        self.total = max(min(message.total, int(1.1 * time[-1]) + LEAD), len(self.known))
        kept = slice(*np.searchsorted(time, [-EARLIEST, 1.1 * self.total + 2 * LEAD]))
        kept = slice(max(min(kept.start, len(time) - 2), 0), max(kept.stop, 2))
        samples = on_an_even_grid(time[kept], message.signal[kept])
        self._first = self._end = min(len(self.known), FIRST)
        head = samples.signal[: max(np.searchsorted(samples.time, self._first), 2)]
        rises = (
            np.diff(head[:: max(round(1 / samples.step), 1)], prepend=head[0])
            if message.accumulates
            else head
        )
        self.level, self.unit = head[0], 3 * rises.std() or 1.0
        samples = samples._replace(signal=(samples.signal - self.level) / self.unit)
        symbols = np.pad(self.known, (0, self.total - len(self.known) + LEAD))
        self.tracker = Tracker(samples, symbols, message.accumulates, expected)
        # The probability that each symbol is a 1; and what `_over_noise` gives for all that are reviewed.
        self.ones, self.over_noise = symbols.astype(float), 0.0
        for _ in range(6):
            self.tracker.fit(0, self._first)

    @property
    def onset(self) -> float:
        """When the pulse begins to show, in the recording's time."""
        pulse = self.tracker.pulse[LAG < 12]
        peak = np.argmax(np.abs(pulse) >= 0.7 * np.abs(pulse).max())
        quiet = np.flatnonzero(pulse[: peak + 1] * np.sign(pulse[peak]) <= 0.08 * np.abs(pulse).max())
        return self.origin + self.slot * LAG[quiet.max(initial=0)]

    def priors(self, first: int, end: int) -> np.ndarray:
        """Of a 1. The slots before the first are likely to be silent."""
        slots = np.arange(first, end)
        known = np.where(slots < 0, 0, self.known.take(slots, mode="clip"))
        return np.where(slots < len(self.known), np.abs(known - _DOUBT_OF_A_KNOWN), 0.5)

    def posterior(self, first: int, priors: np.ndarray) -> Posterior:
        tracker = self.tracker
        slots, of_the_noise = tracker.slots(first, first + len(priors))
        found = posterior(
            slots, tracker.before(np.array([first - 1]))[0], priors, tracker.spread, tracker.rng
        )
        return found._replace(likelihood=found.likelihood + of_the_noise)

    def _decide(self, first: int, end: int) -> None:
        first, end = max(first, -self.tracker.lead), min(end, len(self.ones) - AHEAD)
        found = self.posterior(first, self.priors(first, end + AHEAD))
        self.tracker.take(first, found.drawn[: end - first])
        self.ones[max(first, 0) : end] = found.ones[max(-first, 0) : end - first]

    def _changes(self, first: int, end: int) -> int:
        return int(np.count_nonzero(np.diff(self.ones[max(first, 0) : end] > 0.5)))

    def _refit(self, first: int, end: int, is_newest: bool = False) -> None:
        end = min(end, self.total)
        is_in_a_run = is_newest and end - _RUN >= self._first and not self._changes(end - _RUN, end)
        shows_a_pulse = self._changes(first, end) >= max(min(_CHANGES, self._changes(0, self._first) // 2), 1)
        self.tracker.fit(first, end, holds=is_in_a_run or not shows_a_pulse)

    def settle(self) -> None:
        """On the known symbols, with any that are wrong put right, and with the quiet slots before them."""
        tracker = self.tracker
        deviation, start = tracker.noise.deviation, tracker.between(0, 1).start
        deviation[:start] = deviation[min(start, len(deviation) - 1)]
        tracker.take(-EARLIEST, np.zeros(EARLIEST))
        squares = [np.var(slot.samples) if len(slot.samples) else 0 for slot in tracker.slots(-LEAD, 0)[0]]
        tracker.lead = LEAD - 1 - int(np.flatnonzero(np.array(squares) > _LOUD).max(initial=-1))
        for number in range(5):
            tracker.fit(-LEAD, self._first)
            if number > 1:
                self._decide(-LEAD, self._first)

    def follow(self, end: int) -> None:
        """On from the symbols that are decided."""
        while self._end < min(end, self.total):
            self._decide(self._end - _AGAIN, self._end + _STEP)
            self._end += _STEP
            self._refit(self._end - _RECENT, self._end, is_newest=True)

    def review(self) -> None:
        """Each symbol's probability is the mean over a few fits."""
        self.over_noise, last = 0.0, min(self._end, self.total)
        for first in range(0, last, _STRETCH):
            end, passes = min(first + _STRETCH, last), []
            for _ in range(_PASSES):
                self._refit(first - _STRETCH, min(end + _STRETCH, last))
                self._decide(first - _AGAIN if first else -LEAD, end)
                passes.append(self.ones[first:end].copy())
            self.ones[first:end] = np.mean(passes, 0)
            self.over_noise += self._over_noise(first or -self.tracker.lead, end)

    def _over_noise(self, first: int, end: int) -> float:
        """The logarithm of how much likelier these slots are with symbols than with none."""
        tracker, likelihood = self.tracker, self.posterior(first, self.priors(first, end)).likelihood
        some = tracker.between(first, end)
        if some.stop - some.start < 16:
            return 0.0
        start = max(some.start - 32, 0)  # the filter's past
        time, signal, present = (x[start : some.stop] for x in tracker.samples)
        some = slice(some.start - start, None)
        signal = signal - np.polyval(np.polyfit(time[some], signal[some], 1), time)
        height = tracker.drifts_at(time[some])[2] * np.abs(tracker.pulse).max()
        whitening, deviation = Noise.of(signal[some], 1.0 * present[some], tracker.samples.step, height)
        counts = present[some] & (start + np.arange(len(time))[some] >= len(tracker.noise.whitening) - 1)
        squares = (whitened(signal, whitening)[some] / deviation) ** 2
        return likelihood + float((squares / 2 + np.log(deviation))[counts].sum())

    def _slips(self) -> float:
        """The error rate to expect of losing count of the slots in a long run.

        Each change of symbol before the run times the clock. A line through those times is carried across it.
        """
        tracker, changes = self.tracker, np.flatnonzero(np.diff(self.ones[: self.total] > 0.5, prepend=False))
        (whitening, deviation), step = tracker.noise, tracker.samples.step
        slope = whitened(np.interp(np.arange(0, 16, step), LAG, np.gradient(tracker.pulse, LAG)), whitening)
        gains = tracker.drifts_at(tracker.samples.time)[2] / deviation
        each, errors = slope @ slope * np.median(gains[tracker.between(0, self.total)]) ** 2 / 2, 0.0
        for last in np.flatnonzero(np.diff(changes) > _RUN):
            before, after = changes[: last + 1], changes[last + 1]
            doubt = (after - before.mean()) / np.sqrt(each * len(before) * before.var() + 1e-9)  # in slots
            errors += 2 * special.ndtr(-0.5 / doubt) * (len(changes) - len(before))
        return errors / max(self.total - len(self.known), 1)

    @property
    def error_rate(self) -> float:
        return self.error_rate_before(self.total)

    def error_rate_before(self, end: int) -> float:
        ones = self.ones[len(self.known) : min(end, self.total)]
        wrong = special.expit(_TEMPERED * special.logit(np.minimum(ones, 1 - ones)))
        return min(float(wrong.sum()) / max(len(ones), 1) + self._slips(), 0.5)

    @property
    def heard(self) -> int:
        """How many symbols begin to show before the recording ends."""
        pulse, end = np.abs(self.tracker.pulse), self.tracker.drifts_at(self.tracker.samples.time[-1:])[1][0]
        return min(self.total, int(end - min(LAG[np.argmax(pulse >= 0.5 * pulse.max())], 1)) + 1)

    def steadied(self, time: np.ndarray, signal: np.ndarray, may_change_the_slot: bool) -> Steady:
        """It has the baseline of slot 0, and the mean gain."""
        time = (time - self.origin) / self.slot
        baseline, own, gain = self.tracker.drifts_at(time)
        kept = (own > -self.tracker.lead) & (own < self.total)
        time, own, gain, signal = (
            time[kept],
            own[kept],
            gain[kept],
            (signal - self.unit * baseline - self.level)[kept],
        )
        rate, shift = (
            np.polyfit(own, time, 1) if may_change_the_slot else (1, (time - own)[np.abs(own).argmin()])
        )
        origin, level = (
            self.origin + shift * self.slot,
            self.level + self.unit * self.tracker.drifts_at(np.zeros(1))[0],
        )
        return Steady(
            origin + rate * self.slot * own, level + signal * gain.mean() / gain, origin, rate * self.slot
        )
