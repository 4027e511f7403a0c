"""As many batches as each row needs, spread over every core and device.

Batches are tallied in their own order, and those past a row's end are dropped. So a result does not depend on
how many were under way at once.
"""

import time
from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ...model.core.structure import Structure
from ...model.detectors.legs import Leg
from ...study.axes import Columns, alike
from ...study.task import Workshop
from .batches import Jobs, Tallies, batches_kernel
from .geometry import BLOCK, Geometry, batch_bytes, geometry_of
from .intervals import Tally, estimate, estimate_bits, tally
from .settings import ENDS, Trials
from .setups import Carried

_MOST_JOBS, _MOST_BYTES, _CALL_SECONDS = 32, 1 << 22, 0.05  # in a kernel call
_LEAST_FRAMES = 32  # before a row may stop, so that the spread between them is known
_MISSES, _ALARMS, _ERRORS, _BITS, _INFORMATION = range(5)


class _Call(NamedTuple):
    found: Future[Tallies]
    room: int  # for jobs


_Under_way = tuple[np.ndarray, np.ndarray, _Call]  # rows, their batches' numbers, and the call


def _with_room_for(carried: Carried, lags: int, dtype: type) -> Carried:
    def resized(leg: Leg, axis: int) -> Leg:
        def change(q: Any) -> Any:
            spare = [(0, max(room - size, 0) * (number == axis)) for number, size in enumerate(q.shape)]
            return np.pad(q, spare).take(range(room), axis)

        room = leg.ahead + 1 + lags
        return leg.with_taps(change)

    setup = carried.setup  # its taps are `[rows, hops, emitters, lags, ...]`
    setup = setup._replace(legs=resized(setup.legs, 3), assumed=setup.assumed and resized(setup.assumed, 2))
    return jax.tree.map(lambda x: x.astype(dtype), carried._replace(setup=setup))


