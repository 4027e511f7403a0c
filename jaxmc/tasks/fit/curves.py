"""A fit's curve at any times, from a row of its results."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jax import Array

from ...link.link import to_batch
from ...link.selecting import Record
from ...link.table import parameters_with, structure_in
from ...model.core.structure import Structure
from ...study.axes import Columns
from ..response.compute import measured
from ..response.task import OF_THE_RESPONSE
from .drawn import Drawn
from .settings import OWN, ROW_GAIN


@partial(jax.jit, static_argnums=(0, 1, 2))
def _curve(
    structure: Structure, measures: str, users_code: object, values: dict[str, Array], time: Array
) -> Array:
    return measured(to_batch(structure, values, time.shape), measures, time)


def fitted_curves(
    study: Record, drawn: Drawn, rows: Sequence[Record], points: Sequence[Columns]
) -> list[np.ndarray]:
    """For each row, at its `points`: times, and any parameters that go with them."""
    curves, longest = [], max(len(own["time"]) for own in points)
    for row, own in zip(rows, points, strict=True):
        given = study["fixed"] | row | own
        channel = drawn.channel(given["channel"], study)
        structure = structure_in(
            {name: given[name] for name in ("topology", "relays")} | {"channel": channel}
        )
        known, model = parameters_with([channel]), structure.channel_model
        gain, baseline, start = (
            row[p.name]
            if p.name in study["fit"]["free"] and p.name not in known
            else study["fit"].get(p.name, p.default)
            for p in OWN
        )
        values = {
            name: np.resize(np.asarray(given[name], float), longest)
            for name in model.arrival_parameters & {*OF_THE_RESPONSE, *model.own}
            if given.get(name) is not None
            and not (known[name].dormant and np.all(given[name] == known[name].default))
        }
        with jax.enable_x64(True):
            time = np.resize(own["time"] - start, longest)
            curve = _curve(structure, study["fit"]["measures"], drawn.functions.get(model.name), values, time)
        curves.append(baseline + gain * own.get(ROW_GAIN, 1.0) * np.asarray(curve)[: len(own["time"])])
    return curves
