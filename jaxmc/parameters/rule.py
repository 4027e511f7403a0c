"""A rule that ties a link's values together. `link.rules` lists them all, and checks them."""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .values import Several


class Values:
    """Some links' parameters, as attributes. Each has a last axis, of its slots or interferers or of one."""

    def __init__(self, structure: Any, given: Mapping[str, Any], xp: ModuleType = np) -> None:
        self.structure, self.xp = structure, xp
        self.lengths = {n: np.shape(x.values)[-1] for n, x in given.items() if isinstance(x, Several)}
        self.arrays = {
            name: xp.asarray(x.values) if isinstance(x, Several) else xp.asarray(x)[..., None]
            for name, x in given.items()
            if x is not None
        }

    def __getattr__(self, name: str) -> Any:
        return self.arrays.get(name)

    def padded(self, limit: Any) -> Any:
        """With room for rounding."""
        return limit * (1 + 1e-12 + 4 * self.xp.finfo((limit * 1.0).dtype).eps)

    @property
    def slot_end(self) -> Any:
        return self.padded(self.slot_duration)

    @property
    def last_sample(self) -> Any:
        """Its time in the slot. With no `sample_time`, the first may come almost at once."""
        span = (self.structure.samples - 1) * self.sample_spacing
        return span * (1 + 1e-6) if self.sample_time is None else self.sample_time + span

    @property
    def still_inside(self) -> Any:
        return self.structure.channel_model.share_still_inside(self.sample_spacing, self.arrays, self.xp)


class Rule(NamedTuple):
    names: tuple[str, ...]  # the numbers that it compares. It is silent while one of them is unset
    holds: Callable[[Values], Any]
    message: Callable[[Values], str]  # of one link that breaks it
    applies: Callable[[Any], bool] = lambda _: True  # to links of this `Structure`
    reads: tuple[str, ...] = ()  # the choices that it goes by, and any numbers that may be unset
