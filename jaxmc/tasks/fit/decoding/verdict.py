"""Whether the known symbols are in a recording, and where.

A model that is fitted to the known symbols can make any look right. So a place is first followed into the
unknown ones. The recording must then be far likelier with symbols than as noise alone. And the known ones
must be far likelier there than random ones, allowing for how many places were tried.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from ..timing import Recording, Timing, timings
from .decoder import AHEAD, FIRST, Decoder, Message
from .tracker import LEAD, Expected

CLOCKS_DIFFER = 0.02  # at most, where the study gives a slot
_TRIAL = 160  # symbols that a place is followed for before it is judged
_LEAST_ODDS, _LEAST_OVER_NOISE = 4.0, 30.0  # logarithms
_STRONG = 240.0  # over noise. A weaker model owes much to the known symbols, so it flatters them
_GUESSING = 0.3  # an error rate
_SCATTER = 3.0  # of that logarithm over noise, between two tries that differ only by chance
_NO_ROOM = 5.0  # off the odds of a place after which the recording ends too soon
_FREE, _FIRM = (0.01, 0.01, 0.02), (0.001, 0.002, 0.003)  # as the `doubts` of what is `Expected`
# How far from the usual rate each holds the clock, and the error rate from which it is made.
_MORE_TRIES = (0, 2e-3), (-0.005, 0.03), (0.005, 0.03)


class Trial(NamedTuple):
    decoder: Decoder
    timing: Timing
    matches: int  # of the known symbols
    odds: float  # the logarithm of those that they are here
    over_noise: float = np.inf  # until the place has been followed

    @property
    def fair_odds(self) -> float:
        return self.odds - 1.5 * max(_STRONG / max(self.over_noise, 1) - 1, 0)

    @property
    def holds(self) -> bool:
        return bool(self.fair_odds > _LEAST_ODDS and not self.looks_like_noise)

    @property
    def looks_like_noise(self) -> bool:
        """A weak model that can only guess the unknown symbols has merely been fitted to the known ones."""
        guesses = self.over_noise < _STRONG and self.decoder.error_rate_before(_TRIAL) > _GUESSING
        return bool(not self.over_noise > _LEAST_OVER_NOISE or guesses)

    @property
    def error_rate(self) -> float:
        """If the place is wrong, so are half of the symbols."""
        return self.decoder.error_rate + (0.5 - self.decoder.error_rate) / (1 + np.exp(self.fair_odds))


def _judged(decoder: Decoder, timing: Timing, followed: int) -> Trial:
    lead, count = decoder.tracker.lead, min(len(decoder.known), followed)
    priors = decoder.priors(-lead, count + AHEAD)
    slots = np.arange(-lead, count + AHEAD)
    silent, known, free = (
        decoder.posterior(-lead, np.where(slots < end, 0.5, priors)) for end in (-LEAD, 0, count + AHEAD)
    )
    # Half of the prior is on the place after a silence, which can make up for the others but no more.
    after_silence = min(silent.likelihood - known.likelihood, np.log(timing.places))
    odds = known.likelihood - free.likelihood + np.logaddexp(after_silence, 0) - np.log(2 * timing.places)
    matches = ((free.ones[lead:] > 0.5)[:count] == decoder.known[:count]).sum()
    return Trial(decoder, timing, int(matches), odds - _NO_ROOM * (not timing.has_room))


def _tried(message: Message, timing: Timing, expected: Expected) -> Trial:
    rough = Decoder(message, timing.slot, timing.origin - timing.slot, expected)
    decoder = Decoder(message, timing.slot, rough.onset - timing.slot / 2, expected)
    decoder.settle()
    if (trial := _judged(decoder, timing, FIRST)).odds < _LEAST_ODDS - 2:
        return trial
    decoder.follow(_TRIAL)
    decoder.review()
    return _judged(decoder, timing, _TRIAL)._replace(over_noise=decoder.over_noise)


def _finished(trial: Trial) -> Trial:
    decoder = trial.decoder
    if decoder.total > _TRIAL:
        decoder.tracker.bursts_vary = decoder.tracker.spread > 0.03
        decoder.follow(decoder.total)
    decoder.review()
    return trial


def _usual_rate(timing: Timing, usual_slot: float) -> float | None:
    """Of the emitter's clock, if it keeps the study's slot."""
    rate = timing.slot / usual_slot - 1
    return rate if abs(rate) < 1.01 * CLOCKS_DIFFER else None


def _at_one_place(message: Message, timing: Timing, usual_slot: float) -> Trial:
    rate = _usual_rate(timing, usual_slot) or 0
    trial = _tried(message, timing, Expected(rate, _FREE))
    is_promising = not trial.holds and trial.odds > 2 * _LEAST_ODDS and trial.over_noise > 0
    return _tried(message, timing, Expected(rate, _FIRM)) if is_promising else trial


def _best_of_several(message: Message, first: Trial, usual_slot: float) -> Trial:
    """Wrong decisions can lead the drifts astray, so in noise a few that are held more firmly try too."""
    tried, rate = [_finished(first)], _usual_rate(first.timing, usual_slot)
    for rate_off, needed_from in _MORE_TRIES:
        if min(trial.decoder.error_rate for trial in tried) < needed_from:
            break
        decoder = Decoder(
            message, first.timing.slot, first.decoder.origin, Expected((rate or 0) + rate_off, _FIRM)
        )
        decoder.settle()
        decoder.follow(_TRIAL)
        tried.append(_finished(first._replace(decoder=decoder)))
    # Where tries that are about as likely disagree, the symbols are in doubt.
    evidence = np.array([trial.decoder.over_noise for trial in tried])
    best, weights = tried[int(np.nanargmax(evidence))], np.exp((evidence - np.nanmax(evidence)) / _SCATTER)
    best.decoder.ones = np.average([trial.decoder.ones for trial in tried], 0, np.nan_to_num(weights))
    return best


def _not_found(message: Message, trials: list[Trial], ranges: list[tuple[float, float]], start: float) -> str:
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    slots = f"slots of {low:.4g} s" + f" to {high:.4g} s" * bool(high > low)
    places = "every place" + f" after the start, {start:g} s" * bool(start > message.time[0])
    tried = f"the known symbols cannot be found in the trace. They were tried at {places}, with {slots}"
    if trials:
        best, count = max(trials, key=lambda trial: trial.odds), min(len(message.known), _TRIAL)
        why = "in what looks like noise alone" if best.looks_like_noise else "which chance could give"
        tried += (
            f". The nearest match starts at {best.decoder.onset:.6g} s, with slots of "
            f"{best.timing.slot:.4g} s: "
            f"{best.matches} of the first {count} agree, {why}"
        )
    return f"{tried}. Check symbols, slot_duration and the time's unit"


def found_in(
    message: Message, ranges: Iterable[tuple[float, float]], usual_slot: float, starts: tuple[float, float]
) -> Trial | str:
    """The decoded message, or else why there is none. Each range of slots is scanned in turn.

    `starts` bounds the time of the first release. A delay longer than the message is tried last.
    """
    recording, trials, tried = Recording(message.time, message.signal, message.accumulates), [], []
    for slots, bounds in product(ranges, dict.fromkeys([starts, (starts[0], np.inf)])):
        tried.append(slots)
        held: list[Trial] = []
        for timing in timings(recording, message.known, message.total, slots, bounds):
            is_new = all(abs(timing.origin - trial.timing.origin) > 6 * timing.slot for trial in held)
            if is_new and timing.score > 0 and not (held and timing.score < 0.8 * held[0].timing.score):
                trials.append(_at_one_place(message, timing, usual_slot))
                held = [trial for trial in trials if trial.holds]
        if held:
            # A message may hold its known symbols again.
            best = max(trial.odds for trial in held)
            first = min(
                (trial for trial in held if trial.odds > best - 1), key=lambda trial: trial.decoder.origin
            )
            return _best_of_several(message, first, usual_slot)
    return _not_found(message, trials, tried, starts[0])