class _Campaign:
    """Of rows with one geometry."""

    def __init__(
        self,
        structure: Structure,
        settings: Trials,
        geometry: Geometry,
        carried: Carried,
        keys: np.ndarray,
        memory: int,
    ) -> None:
        self._structure, self._settings, self._geometry, self._keys = structure, settings, geometry, keys
        # Draws on the taps are in float64 whatever the study's precision, for the sake of their far tails.
        dtype = carried.channel_memory.dtype.type if settings.level == "particles" else np.float64
        self._carried = _with_room_for(carried, geometry.lags, dtype)
        size = sum(x[0].nbytes for x in jax.tree.leaves(self._carried))
        self._batches, rows = -(-settings.trials // geometry.trials), len(keys)
        room = min(_MOST_JOBS, _MOST_BYTES // size)
        if memory:
            room = min(
                memory // (size + batch_bytes(structure, settings, geometry)), 2 * rows * self._batches - 1
            )
        self._room = 1 << max(room, 1).bit_length() - 1
        self._sums = np.zeros((rows, len(Tally._fields), 4 + settings.information))
        self._issued, self._done, self._progress = np.zeros(rows, int), np.zeros(rows, int), np.zeros(rows)
        self._allowed = np.full(rows, 1 if settings.errors else self._batches)

    def _next(self, most: int, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Some batches that may start, the earliest rows' first: their rows and their numbers."""
        waiting = np.maximum(self._allowed - self._issued, 0)
        most, rows = min(most, -(-waiting.sum() // threads)), np.flatnonzero(waiting)[:most]
        rows = np.repeat(rows, np.minimum(waiting[rows], most))[:most]
        numbers = self._issued[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
        np.add.at(self._issued, rows, 1)
        return rows, numbers

    def _trials(self, numbers: np.ndarray) -> np.ndarray:
        return np.minimum(self._settings.trials - numbers * self._geometry.trials, self._geometry.trials)

    def _submit(self, workshop: Workshop, rows: np.ndarray, numbers: np.ndarray) -> _Call:
        used, (rows, numbers) = np.int32(len(rows)), (np.resize(x, self._room) for x in (rows, numbers))
        keys = self._keys[rows] + np.stack([0 * numbers, numbers], 1).astype(np.uint32)
        jobs = Jobs(
            jax.tree.map(lambda x: x[rows], self._carried), keys, self._trials(numbers).astype(np.int32)
        )
        # Without what a batch does not depend on, so that more rows and studies share a kernel.
        structure = self._structure._replace(reach=0, lookback=0, detector_memory=0, assumed=None)
        settings = replace(self._settings, trials=0, seed=0, errors=None)
        return _Call(
            workshop.submit(batches_kernel, (structure, settings, self._geometry), jobs, used), self._room
        )

    def _collect(self, workshop: Workshop, rows: np.ndarray, numbers: np.ndarray, call: _Call) -> None:
        try:
            found = call.found.result()
        except MemoryError:
            if call.room == 1:
                raise
            self._room = min(self._room, call.room // 2)
            while len(rows):
                (some, rows), (theirs, numbers) = (np.split(x, [self._room]) for x in (rows, numbers))
                self._collect(workshop, some, theirs, self._submit(workshop, some, theirs))
        else:
            self._absorb(rows, numbers, found)

    def _sums_of(self, found: Tallies[np.ndarray], trials: np.ndarray) -> np.ndarray:
        """Over the first `trials` of each batch: `[batches, sums, rates]`."""
        geometry, frames = self._geometry, np.arange(self._geometry.frames)
        if geometry.is_ring:
            every = reported = np.clip(trials[:, None] - BLOCK * frames, 0, BLOCK)
        else:
            every = geometry.slots * (frames < trials[:, None])
            reported = np.minimum(every, 1) if self._structure.reports_one else every
        ones, errors, misses, bits = found.events.swapaxes(0, 1) * (every > 0)
        per_symbol = self._structure.symbols.bit_length() - 1
        pairs = [
            (misses, ones),
            (errors - misses, reported - ones),
            (errors, reported),
            (bits, per_symbol * reported),
        ]
        if found.information is not None:
            pairs.append((found.information * (every > 0), every))
        return np.array([tally(*pair) for pair in pairs]).T

    def _absorb(self, rows: np.ndarray, numbers: np.ndarray, found: Tallies[np.ndarray]) -> None:
        found, wanted = jax.tree.map(lambda x: x[: len(rows)], found), self._settings.errors
        sums = self._sums_of(found, self._trials(numbers))
        if wanted is None:
            np.add.at(self._sums, rows, sums)
            np.add.at(self._done, rows, 1)
            return
        for job, row in enumerate(rows):
            if self._done[row] == self._batches:
                continue
            before, self._done[row] = Tally(*self._sums[row, :, _ERRORS]), self._done[row] + 1
            errors = before.x + np.cumsum(found.events[job, 1])
            enough = (errors >= wanted) & (before.frames + np.arange(1, len(errors) + 1) >= _LEAST_FRAMES)
            if enough[-1]:
                trials = (enough.argmax() + 1) * (BLOCK if self._geometry.is_ring else 1)
                one = jax.tree.map(lambda x, job=job: x[job][None], found)
                sums[job] = self._sums_of(one, np.minimum(trials, self._trials(numbers[job, None])))[0]
                self._done[row], self._allowed[row] = self._batches, 0
            else:  # as many as the errors so far suggest, but no more than a few times those done
                likely = self._done[row] * min(1.1 * wanted / max(errors[-1], 1), 4)
                self._allowed[row] = min(
                    max(likely + 1, self._allowed[row], self._done[row] + 1), self._batches
                )
            self._sums[row] += sums[job]

    def run(self, workshop: Workshop) -> None:
        under_way, since = deque[_Under_way](), time.perf_counter()
        # An accelerator takes as long over a few batches as over all that it has room for.
        least, sharers = (self._room, 1) if workshop.memory else (1, workshop.threads)
        most = least
        try:
            while True:
                while len(under_way) < 2 * workshop.threads and len((jobs := self._next(most, sharers))[0]):
                    under_way.append((*jobs, self._submit(workshop, *jobs)))
                if not under_way:
                    return
                self._collect(workshop, *under_way.popleft())
                # Calls grow until they are long enough to hide their overhead. Ctrl-C waits for one.
                took, since = time.perf_counter() - since, time.perf_counter()
                most = min(2 * most if took < _CALL_SECONDS else max(most // 2, least), self._room)
                found = self._sums[:, 0, _ERRORS] / (self._settings.errors or np.inf)
                progress = np.minimum(np.maximum(self._done / self._batches, found), 1)
                workshop.advance((progress - self._progress).sum())
                self._progress = progress
        finally:
            for *_, call in under_way:
                call.found.cancel()

    def columns(self) -> Columns:
        sums, geometry = Tally(*self._sums.transpose(1, 2, 0)), self._geometry
        # In a stream, an error disturbs only the symbols that a detector remembers it for.
        run = 1 + geometry.memory * (self._structure.lookback > 0) if geometry.is_ring else None
        miss, alarm, error, bits = estimate(Tally(*(x[:_INFORMATION] for x in sums)), run).swapaxes(0, 1)
        found = {
            "p_detect": 1 - miss[[0, 2, 1]],
            "p_false_alarm": alarm,
            "p_error": error,
            "p_bit_error": bits,
        }
        if self._settings.information:
            prior = np.asarray(self._carried.setup.prior)
            entropy = -(prior * np.log2(np.where(prior > 0, prior, 1))).sum(1)
            found["information"] = estimate_bits(Tally(*(x[_INFORMATION] for x in sums)), entropy)
        columns = {
            f"sim_{name}{end}": x for name, three in found.items() for end, x in zip(ENDS, three, strict=True)
        }
        return columns | {"sim_symbols": sums.n[_ERRORS]}


def simulated(
    structure: Structure, settings: Trials, carried: Carried, keys: np.ndarray, workshop: Workshop
) -> Columns:
    signal, columns = carried.setup.legs.signal, {"sim_symbols": np.zeros(len(keys), np.int64)}
    has_background = (signal.background > 0).any((1, 2)) & (not signal.burst_law.is_poisson)
    last_lag = np.asarray(signal.response.last_lag).max(1)
    if carried.setup.assumed:
        last_lag = np.maximum(last_lag, carried.setup.assumed.signal.response.last_lag)
    kinds = zip(carried.channel_memory, last_lag, has_background, strict=True)
    geometries = [
        geometry_of(structure, settings, float(memory), int(last), bool(rest)) for memory, last, rest in kinds
    ]
    places = {geometry: place for place, geometry in enumerate(dict.fromkeys(geometries))}
    for rows in alike([np.array([places[geometry] for geometry in geometries])], len(keys)) if places else ():
        some = jax.tree.map(lambda x, rows=rows: x[rows], carried)
        campaign = _Campaign(structure, settings, geometries[rows[0]], some, keys[rows], workshop.memory)
        campaign.run(workshop)
        for name, column in campaign.columns().items():
            columns.setdefault(name, np.empty(len(keys), carried.channel_memory.dtype))[rows] = column
    return columns
