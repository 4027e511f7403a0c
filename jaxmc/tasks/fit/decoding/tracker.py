"""The model of a recording, fitted to one stretch of its symbols at a time.

The baseline, the clock and the logarithm of the gain are straight between *knots*. Each has a penalty on its
bends, and the bursts' sizes have one on their spread. Every fit is one step of Gauss and Newton's method, and
moves each penalty's weight toward where the data are likeliest.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from . import pulse
from .noise import Noise, whitened
from .pulse import FINE, LAG, LAGS
from .samples import Samples
from .trellis import Slot

LEAD = 16  # slots of any silence before the first
EARLIEST = LEAD + 4  # the slots before the lead may hold the tails of other pulses, of any size
_APART = 16  # slots between the knots of a drift
_REACH = 16  # slots past a stretch, to which its drifts are carried on
_SHIFT = 0.05  # slots that a held clock is expected to be off by
_BASELINE, _CLOCK, _GAIN, _SIZES = range(4)
# The deviation that each penalty allows: at the least, at first, and at the most.
_ALLOWED = np.array([[1e-5, 0.03, 3], [1e-5, 1e-3, 0.1], [1e-5, 0.01, 0.3], [3e-3, 0.1, 0.5]])


class Expected(NamedTuple):
    """In much noise, the known symbols alone cannot settle how fast things drift."""

    rate: float  # what the emitter's clock gains in a slot
    doubts: tuple[float, float, float]  # the deviation of the baseline's, the clock's and the gain's slope


def _bends(size: int, order: int) -> np.ndarray:
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


class _Term(NamedTuple):
    """Some of the unknowns."""

    columns: np.ndarray  # `[unknowns, samples]`
    prior: np.ndarray  # the inverse of their covariance, beside any penalty
    kind: int | None = None  # of that penalty
    penalty: np.ndarray | None = None


class Tracker:
    def __init__(self, samples: Samples, symbols: np.ndarray, accumulates: bool, expected: Expected) -> None:
        """The signal is in a unit near a pulse's height. There is room for the `symbols`, from slot 0 on."""
        self.samples, self._accumulates, self._expected = samples, accumulates, expected
        self._symbols = np.pad(symbols.astype(float), (EARLIEST, 0))
        self.knots = np.arange(-2 * _APART, 1.1 * len(symbols) + 6 * _APART, _APART)
        self._drifts, self.pulse = np.zeros((3, len(self.knots))), np.zeros_like(LAG)
        self._allowed, self._reached = _ALLOWED[:, 1].copy(), 0
        self._prior = pulse.FIRST_PRIOR, 1.0
        self.noise = Noise(np.ones(1), np.full(len(samples.time), 0.3))
        self.lead, self.bursts_vary, self.rng = 0, True, np.random.default_rng(0)

    @property
    def symbols(self) -> np.ndarray:
        """From slot 0 on."""
        return self._symbols[EARLIEST:]

    def take(self, first: int, symbols: np.ndarray) -> None:
        self._symbols[EARLIEST + first :][: len(symbols)] = symbols

    @property
    def spread(self) -> float:
        return self._allowed[_SIZES] * self.bursts_vary

    def drifts_at(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The baseline, the time by the emitter's clock, and the gain."""
        near = slice(
            max(np.searchsorted(self.knots, time.min()) - 1, 0), np.searchsorted(self.knots, time.max()) + 1
        )
        baseline, clock, gain = (np.interp(time, self.knots[near], x[near]) for x in self._drifts)
        return baseline, time + clock, np.exp(gain)

    def between(self, first: float, end: float) -> slice:
        """The samples in these slots."""
        ends = np.array([first, end], float)
        for _ in range(4):  # the clock is nearly the recording's own
            ends += [first, end] - self.drifts_at(ends)[1]
        return slice(*np.searchsorted(self.samples.time, ends))

    def before(self, slots: np.ndarray) -> np.ndarray:
        """For each of some slots in order: its symbol and those before it, and then the sum of the rest."""
        places = slots[:, None] + EARLIEST - np.arange(LAGS + 1)
        sent = np.where(places >= 0, self._symbols.take(places, mode="clip"), 0)
        oldest = max(places[0, -1], 0)
        older = np.cumsum(
            np.append(self._symbols[:oldest].sum(), self._symbols[oldest : max(places[-1, -1] + 1, 0)])
        )
        sent[:, -1] = older[np.clip(places[:, -1] + 1 - oldest, 0, len(older) - 1)]
        return sent

    def _trains(self, x: np.ndarray, by_lag: np.ndarray) -> np.ndarray:
        """The symbols' train of each pulse, at these times by the emitter's clock."""
        slots, rows = np.unique(np.floor(x).astype(int), return_inverse=True)
        return pulse.at_phases(np.tensordot(self.before(slots), by_lag, 1), rows, x)

    def slots(self, first: int, end: int) -> tuple[list[Slot], float]:
        """For the trellis; and the logarithm of the noise's own factor in the likelihood."""
        some, (whitening, deviation) = self.between(first, end), self.noise
        wide = slice(max(some.start - len(whitening) + 1, 0), some.stop)
        if some.start >= some.stop:
            return [Slot(np.zeros(0), np.zeros((LAGS + 1, 0)))] * (end - first), 0.0
        baseline, x, gain = self.drifts_at(self.samples.time[wide])
        own, weights = slice(some.start - wide.start, None), self.samples.present[some] / deviation[some]
        weights *= np.arange(some.start, some.stop) >= len(whitening) - 1
        samples = whitened(self.samples.signal[wide] - baseline, whitening)[own] * weights
        earlier = LAG - self.samples.step * np.arange(len(whitening))[:, None]
        table = whitening @ np.interp(earlier, LAG, self.pulse)
        x = np.clip(x[own], first, end - 1e-9)
        adds = pulse.at_phases(pulse.by_lag(table).T[None], np.zeros(len(x), int), x) * (gain[own] * weights)
        edges = pairwise(np.searchsorted(x, np.arange(first, end + 1)))
        return [Slot(samples[a:b], adds[:, a:b]) for a, b in edges], float(np.log(weights[weights > 0]).sum())

    def _drift(self, kind: int, columns: np.ndarray, freedom: np.ndarray | float = 1.0) -> _Term:
        size, steps = len(columns), np.diff(np.eye(len(columns)), axis=0)
        slopes = steps.T / (freedom * size * (self._expected.doubts[kind] * _APART) ** 2) @ steps
        return _Term(columns, slopes + 1e-6 * np.eye(size), kind, _bends(size, 2))

    def _freedom_of_the_gain(self, knots: np.ndarray) -> np.ndarray:
        """Between each two. In a silence it would fall until the noise passed for bursts."""
        first = np.maximum(knots[:-1].astype(int) - _APART, 0)
        bursts = np.array([self.symbols[slot : slot + 3 * _APART].sum() for slot in first])
        return np.clip((bursts - 3) / 6, 1e-5, 1)

    def _bursts(self, slots: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.pulse[np.clip((x - slots[:, None]) * FINE + 0.5, 0, len(LAG) - 1).astype(int)]

    def _solved(
        self, terms: list[_Term], target: np.ndarray, some: slice, height: np.ndarray
    ) -> list[np.ndarray]:
        """Each term's values, and the last one's covariance. It takes the noise and the penalties anew."""
        (whitening, deviation), columns = self.noise, np.vstack([*(term.columns for term in terms), target])
        weights = self.samples.present[some] / deviation[some]
        rows = (whitened(columns, whitening) * weights)[:, len(whitening) - 1 :]
        products = rows @ rows.T
        priors = (
            x.prior + (0 if x.penalty is None else x.penalty / self._allowed[x.kind] ** 2) for x in terms
        )
        normal = products[:-1, :-1] + linalg.block_diag(*priors)
        root = linalg.lapack.dtrtri(np.linalg.cholesky(normal + 1e-12 * np.diag(np.diag(normal))), lower=1)[0]
        found, edges = root.T @ (root @ products[:-1, -1]), np.cumsum([0, *(len(x.columns) for x in terms)])
        for term, (a, b) in zip(terms, pairwise(edges), strict=True):
            if term.kind is not None and term.penalty is not None and b - a > 2:
                # MacKay's rule: the penalty that is paid, for each unknown that the data settle.
                allowed, paid = self._allowed[term.kind], found[a:b] @ term.penalty @ found[a:b]
                unsettled = np.einsum("ia,ia->", root[:, a:b] @ term.penalty, root[:, a:b]) / allowed**2
                settled = b - a - 2 * (term.kind <= _GAIN) - unsettled
                factor = np.sqrt((paid / allowed**2 + 0.02) / (max(settled, 0) + 0.02))
                self._allowed[term.kind] = np.clip(
                    allowed * np.clip(factor, 0.5, 2), *_ALLOWED[term.kind, ::2]
                )
        # A fit takes up some of the noise. Values that are drawn from their own law give it back.
        drawn = found + root.T @ self.rng.normal(size=len(found))
        noise = Noise.of(target - drawn @ columns[:-1], weights, self.samples.step, height)
        deviation[some] = noise.deviation
        self.noise = Noise(noise.whitening, deviation)
        return [*np.split(found, edges[1:-1]), root[:, edges[-2] :].T @ root[:, edges[-2] :]]

    def fit(self, first: int, end: int, holds: bool = False) -> None:
        """To the symbols in these slots. If it `holds` the pulse and the gain, the clock can only shift."""
        some = self.between(first := max(first, -self.lead), end)
        if self.samples.present[some].sum() < 8:
            return
        time = self.samples.time[some]
        near = slice(
            np.searchsorted(self.knots, time[0], "right") - 1,
            np.searchsorted(self.knots, time[-1] + _REACH) + 1,
        )
        (_, x, gain), hats, drifts = (
            self.drifts_at(time),
            pulse.hats(time, self.knots[near]),
            self._drifts[:, near],
        )
        train, slope = gain * self._trains(
            x, pulse.by_lag(np.column_stack([self.pulse, np.gradient(self.pulse, LAG)]))
        )
        bursts = np.arange(max(first - 8, -self.lead), end)
        bursts = bursts[(self._symbols[bursts + EARLIEST] > 0) & self.bursts_vary]
        # At the very start, a few earlier slots stand for the tails of any other pulses.
        others = np.arange(first - (EARLIEST - LEAD if first == -self.lead else 0), first)
        terms = [
            self._drift(_BASELINE, hats),
            _Term(gain * self._bursts(bursts, x), 0 * np.eye(len(bursts)), _SIZES, np.eye(len(bursts))),
            _Term(gain * self._bursts(others, x), 4 * np.eye(len(others))),
        ]
        target = self.samples.signal[some] + self._symbols[others + EARLIEST] @ terms[2].columns
        height = gain * np.abs(self.pulse).max()
        if holds:
            terms.append(_Term(slope[None], np.eye(1) / _SHIFT**2))
            drifts[_BASELINE], _, tails, shift, _ = self._solved(terms, target - train, some, height)
            drifts[_CLOCK] += np.clip(shift, -0.5, 0.5)
        else:
            shapes = gain * self._trains(x, pulse.SHAPES_BY_LAG)
            # The clock and the gain keep their present means, which they could trade with the pulse.
            steady = np.stack([self._expected.rate * self.knots[near], 0 * self.knots[near]])
            middle = hats.mean(1)
            steady += ((drifts[1:] - steady) @ middle)[:, None]
            moving = [
                self._drift(_CLOCK, slope * hats),
                self._drift(_GAIN, train * hats, self._freedom_of_the_gain(self.knots[near])),
            ]
            terms += [term._replace(prior=term.prior + 1e8 * np.outer(middle, middle)) for term in moving]
            terms += [
                _Term(shapes[-1:] * self._accumulates, 0.01 * np.eye(1)),
                _Term(shapes[:-1], self._prior[0]),
            ]
            target += sum(now @ term.columns for now, term in zip(drifts[1:] - steady, moving, strict=True))
            drifts[_BASELINE], _, tails, clock, log_gain, step, shape, covariance = self._solved(
                terms, target, some, height
            )
            self._prior = pulse.likeliest_prior(shape, covariance, *self._prior)
            drifts[1:] += np.clip(steady + np.stack([clock, log_gain]) - drifts[1:], -0.5, 0.5)
            self.pulse = pulse.SHAPES @ np.append(shape, step)
            # The pulse keeps one size, so that gains which were fitted apart agree.
            size = np.sqrt(np.sum(self.pulse[: 8 * FINE] ** 2) / FINE) + 1e-9
            self.pulse, drifts[_GAIN] = self.pulse / size, np.clip(drifts[_GAIN] + np.log(size), -20, 20)
        self._symbols[others + EARLIEST] = tails
        if end >= self._reached:
            self._carry_on(
                some.stop, near.stop - 1 if not holds else np.searchsorted(self.knots, time[-1]) - 1, holds
            )
            self._reached = end

    def _carry_on(self, sample: int, knot: int, at_its_mean_rate: bool) -> None:
        """Past the latest fit, for as far as the next few can look."""
        deviation, clock, ahead = self.noise.deviation, self._drifts[_CLOCK], slice(knot, knot + 8)
        deviation[sample : sample + int(8 * _APART / self.samples.step)] = deviation[sample - 1]
        start = 2 if at_its_mean_rate else knot - 1  # the knot at slot 0, or the one before
        rate = (clock[knot] - clock[start]) / max(self.knots[knot] - self.knots[start], _APART)
        clock[ahead] = clock[knot] + rate * (self.knots[ahead] - self.knots[knot])
        self._drifts[_GAIN, ahead] = self._drifts[_GAIN, knot]
