"""Where in a recording the known symbols lie, and the pulse that they share, with no model of the channel.

At the right slot and place, the signal at any one phase of the slots is a few taps times the symbols. So the
share of it that such a regression explains is worked out for every place, and for a ladder of slots.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

SCANNED = 64  # symbols; a longer train would need a finer ladder
_PHASES, _SILENCE = 4, 4  # places tried in a slot; and slots before the first symbol that must be silent
_EARLY = 4  # slots by which a scan may place symbols too soon
_STAND_ALONE = 24  # symbols that need no silence


class Timing(NamedTuple):
    slot: float
    origin: float  # a time shortly before the first symbol's pulse
    score: float
    has_room: bool = True  # for all the symbols, before the recording ends
    places: float = 1  # that are as likely beforehand


class Recording:
    """Its mean over any stretch. Beyond its ends it is taken to stay level."""

    def __init__(self, time: np.ndarray, values: np.ndarray, accumulates: bool) -> None:
        """A signal that `accumulates` is looked at by its rise over a slot."""
        self.time, self.accumulates, values = time, accumulates, values - np.median(values)
        self._area = np.append(0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))
        few = max(len(time) // 2000, 3)
        self._ends = np.median(values[:few]), np.median(values[-few:])

    def _means(self, middles: np.ndarray, width: float) -> np.ndarray:
        edges, (first, last) = middles + np.array([[-0.5], [0.5]]) * width, self.time[[0, -1]]
        outside = self._ends[0] * np.minimum(edges - first, 0) + self._ends[1] * np.maximum(edges - last, 0)
        return np.diff(np.interp(edges, self.time, self._area) + outside, axis=0)[0] / width

    def means(self, middles: np.ndarray, width: float, slot: float) -> np.ndarray:
        earlier = self._means(middles - slot, width) if self.accumulates else 0
        return self._means(middles, width) - earlier


def _convolving(symbols: np.ndarray, taps: int, rows: int, silence: int = _SILENCE) -> np.ndarray:
    """What turns taps into the signal in so many slots, after the silence."""
    return linalg.toeplitz(np.pad(symbols, (silence, rows))[: silence + rows], np.zeros(taps))


def _unforeseen(means: np.ndarray) -> np.ndarray:
    """What the last two slots do not predict of each. Slow waves would match any symbols by chance."""
    order = 2 * _PHASES
    lagged = sliding_window_view(np.pad(means.ravel() - means.mean(), (order, 0), "edge"), order + 1)
    products = lagged.T @ lagged
    products += 1e-4 * products[0, 0] * np.eye(order + 1)
    return (lagged @ np.append(-np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0], 1)).reshape(
        means.shape
    )


def _scores(
    recording: Recording, symbols: np.ndarray, slot: float, is_all: bool, is_a_message: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Origins, and the share that is explained from each: of the whole recording if it `is_all` there is."""
    taps = int(np.clip(len(symbols) // 5, 2, 5))
    # Other pulses may come just before a message, so it needs silence only if few symbols are known.
    silence = 0 if is_a_message and len(symbols) >= _STAND_ALONE else _SILENCE
    bursts = _convolving(symbols, taps, len(symbols) + taps * is_all, silence)
    level = np.vander(np.arange(len(bursts)), 1 if is_all else 2)
    vectors, triangle = np.linalg.qr(np.hstack([level, bursts]))
    vectors = vectors * (np.abs(np.diag(triangle)) > 1e-9)
    first = recording.time[0] - (_SILENCE + taps) * slot
    slots = max(int((recording.time[-1] - first) / slot) + 2 * taps, len(bursts) + 2)
    middles = first + np.arange(slots * _PHASES) * (slot / _PHASES)
    means = recording.means(middles, slot / (2 if silence else _PHASES), slot).reshape(slots, _PHASES)
    means = means if silence else _unforeseen(means)
    squares = (
        signal.oaconvolve(
            np.broadcast_to(means, (vectors.shape[1], *means.shape)), vectors.T[:, ::-1, None], "valid", 1
        )
        ** 2
    )
    running = np.cumsum(np.pad(means**2, ((1, 0), (0, 0))), 0)
    total = running[len(bursts) :] - running[: -len(bursts)] - squares[: level.shape[1]].sum(0)
    explained, total, whole = (
        squares[level.shape[1] :].sum(0).ravel(),
        total.ravel(),
        means.size * means.var(),
    )
    origins, least = middles[: len(total) - _PHASES + 1] + silence * slot, 1e-3 * whole * len(bursts) / slots

    def over_a_slot(terms: np.ndarray) -> np.ndarray:
        return np.convolve(terms, np.ones(_PHASES), "valid")

    if not silence:  # each phase is then evidence of its own
        return origins, -np.expm1(over_a_slot(np.log1p(-explained / (total + least))) / _PHASES)
    return origins, over_a_slot(explained) / (whole if is_all else over_a_slot(total) + least)


def timings(
    recording: Recording,
    symbols: np.ndarray,
    total: int,
    slots: tuple[float, float],
    starts: tuple[float, float] = (-np.inf, np.inf),
) -> list[Timing]:
    """The likeliest few, for a slot between two ends. These are the first of `total` symbols.

    They are released between the two `starts`, and show before a next message could.
    """
    some, found = symbols[:SCANNED], []
    ladder = np.geomspace(*slots, 1 + int(np.ceil(3 * (len(some) + 4) * np.log(slots[1] / slots[0]))))
    places = 0.0
    for slot in ladder:
        origins, scores = _scores(recording, some, slot, len(some) == total, len(symbols) < total)
        # A place with no room for all the symbols is likelier to be a chance match.
        has_room = origins + 0.97 * (total - 2) * slot < recording.time[-1]
        scores = np.nan_to_num(scores) * np.where(has_room, 1, 0.7)
        scores *= (origins > starts[0] - _EARLY * slot) & (origins < starts[1] + (total - _EARLY) * slot)
        places += has_room.sum() / _PHASES / min(len(ladder), 6)
        for _ in range(2):
            found.append(
                Timing(
                    slot,
                    origins[best := scores.argmax()],
                    scores[best],
                    has_room[best],
                    len(scores) / _PHASES,
                )
            )
            scores[np.abs(origins - origins[best]) < 1.5 * slot] = 0
    chosen: list[Timing] = []
    for one in sorted(found, key=lambda timing: -timing.score):
        reach = (
            np.abs(one.origin - other.origin + np.array([0, len(some)]) * (one.slot - other.slot))
            for other in chosen
        )
        if all(gaps.max() > 1.2 * one.slot for gaps in reach) and len(chosen) < 4:
            chosen.append(one)
    likely = (one for one in chosen if one.score >= 0.6 * chosen[0].score)
    return [one._replace(places=max(places, 1 if one.has_room else one.places)) for one in likely]


def one_pulse(recording: Recording, symbols: np.ndarray, timing: Timing) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the signal of the first burst alone: by least squares at each phase of the slots."""
    some, slot, early = symbols[:SCANNED], timing.slot, 1 + (len(symbols) >= 16)
    rest = (recording.time[-1] - timing.origin) / slot - len(some)
    is_all = len(some) == len(symbols)
    taps = early + int(np.clip(rest, 2, 24) if is_all else np.clip(len(some) // 4, 2, 12))
    bursts = _convolving(some, taps, len(some) + taps * is_all)
    phases = int(
        np.clip(slot / np.median(np.diff(np.unique(recording.time))), 2, 64 if len(some) < 16 else 16)
    )
    offsets = (np.arange(len(bursts) * phases) + 0.5) / phases - _SILENCE - early
    means = recording.means(timing.origin + offsets * slot, slot / phases, slot).reshape(-1, phases)
    level = means[:_SILENCE].mean()
    heights = np.linalg.solve(bursts.T @ bursts + 0.01 * np.eye(taps), bursts.T @ (means - level)).ravel()
    return timing.origin + offsets[_SILENCE * phases :][: len(heights)] * slot, heights
