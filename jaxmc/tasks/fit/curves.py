"""A fit's curve at any times, from a row of its results."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from ...link.migrate import migrated
from ...link.selecting import Record
from ...link.table import parameters_with, structure_in
from ...model.channels import GivenLaw
from ...model.core.structure import Structure
from ...study.axes import Columns
from ..response.task import OF_THE_RESPONSE
from .drawn import Drawn
from .kernel import measured_at
from .settings import DECODED, OWN, ROW_GAIN, SLOT
from .train import onset_of, superposed


@partial(jax.jit, static_argnums=(0, 1, 2))
def _curve(
    structure: Structure, measures: str, users_code: object, values: dict[str, Array], time: Array
) -> Array:
    return measured_at(structure, measures, values, time)


def _own_values(study: Record, row: Record, channel: str | GivenLaw) -> tuple[float, ...]:
    """The gain, the baseline and the start."""
    free = set(study["fit"]["free"]) - set(parameters_with([channel]))
    return tuple(row[p.name] if p.name in free else study["fit"].get(p.name, p.default) for p in OWN)


def fitted_curves(
    study: Record, drawn: Drawn, rows: Sequence[Record], points: Sequence[Columns]
) -> list[np.ndarray]:
    """For each row, at its `points`: times, and any parameters that go with them."""
    curves, longest = [], max(len(own["time"]) for own in points)
    for row, own in zip(rows, points, strict=True):
        given = migrated(study)["fixed"] | row | own
        channel = drawn.channel(given["channel"], study)
        structure = structure_in(
            {name: given[name] for name in ("topology", "relays", "release")} | {"channel": channel}
        )
        known, model = parameters_with([channel]), structure.channel_model
        gain, baseline, start = _own_values(study, row, channel)
        values = {
            name: np.resize(np.asarray(given[name], float), longest if name in own else ())
            for name in model.arrival_parameters & {*OF_THE_RESPONSE, *model.own}
            if given.get(name) is not None
            and not (known[name].dormant and np.all(given[name] == known[name].default))
        }
        with jax.enable_x64(True):
            time = np.resize(own["time"] - start, longest)
            curve = _curve(structure, study["fit"]["measures"], drawn.functions.get(model.name), values, time)
        curves.append(baseline + gain * own.get(ROW_GAIN, 1.0) * np.asarray(curve)[: len(own["time"])])
    return curves


class FittedTrain(NamedTuple):
    symbols: np.ndarray  # the decoded ones too
    slot: float
    onset: float  # when the first one begins to show
    curve: Callable[[np.ndarray], np.ndarray]


def fitted_train(
    study: Record, drawn: Drawn, row: Record, time: np.ndarray, signal: np.ndarray
) -> FittedTrain:
    """A result does not keep the drifts that a decoder followed, so they come from these points."""
    given = study["fixed"] | row
    _, baseline, start = _own_values(study, row, drawn.channel(given["channel"], study))
    symbols, slot = np.array([*study["fit"]["symbols"], *row.get(DECODED, "")], float), given[SLOT]

    def pulse(lags: np.ndarray) -> np.ndarray:
        padded = np.resize(lags, 1 << (len(lags) - 1).bit_length())  # few sizes to compile
        return fitted_curves(study, drawn, [row], [{"time": start + padded}])[0][: len(lags)] - baseline

    def steady(at: np.ndarray) -> np.ndarray:
        return baseline + superposed(lambda lags: pulse(lags)[None], symbols[None], slot, at - start)[0]

    lags = np.linspace(0, max(time.max() - start - (len(symbols) - 2) * slot, 4 * slot), 4096)
    onset = start + onset_of(lags, pulse(lags))
    first = min(np.searchsorted(time, onset), len(time) - 2)  # other pulses may come before
    time, signal = time[first:], signal[first:]
    train, middles, drifts = (
        steady(time) - baseline,
        np.arange(time.min(), time.max() + 12 * slot, 12 * slot),
        [],
    )
    for middle in middles if DECODED in row else ():
        near = slice(*np.searchsorted(time, [middle - 12 * slot, middle + 12 * slot]))
        columns = np.stack([np.ones_like(train[near]), train[near] / train.std()])
        # A stretch with no bursts leaves the gain as it is.
        drifts.append(
            np.linalg.solve(
                columns @ columns.T + 0.1 * np.eye(2), columns @ (signal[near] - baseline - train[near])
            )
        )

    def curve(at: np.ndarray) -> np.ndarray:
        level, gain = (np.interp(at, middles, x) for x in np.transpose(drifts)) if drifts else (0, 0)
        return baseline + level + (steady(at) - baseline) * (1 + gain / train.std())

    return FittedTrain(
        symbols,
        slot,
        onset,
        curve,
    )
