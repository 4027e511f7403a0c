"""`tap` and `isi_sum`, for the formulas of a study's rows."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import jax
import numpy as np
from jax import Array

from ..link.link import to_batch
from ..link.table import Value, is_dormant, parameters_with
from ..model.core.structure import STRUCTURE, Structure
from ..model.pipeline.derived import OF_THE_TAPS

_FEW, _MANY = 16, 1024  # rows at a time


@lru_cache(maxsize=32)
def _kernel(what: str, structure: Structure, study: object) -> Callable[[dict[str, np.ndarray]], Array]:
    """Each study has its own, since a user's function may have changed between two."""
    return jax.jit(
        lambda fields: OF_THE_TAPS[what](to_batch(structure, fields, fields["slot_duration"].shape))
    )


def taps(
    what: str, structure: Structure, given: Mapping[str, Value | np.ndarray], count: int, study: object
) -> np.ndarray:
    """Of `count` links of one structure, each parameter being one value or a column."""
    known, channel = parameters_with([structure.channel]), structure.channel_model
    settings = {
        name: given.get(name, known[name].default)
        for name in channel.arrival_parameters
        if name in known and name not in STRUCTURE
    }
    fields = {
        name: np.broadcast_to(np.asarray(value, float), count)
        for name, value in settings.items()
        if value is not None and not isinstance(value, str) and not is_dormant(known[name], value)
    }
    size = _FEW if count <= 4 * _FEW else _MANY
    kernel = _kernel(what, structure, None if isinstance(structure.channel, str) else study)
    with jax.enable_x64(True):
        parts = [
            kernel(
                {name: column.take(first + np.arange(size), mode="clip") for name, column in fields.items()}
            )
            for first in range(0, count, size)
        ]
    return np.concatenate(parts)[:count]
